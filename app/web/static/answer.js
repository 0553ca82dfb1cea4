// What a job says first: the towns that shook most, and how much lies above each threshold.
import { h } from "./dom.js";
import { amount, compact, count, felt, interval, isCity, nameOf, number, people, withUnits } from "./format.js";
import { colorOf, shareOf } from "./legend.js";

const ROWS = 6; // The towns in sight, until all are asked for.
const FEW_REALIZATIONS = 20; // With fewer, not one is expected beyond each end of a 90% range.

const percent = (share) => `${100 * Math.max(0, Math.min(1, share))}%`;
const whereOf = ({ region, country }) => [region, country].filter(Boolean).join(", ");

/** A 90% interval and its median, each as a share of the track. */
export function range(low, middle, high, color) {
  return h("span.range", { "aria-hidden": "true" },
    h("u", { style: { width: percent(middle) } }),
    h("i", { style: { left: percent(low), right: percent(1 - high) } }),
    h("b", { style: { left: percent(middle), background: color } }));
}

export function headline(job, layer, scale, viewer) {
  const peak = job.summary?.peak[layer.name], towns = job.summary?.towns[layer.name] ?? [];
  if (!peak) return null;
  const city = towns.find(isCity);
  const tile = (label, town) => h("button.tile",
    { type: "button", title: whereOf(town), onclick: () => viewer.showPlace(town) },
    h("small", null, label),
    h("strong", null, town.name),
    h("span", null, swatch(scale, town.median),
      h("b", null, layer.name === "MMI" && `${nameOf(layer)} `, amount(town.median, layer))),
    felt(town.median, layer) && h("span", null, felt(town.median, layer)),
    h("small", null, `90%: ${interval(town, layer)}`));
  return [
    towns.length > 0 && h("div.tiles", null,
      tile("Most shaken town", towns[0]), city && city !== towns[0] && tile("Most shaken city", city)),
    h("p.peak", null,
      h("button.link", { type: "button", onclick: () => viewer.showPlace(peak) }, `Peak ${nameOf(layer)}`), " ",
      h("b", null, amount(peak.median, layer)), " ", felt(peak.median, layer), " ",
      h("small", null, `90%: ${interval(peak, layer)}`)),
    !towns.length && h("p.hint", null, "There is no town on this map."),
  ];
}

/** Returns the caution on a range of few realizations, after a space, or else "". */
export const tooFew = ({ request }) => (request.realizations < FEW_REALIZATIONS ? " So few understate the range." : "");

const swatch = (scale, value) => h("i.swatch", { style: { background: scale && colorOf(scale, value) } });

/** The rows of a ranking. `words(place)` gives its title and what stands under that. */
export function ranking(places, words, layer, scale, choose) {
  const endsOf = ({ interval_90: pair, median }) => pair ?? [median, median], ends = places.flatMap(endsOf);
  const track = { min: Math.min(...ends), max: Math.max(...ends), logarithmic: layer.logarithmic };
  return places.map((place) => {
    const [low, high] = endsOf(place), [title, about] = words(place);
    return h("li", null, h("button", { type: "button", onclick: () => choose(place) },
      h("span.who", null, title, " ", h("small", null, about)), " ",
      range(...[low, place.median, high].map((value) => shareOf(track, value)), scale && colorOf(scale, place.median)),
      h("span.how", null,
        h("b", null, amount(place.median, layer, high - low)), " ", h("small", null, place.interval_90 && interval(place, layer)))));
  });
}

export function townWords(town, { withRegion = false } = {}) {
  const about = [town.population > 0 && people(town.population), (withRegion || !town.population) && whereOf(town)];
  return [h(isCity(town) ? "b" : "span", null, town.name), about.filter(Boolean).join(" · ")];
}

export function featuredTowns(job, layer, scale, viewer) {
  const listed = job.summary.towns[layer.name];
  const rows = ranking(listed, townWords, layer, scale, (town) => viewer.showPlace(town));
  // The most shaken and the cities stay in sight.
  const cities = listed.filter(isCity).length;
  const spare = rows.filter((_, k) => k >= Math.max(3, ROWS - cities) && !isCity(listed[k]));
  for (const row of spare) row.hidden = true;
  const more = spare.length > 0 && h("button.link", { type: "button", onclick() {
    for (const row of spare) row.hidden = false;
    spare[0].firstChild.focus();
    more.remove();
  } }, `Show ${spare.length} more`);
  return [
    h("ul.ranking.towns", null, rows),
    h("p.hint", null, `Median ${nameOf(layer)} and 90% interval in the cell at each town’s centre.`),
    more && h("p.links", null, more),
  ];
}

/** From [label, {p05, p50, p95}] pairs, on a track from 0 to `whole`. */
export function chart(title, rows, whole, write) {
  if (!rows.length) return null;
  return h("table.above", null, h("caption", null, title), h("tbody", null, rows.map(([label, { p05, p50, p95 }]) =>
    h("tr", null,
      h("th", { scope: "row" }, label),
      h("td", null, range(...[p05, p50, p95].map((value) => value / (whole || 1)))),
      h("td.how", null, h("b", null, write(p50)), " ",
        h("small", null, write(p05) === write(p95) ? "no spread" : `${write(p05)} to ${write(p95)}`))))));
}

export function above(job, layer) {
  const areas = job.diagnostics.exceedance_area?.[layer.name] ?? [];
  const sites = job.diagnostics.sites_exceedance?.[layer.name] ?? [];
  const valued = sites.filter(({ value }) => value), total = valued[0]?.total_value;
  if (!areas.length && !sites.length) return h("p.hint", null, `The job has no thresholds of ${nameOf(layer)}.`);
  const over = ({ threshold }) => `> ${withUnits(number(threshold, 9), layer)}`;
  return [
    chart("Area in km²", areas.map((a) => [over(a), { p05: a.p05_km2, p50: a.p50_km2, p95: a.p95_km2 }]),
      Math.max(...areas.map((area) => area.p95_km2)), (area) => number(area)),
    chart(`Assets, of ${number(job.sites?.used ?? 0, 9)}`, sites.map((row) => [over(row), row.sites]),
      job.sites?.used, (n) => number(Math.round(n), 9)),
    chart(`Their value, of ${compact(total ?? 0)}`, valued.map((row) => [over(row), row.value]), total, compact),
    h("p.hint", null, `The median and the 90% range of ${count(job.request.realizations, "realization")}.`,
      tooFew(job),
      areas.length > 0 && job.summary && " Areas include the sea."),
  ];
}
