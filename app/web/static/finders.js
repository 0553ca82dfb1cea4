// The panel's lists that can be searched: towns, assets and stations.
import { featuredTowns, ranking, townWords } from "./answer.js";
import { request } from "./api.js";
import { debounced, fill, h } from "./dom.js";
import { retry } from "./follow.js";
import { compact, count, number, readings, whyDropped } from "./format.js";
import { restoreButton, setAsideIds } from "./notices.js";

const FIRST_ROWS = 5, MORE_ROWS = 50;

/**
 * A search box over a list. `find(search, offset, limit)` resolves to a page of `items`, the number
 * of `matches`, and whether there are `more`. `draw(items, search)` returns the list's elements.
 */
function finder({ label, placeholder, noun, find, draw }) {
  const search = h("input", { type: "search", maxlength: 200, placeholder, "aria-label": label });
  const list = h("div"), foot = h("div.links", { role: "status" });
  let turn = 0;
  async function load(shown = [], offset = 0) {
    const own = ++turn, typed = search.value.trim(), limit = offset ? MORE_ROWS : FIRST_ROWS;
    let page;
    try {
      page = await find(typed, offset, limit);
    } catch (error) {
      if (own !== turn) return;
      if (!offset) fill(list);
      return fill(foot, retry(`The ${noun}s are not listed.`, error, () => load(shown, offset)));
    }
    if (own !== turn) return;
    const items = [...shown, ...page.items], hadFocus = foot.contains(document.activeElement);
    fill(list, draw(items, typed));
    fill(foot, page.matches != null &&
      h("small", null, page.more && `${number(items.length, 9)} of `, count(page.matches, noun)),
      page.more && h("button.link", { type: "button", onclick: () => load(items, offset + limit) }, "Show more"));
    if (hadFocus) list.querySelectorAll("li > :first-child")[shown.length]?.focus({ preventScroll: true });
  }
  search.addEventListener("input", debounced(() => load()));
  return { elements: [search, list, foot], reload: () => (fill(list), load()) };
}

/** A finder whose rows the service ranks by the measure that is shown. */
export function rankedFinder(job, viewer, route, { read, draw, ...words }) {
  let layer, scale;
  const { elements, reload } = finder({
    ...words,
    find: (search, offset, limit) => read(search, offset + limit,
      () => request(`/v1/jobs/${job.id}/${route}?${new URLSearchParams({ measure: layer.name, search, offset, limit })}`)),
    draw: (items, search) => draw(items, layer, scale, search),
  });
  viewer.onMeasure((...shown) => (([layer, scale] = shown), reload()));
  return elements;
}

export function townFinder(job, viewer) {
  const csv = h("a", { href: job.outputs["towns.csv"], download: "towns.csv" },
    `${count(job.summary.towns_on_map, "town")} as CSV`);
  return [rankedFinder(job, viewer, "towns", {
    label: "Find a town", placeholder: "Find a town", noun: "town",
    async read(search, end, ask) {
      if (!search) return { items: [] };
      const { towns, matches } = await ask();
      return { items: towns, matches, more: end < matches };
    },
    draw: (towns, layer, scale, search) => (search
      ? [h("ul.ranking.towns", null,
        ranking(towns, (town) => townWords(town, { withRegion: true }), layer, scale, (town) => viewer.showPlace(town))),
      h("p.hint", null, "Large cities go by their English names, such as Rome.")]
      : featuredTowns(job, layer, scale, viewer)),
  }), h("p.links", null, csv)];
}

const assetWords = ({ rank, id, name, value }) => [name || id,
  [`No. ${number(rank, 9)}`, name && id, value != null && `value ${compact(value)}`].filter(Boolean).join(" · ")];
const droppedAsset = ({ id, name, reason }) =>
  h("li.absent", null, name || id, " ", h("small.flag", null, name && `${id} · `, `Not mapped: ${reason}`));

export function assetFinder(job, viewer) {
  const lost = job.sites.read - job.sites.used;
  const [first] = job.sites.dropped, csv = job.outputs["sites_dropped.csv"];
  return [rankedFinder(job, viewer, "sites", {
    label: "Find an asset", placeholder: "Id or name", noun: "asset",
    async read(search, end, ask) {
      const { sites, matches, dropped, dropped_matches: droppedMatches } = await ask();
      return { items: [...sites, ...dropped], matches: matches + droppedMatches, more: end < Math.max(matches, droppedMatches) };
    },
    draw: (items, layer, scale) => h("ul.ranking.assets", null,
      items.filter(({ reason, exact }) => reason && exact).map(droppedAsset),
      ranking(items.filter(({ reason }) => !reason), assetWords, layer, scale, (site) => viewer.showAsset(site)),
      items.filter(({ reason, exact }) => reason && !exact).map(droppedAsset)),
  }), lost > 0 && h("p.hint.flag", null,
    `${count(lost, "more asset")} could not be mapped. The first is ${first.id}: ${first.reason}. `,
    csv && h("a", { href: csv, download: "sites_dropped.csv" }, "The list as CSV"))];
}

const folded = (text) => text.normalize("NFKD").replace(/\p{Mn}/gu, "").toLowerCase()
  .replaceAll("ı", "i").replace(/[‘’]/g, "'");

export function stationFinder(job, stations, viewer) {
  const noteOf = (station) => (station.used ? (station.outlier ? "Outlier, used" : "") : whyDropped(station));
  // Those that need a look come first: set aside, outliers, and then the other dropped ones.
  const setAside = new Set(setAsideIds(job));
  const rank = ({ properties: { id, used, outlier } }) => [!used && setAside.has(id), outlier, !used, true].findIndex(Boolean);
  const all = stations.features.toSorted((a, b) => rank(a) - rank(b));
  function find(search, offset, limit) {
    const wanted = folded(search), names = ({ properties: { id, name = "" } }) => [folded(id), folded(name)];
    const found = !wanted ? all : all
      .filter((station) => wanted.split(/\s+/).every((word) =>
        [...names(station), folded(noteOf(station.properties))].join(" ").includes(word)))
      .sort((a, b) => names(b).includes(wanted) - names(a).includes(wanted));
    return { items: found.slice(offset, offset + limit), matches: found.length, more: offset + limit < found.length };
  }
  const row = (station) => h("li", null,
    h("button", { type: "button", disabled: !station.geometry, onclick: () => viewer.showStation(station) },
      h("b", null, station.properties.id), " ", station.properties.name, " ",
      h("small", null, readings(station.properties, job.layers)
        .map(([, label, text]) => `${label} ${text}`).join(" · ")), " ",
      h("small.flag", null, noteOf(station.properties))),
    restoreButton(job, station.properties));
  const { elements, reload } = finder({
    label: "Find a station", placeholder: "Id, name, reason, or “dropped”", noun: "station",
    find, draw: (found) => h("ul.stations", null, found.map(row)),
  });
  reload();
  return elements;
}
