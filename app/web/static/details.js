// The sections of the panel: the answer, then the downloads, then the checks.
import { againForm } from "./again.js";
import { above } from "./answer.js";
import { repeatSection } from "./curl.js";
import { facts, h } from "./dom.js";
import { downloads } from "./downloads.js";
import { assetFinder, stationFinder, townFinder } from "./finders.js";
import { capital, count, nameOf, number, planeOf, time, withUnits } from "./format.js";
import { damageSection, lossSection } from "./losses.js";
import { noticeList, noticesOf, offerSetAside } from "./notices.js";
import { roles } from "./offered.js";
import { CORRELATIONS, TRANSFORMS } from "./fields.js";
import { deleteButton } from "./progress.js";
import { peopleChart, zoneFinder } from "./zones.js";

const LISTED_MODELS = 5;
const FEW_STATIONS = 30; // With fewer, the share inside a 90% interval strays by 5 points by chance.
const PRIORS = {
  auto: "The models that suit the earthquake",
  shakemap: "The official ShakeMap",
  raster: "An uploaded raster",
  constant: "A constant",
};

const section = (title, { open = true, tally } = {}, ...children) =>
  h("details", { open, "data-section": title },
    h("summary", null, h("h2", null, title), tally && h("span.tally", null, tally)), children);

function crossValidation(job, layer) {
  const checks = job.diagnostics.cross_validation ?? {}, check = checks[layer.name];
  const source = layer.converted_from?.find((name) => name in checks);
  if (source) {
    return [crossValidation(job, { name: source, logarithmic: true }),
      h("p.hint", null, `${nameOf(layer)} is converted from ${layer.converted_from.join(" and ")}.`)];
  }
  if (!check) return h("p", null, "This map could not be checked against stations left out in turn.");
  const share = `${Math.round(100 * check.coverage_90)}%`;
  const units = layer.transform ? { units: "standard deviations" } : layer; // Those of normal scores.
  const miss = layer.logarithmic || layer.transform === "log"
    ? `×${Math.exp(check.rmse).toFixed(2)}` : withUnits(number(check.rmse, 2), units);
  let verdict = "The model’s uncertainty is about right.";
  if (check.verdict === "overconfident") verdict = "The model understates its errors.";
  else if (check.verdict === "underconfident") verdict = "The model overstates its errors.";
  else if (check.verdict === "inconclusive" || check.stations < FEW_STATIONS) {
    verdict = "So few stations say little about the model.";
  }
  return [
    h("div.figures", null,
      h("p", null, h("strong", null, share), "inside their 90% interval"),
      h("p", null, h("strong", null, miss), `typical miss${layer.name === "value" ? "" : ` in ${nameOf(layer)}`}`)),
    h("p", null, `Each of ${count(check.stations, "station")} was left out in turn and predicted from the rest. `,
      h("b", null, verdict)),
    job.request.ground_motion?.prior.model === "shakemap" && h("p.hint", null,
      "This checks the model behind the realizations. The median and its standard error are the official map’s."),
  ];
}

function variogram(job, layer) {
  const [src, table] = ["png", "csv"].map((ending) => job.outputs[`${layer.prefix}variogram.${ending}`]);
  if (!src) return h("p.hint", null, `There is no variogram of ${nameOf(layer)}.`);
  return [
    h("img.variogram", { src, loading: "lazy", alt: "The stations’ variogram beside the model’s" }),
    h("p.hint", null, "Half the mean squared difference between stations, by their distance. The line should follow ",
      "the dots, above all at short distances. ", h("a", { href: table, download: "variogram.csv" }, "As CSV")),
  ];
}

function stationSection(job, stations, viewer) {
  const dropped = job.stations.dropped.length;
  const tally = `${number(job.stations.used, 9)} used${dropped ? `, ${number(dropped, 9)} dropped` : ""}`;
  return section("Stations", { open: false, tally },
    stationFinder(job, stations, viewer), offerSetAside(job));
}

function againSection(job) {
  const element = section("Map again with other options", { open: false });
  element.addEventListener("toggle", () => element.append(againForm(job)), { once: true });
  return element;
}

const percent = (share) => (share < 0.005 ? "< 1%" : `${Math.round(100 * share)}%`);

function weights(models) {
  const all = models.toSorted((a, b) => b.weight - a.weight), rest = all.splice(LISTED_MODELS);
  return h("ul", null,
    all.map(({ name, region, weight }) =>
      h("li", null, `${percent(weight)} ${name}`, region !== "global" && ` (${region.replace("_", " ")})`)),
    rest.length > 0 && h("li", null,
      `${percent(rest.reduce((sum, { weight }) => sum + weight, 0))} ${count(rest.length, "other")}`));
}

