// What a click says about a place, an asset or a station. `choice` is the viewer's measure, layer and band.
import { facts, h } from "./dom.js";
import { compact, felt, nameOf, number, people, place, precise, probability, readings, whyDropped, withUnits } from "./format.js";

/** The value of the layer that is shown comes first, and the others follow. */
function estimate({ median, mean, interval_90: [low, high], se, exceedance, realization }, layer, choice, more = []) {
  const amount = (value) => withUnits(precise(value, layer, high - low), layer);
  const error = layer.name === "MMI" ? se.toFixed(1) : number(se, 2);
  const centre = [layer.name === "value" ? "Mean" : `Median ${nameOf(layer)}`, amount(layer.transform ? mean : median)];
  const spread = ["Standard error", layer.logarithmic ? `${error} in ln units` : withUnits(error, layer)];
  const drawn = realization != null && [`Realization ${choice.realization}`, amount(realization)];
  const chances = exceedance.map((row) =>
    [`Above ${withUnits(number(row.threshold, 9), layer)}`, probability(row.probability)]);
  const first = { se: spread, exceedance: chances[choice.threshold], realizations: drawn }[choice.kind] || centre;
  const rows = [centre, layer.transform && ["Median", amount(median)], ["Shaking", felt(median, layer)], ["90% interval", `${precise(low, layer, high - low)} to ${amount(high)}`],
    spread, drawn, ...chances, ...more];
  return [
    h("h3", null, h("strong", null, first[1]), ` ${first[0].replace(/^./, (c) => c.toLowerCase())}`),
    facts(rows.filter((row) => row !== first)),
  ];
}

export function assetPopup(site, layer, choice, plane) {
  return h("div.readout", null,
    h("small", null, place(site.lat, site.lon, plane)),
    h("h3", null, h("b", null, site.name || site.id), " ", site.name && site.id),
    estimate(site, layer, choice, [["Rank", number(site.rank, 9)], site.value != null && ["Value", compact(site.value)]]));
}

/** `town` is the one that was asked about, if any. */
export function pointPopup(point, layer, choice, plane, town) {
  const found = point.layers.find(({ name }) => name === layer.name);
  return h("div.readout", null,
    town ? h("h3", null, h("b", null, town.name), " ", town.population > 0 && people(town.population))
      : h("small", null, plane ? place(point.y, point.x, plane) : place(point.lat, point.lon)),
    estimate({ ...found, median: found.value }, layer, choice));
}

/** `restore` is the button that brings it back, if it was dropped and can be. */
export function stationPopup({ properties: station, geometry }, layers, plane, restore) {
  const [lon, lat] = geometry.coordinates, surprises = station.leave_one_out_z ?? {};
  const surprise = (z) => z != null && h("small", null, ` ${z > 0 ? "+" : ""}${number(z, 2)} σ`);
  return h("div.readout", null,
    h("small", null, place(lat, lon, plane)),
    h("h3", null, h("b", null, station.id), " ", station.name),
    facts(readings(station, layers).map(([name, label, text]) => [label, [text, surprise(surprises[name])]])),
    !station.used && h("p.flag", null, whyDropped(station)),
    Object.keys(surprises).length > 0 && h("small", null, "σ: standard deviations from what the other stations predict."),
    station.outlier && h("p.flag", null, "It looks like an outlier, and was used."),
    restore);
}
