// What a click says: about a place, or about a station.
import { facts, h } from "./dom.js";
import { capital, digitsFor, number, place, probability, withUnits } from "./format.js";

export function pointPopup(point, layer, realization) {
  const found = point.layers.find(({ name }) => name === layer.name);
  const [low, high] = found.interval_90;
  const digits = layer.logarithmic ? 3 : digitsFor(found.value, found.se);
  const amount = (value) => withUnits(number(value, digits), layer);
  const name = layer.name === "value" ? "" : ` ${layer.name}`;
  return h("div.readout", null,
    h("small", null, place(point.lat, point.lon)),
    h("h3", null, h("strong", null, amount(found.value)), ` ${layer.logarithmic ? "median" : "mean"}${name}`),
    facts([
      ["90% interval", `${number(low, digits)} to ${amount(high)}`],
      ["Standard error", layer.logarithmic ? `${number(found.se, 2)} in ln units` : withUnits(number(found.se, 2), layer)],
      found.realization != null && [`Realization ${realization}`, amount(found.realization)],
      ...found.exceedance.map((row) =>
        [`Above ${withUnits(number(row.threshold, 9), layer)}`, probability(row.probability)]),
    ]));
}

export function stationPopup({ properties: station, geometry }, layers) {
  const [lon, lat] = geometry.coordinates;
  const reading = (layer) => {
    const value = station.values[layer.name], z = station.leave_one_out_z[layer.name];
    const surprise = z != null && h("small", null, ` ${z > 0 ? "+" : ""}${number(z, 2)} σ`);
    const text = value == null ? "No reading" : withUnits(number(value, layer.units ? 4 : 7), layer);
    return [capital(layer.name), [text, surprise]];
  };
  return h("div.readout", null,
    h("small", null, place(lat, lon)),
    h("h3", null, h("b", null, station.id), " ", station.name),
    station.used ? facts(layers.map(reading)) : h("p.flag", null, `Dropped: ${station.reason}`),
    Object.keys(station.leave_one_out_z ?? {}).length > 0 &&
      h("small", null, "σ: standard deviations from what the other stations predict."),
    station.outlier && h("p.flag", null, "It looks like an outlier, and was used."));
}
