// What the page says about zones: their list, the popup of one, and the people at each intensity.
import { chart, ranking } from "./answer.js";
import { facts, h } from "./dom.js";
import { rankedFinder } from "./finders.js";
import { compact, count, nameOf, number, precise, withUnits } from "./format.js";

const NUMERALS = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X+"];
const FIRST_LISTED = 4; // The lightest intensity that is listed, unless nobody feels that much.

const percent = (share) => `${number(Math.round(1000 * share) / 10, 3)}%`;
const whole = (n) => number(Math.round(n), 9);
const partly = ({ share_on_map: share }) => share < 0.995 && `${percent(share)} on the map`;

const zoneWords = (zone) => [zone.name || zone.id,
  [`No. ${number(zone.rank, 9)}`, zone.name && zone.id, `${number(zone.area_km2)} km²`, partly(zone)].filter(Boolean).join(" · ")];

export function zoneFinder(job, viewer) {
  return [rankedFinder(job, viewer, "zones", {
    label: "Find a zone", placeholder: "Id or name", noun: "zone",
    async read(search, end, ask) {
      const { zones, matches } = await ask();
      return { items: zones, matches, more: end < matches };
    },
    draw: (zones, layer, scale) => h("ul.ranking.zones", null,
      ranking(zones.filter(({ mean }) => mean != null).map((zone) => ({ ...zone, median: zone.mean })),
        zoneWords, layer, scale, (zone) => viewer.showZone(zone)),
      zones.filter(({ mean }) => mean == null).map(({ id, name }) =>
        h("li.absent", null, name || id, " ", h("small.flag", null, name && `${id} · `, "Off the map")))),
  }), h("p.hint", null, `Each zone’s average${job.request.realizations ? ", and its 90% interval" : ""}.`)];
}

export function zonePopup(zone, layer) {
  const [low, high] = zone.interval_90 ?? [], digits = (value) => precise(value, layer, high - low);
  const ranged = (amount, write) => amount?.mean != null &&
    [write(amount.mean), amount.interval_90 && h("small", null, ` ${amount.interval_90.map(write).join(" to ")}`)];
  const strongest = zone.people?.map((n, k) => [`People at ${NUMERALS[k]}`, n >= 1 && number(Math.round(n), 2)])
    .filter(([, text]) => text).slice(-3).reverse();
  return h("div.readout", null,
    h("h3", null, h("b", null, zone.name || zone.id), " ", zone.name && zone.id),
    h("h3", null, h("strong", null, withUnits(digits(zone.mean), layer)), ` average${layer.name === "value" ? "" : ` ${nameOf(layer)}`}`),
    facts([
      ["90% interval", zone.interval_90 && `${digits(low)} to ${withUnits(digits(high), layer)}`],
      ["Standard error", zone.se != null && withUnits(number(zone.se, 2), layer)],
      ["Area", [`${number(zone.area_km2)} km²`, partly(zone)].filter(Boolean).join(", ")],
      ...zone.above.flatMap(({ threshold, share, sites, value }) => {
        const above = `above ${withUnits(number(threshold, 9), layer)}`;
        return [[`Area ${above}`, ranged(share, percent)], [`Assets ${above}`, ranged(sites, whole)],
          [`Value ${above}`, ranged(value, compact)]];
      }),
      ...strongest ?? [],
    ]));
}

export function peopleChart(job) {
  const felt = job.diagnostics.people_in_towns.filter(({ p95 }) => p95 > 0);
  const strong = felt.filter(({ intensity }) => intensity >= FIRST_LISTED);
  const rows = (strong.length ? strong : felt).toReversed().map((row) => [NUMERALS[row.intensity - 1], row]);
  return [
    chart("People, by intensity", rows, Math.max(...rows.map(([, { p95 }]) => p95)), (n) => compact(Math.round(n))),
    h("p.hint", null, `The inhabitants of the ${count(job.summary.towns_on_map, "town")} on the map, and nobody else. `,
      "The median and the 90% range."),
  ];
}