function shares({ ranges_km: ranges, variances }) {
  const total = variances.reduce((sum, part) => sum + part);
  return variances
    .map((part, k) => `${percent(part / total)} ${k in ranges ? `over ${number(ranges[k])} km` : "local"}`)
    .join(", ");
}

function model(job, layer) {
  const { ground_motion: motion, covariance, grid, seed, trend } = job.request;
  const { models } = job.diagnostics, learned = job.diagnostics.learned?.[layer.name];
  const term = job.diagnostics.event_term?.[layer.name];
  const structure = ({ model: family, smoothness, range_km: range, anisotropy, variance, nugget, microscale }) => [
    capital(family), smoothness && `smoothness ${number(smoothness, 2)}`, `range ${number(range)} km`,
    anisotropy && `along ${Math.round(anisotropy.azimuth)}° and ${number(range * anisotropy.ratio)} km across`,
    `variance ${number(variance)}`, (nugget || !microscale) && `nugget ${number(nugget)}`,
    microscale && `microscale ${number(microscale)}`].filter(Boolean).join(", ");
  return facts([
    ["Prior", motion && (PRIORS[motion.prior.model] ?? motion.prior.model)],
    ["Why", models?.reason],
    ["Weights", models?.models.length > 1 && weights(models.models)],
    ["Vs30", models && `${number(models.vs30)} m/s where none is given`],
    ["Transform", layer.transform && `${TRANSFORMS[layer.transform]}. The map is in the values’ own units.`],
    ["Correlation", CORRELATIONS[motion?.correlation]],
    ["Variance", learned && shares(learned)],
    [job.diagnostics.fit ? "Fitted" : "Covariance", covariance && [covariance].flat().map(structure).join("; ")],
    ["Trend", trend !== "none" && capital(trend)],
    ["Event term", term && `${number(term.value, 2)} ± ${number(term.se, 2)}${layer.logarithmic ? " in ln units" : ""}`],
    ["Component", layer.logarithmic && capital(layer.component)],
    ["Grid", `${grid.shape.join(" × ")} cells, ${planeOf(job) ? `a local plane in ${grid.units}` : grid.crs.slice(0, 60)}`],
    ["Realizations", number(job.request.realizations, 9)],
    ["Made", time(job.ended_at)],
    ...(job.inputs ?? []).filter(({ name, role }) => name && role).map(({ name, role }) => [roles[role].title, name]),
    ["Seed", seed],
    ["Job", h("a", { href: `/v1/jobs/${job.id}` }, "Full record as JSON")],
  ]);
}

export function showWarnings() {
  const part = document.querySelector(".warnings").parentElement;
  part.open = true;
  part.firstChild.focus();
  part.scrollIntoView({ block: "nearest" });
}

export function details(job, stations, rupture, viewer, versions, target) {
  const ofMeasure = (build) => viewer.ofMeasure((layer) => build(job, layer));
  const { exceedance_area: areas, sites_exceedance: sites } = job.diagnostics;
  const warnings = noticesOf(job, "warning").length, notes = noticesOf(job, "info").length;
  return h("div.sections", null,
    job.summary?.losses && section("Losses", {}, lossSection(job, viewer)),
    job.summary?.damage && section("Damage", {}, damageSection(job)),
    job.summary?.towns_on_map > 0 && section("Towns", {}, townFinder(job, viewer)),
    job.outputs["zones.csv"] && section("Zones", {}, zoneFinder(job, viewer)),
    job.summary && job.diagnostics.people_in_towns?.some(({ p95 }) => p95) &&
      section("People in towns", {}, peopleChart(job)),
    (areas || sites) && section("Above each threshold", {}, ofMeasure(above)),
    job.outputs["sites_summary.csv"] && section("Assets", { tally: number(job.sites.used, 9) }, assetFinder(job, viewer)),
    section("Downloads", {}, ofMeasure(downloads)),
    warnings > 0 && section("Warnings", { tally: warnings }, noticeList(job, "warning")),
    section("Cross-validation", {}, ofMeasure(crossValidation)),
    Object.keys(job.outputs).some((name) => name.endsWith("variogram.png")) &&
      section("Variogram", { open: false }, ofMeasure(variogram)),
    stationSection(job, stations, viewer),
    section("Model", { open: false }, ofMeasure(model)),
    notes > 0 && section("What was assumed", { open: false, tally: notes }, noticeList(job, "info")),
    versions && section("Versions", { open: Boolean(job.summary?.losses) }, versions),
    againSection(job),
    section("Repeat with curl", { open: false }, repeatSection(job, stations, rupture)),
    h("div.actions.last", null, deleteButton(target)));
}
