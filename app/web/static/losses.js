// What a job with curves answers: the loss with its range, where it falls, and the damage.
import { range, tooFew } from "./answer.js";
import { h } from "./dom.js";
import { capital, compact, count, number } from "./format.js";

const ROWS = 5; // Of each ranking. The CSV files have them all.
const LACKS = { "off the map": "off the map", "no curve": "with no curve", "no value": "with no value" };
const CHART = { width: 340, height: 150, left: 40, right: 22, top: 8, bottom: 22 };

export const LOSS_FILES = {
  "losses.csv": "Each realization’s loss",
  "sites_losses.csv": "Loss by asset",
  "zones_losses.csv": "Loss by zone",
  "taxonomies_losses.csv": "Loss by taxonomy",
  "damage.csv": "Damage",
  "damage_realizations.csv": "Each realization’s damage",
  "sites_damage.csv": "Damage by asset",
  "zones_damage.csv": "Damage by zone",
  "taxonomies_damage.csv": "Damage by taxonomy",
};

const inWords = (name) => capital(name.replaceAll("_", " "));
const ends = ({ p05, p95 }, write = compact) => `${write(p05)} to ${write(p95)}`;
const shareOfValue = ({ mean, value }) => value > 0 && `${number((100 * mean) / value, 2)}% of ${compact(value)}`;
const largest = (estimates) => Math.max(...estimates.flatMap(({ mean, p95 }) => [mean, p95])) || 1;
const bar = ({ p05, mean, p95 }, most) => range(p05 / most, mean / most, p95 / most);

/** Returns the warning that stands beside a total which lacks some assets. */
function lacking(lacks) {
  const parts = lacks.map(({ reason, assets, value }) =>
    `${count(assets, "asset")} ${LACKS[reason]}${value == null ? "" : `, worth ${compact(value)}`}`);
  return parts.length > 0 && h("p.hint.flag", null, `Not counted: ${parts.join("; ")}.`);
}

export function lossHeadline(job) {
  const losses = job.summary?.losses;
  return losses && h("div.loss", { role: "group", "aria-label": "Mean loss" },
    h("small", null, `Mean ground-up loss: ${Object.keys(losses.by_type).join(", ").replaceAll("_", " ")}`),
    h("p", null, h("strong", null, compact(losses.total.mean)), " ", h("span", null, `90%: ${ends(losses.total)}`)),
    h("small", null, shareOfValue(losses.total)),
    lacking(losses.left_out));
}

/** Returns a titled list of estimates on one track. `words(row)` gives a row's name and what stands under that. */
function ranked(title, rows, words, { write = compact, choose } = {}) {
  const most = largest(rows);
  return rows.length > 0 && [h("h3", null, title), h("ul.ranking", { "aria-label": title }, rows.map((row) => {
    const [name, about] = words(row);
    const cells = [h("span.who", null, name, " ", h("small", null, about)), " ", bar(row, most),
      h("span.how", null, h("b", null, write(row.mean)), " ", h("small", null, ends(row, write)))];
    return h("li", null, choose ? h("button", { type: "button", onclick: () => choose(row) }, cells) : h("div", null, cells));
  }))];
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(Infinity));
  return element;
}

/** Returns round numbers from 0 to at least `most`. */
function ticks(most) {
  const power = 10 ** Math.floor(Math.log10(most / 4));
  const step = power * [1, 2, 5, 10].find((factor) => 4 * factor * power >= most);
  return Array.from({ length: Math.ceil(most / step) + 1 }, (_, k) => k * step);
}

function exceedanceCurve({ exceedance, total }) {
  if (exceedance.length < 2 || !exceedance.at(-1).loss) return null;
  const { width, height, left, right, top, bottom } = CHART;
  const losses = ticks(Math.max(exceedance.at(-1).loss, total.p95));
  const x = (loss) => left + ((width - left - right) * loss) / losses.at(-1);
  const y = (chance) => top + (height - top - bottom) * (1 - chance);
  const label = `The chance of a greater loss: 95% at ${compact(total.p05)}, 50% at ${compact(total.p50)}, 5% at ${compact(total.p95)}`;
  return [h("h3", null, "Chance of a greater loss"), svg("svg", { class: "exceedance", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    svg("rect", { x: x(total.p05), width: x(total.p95) - x(total.p05), y: y(1), height: y(0) - y(1) }),
    [0, 0.25, 0.5, 0.75, 1].map((chance) => [
      svg("line", { x1: left, x2: width - right, y1: y(chance), y2: y(chance) }),
      svg("text", { x: left - 6, y: y(chance) + 4, "text-anchor": "end" }, `${100 * chance}%`)]),
    losses.map((loss) => svg("text", { x: x(loss), y: height - 6, "text-anchor": "middle" }, compact(loss))),
    svg("polyline", { points: exceedance.map(({ loss, probability }) => `${x(loss)},${y(probability)}`).join(" ") }),
    exceedance.map(({ loss, probability }) => svg("circle", { cx: x(loss), cy: y(probability), r: 6 },
      svg("title", {}, `${number(100 * probability)}% chance of more than ${compact(loss)}`))))];
}

const basis = (job) => `The mean and the 90% range of ${count(job.request.realizations, "realization")}.${tooFew(job)} `;

export function lossSection(job, viewer) {
  const { losses } = job.summary, error = losses.total.mean_error;
  const types = Object.entries(losses.by_type).map(([type, loss]) => ({ ...loss, id: inWords(type) }));
  const words = (row) => [row.name || row.id || "No taxonomy", [row.name && row.id, shareOfValue(row)].filter(Boolean).join(" · ")];
  return [
    exceedanceCurve(losses),
    types.length > 1 && ranked("By loss type", types, words),
    ranked("Zones that lose most", losses.zones.slice(0, ROWS), words),
    ranked("Assets that lose most", losses.assets.slice(0, ROWS), words, { choose: (asset) => viewer.showAsset(asset) }),
    losses.taxonomies.length > 1 && ranked("Taxonomies that lose most", losses.taxonomies.slice(0, ROWS), words),
    h("p.hint", null, basis(job),
      losses.scatter ? "The range includes the curves’ own scatter." : "The range leaves out the curves’ own scatter.",
      error > 0 && ` The total’s mean has a Monte Carlo error of ${compact(error)}.`),
  ];
}

export function damageSection(job) {
  const write = (buildings) => (buildings < 10 ? buildings.toFixed(1) : compact(Math.round(buildings)));
  return [
    Object.entries(job.summary.damage).map(([type, { buildings, states, left_out: lacks }]) => [
      ranked(`Buildings by ${type.replaceAll("_", " ")} damage, of ${number(buildings, 9)}`,
        Object.entries(states).map(([state, estimate]) => ({ ...estimate, state })), ({ state }) => [inWords(state)], { write }),
      lacking(lacks)]),
    h("p.hint", null, basis(job), "Each gives an expected number of buildings."),
  ];
}

/** Returns a version's loss on a track that all of the event's versions share, so that its narrowing shows. */
export function versionLoss(event, { loss }) {
  return loss && [bar(loss, largest(event.versions.flatMap((version) => version.loss ?? []))),
    h("span.how", null, h("b", null, h("span.unseen", null, "Mean loss "), compact(loss.mean)), " ", h("small", null, ends(loss)))];
}
