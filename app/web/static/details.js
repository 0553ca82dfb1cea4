// The panel beside the map.
import { repeatSection } from "./curl.js";
import { facts, fill, h } from "./dom.js";
import { capital, count, number, withUnits } from "./format.js";

const LISTED_STATIONS = 30;
const FEW_STATIONS = 30; // With fewer, the share inside a 90% interval strays by 5 points by chance.
const OUTPUTS = {
  "median.tif": "Median",
  "mean.tif": "Mean{log}",
  "se.tif": "Standard error{log}",
  "realizations.tif": "Realizations{log}",
  "exceedance.tif": "Exceedance",
  "quantiles.tif": "Quantiles",
  "contours.geojson": "Contours",
  "exceedance_area.csv": "Areas exceeded",
  "ensemble_mean.tif": "Ensemble mean",
  "ensemble_se.tif": "Ensemble SE",
  "ensemble_exceedance.tif": "Ensemble share",
  "stations.geojson": "Stations",
  "rupture.geojson": "Rupture",
  "sites_summary.csv": "Summary at sites",
  "sites.parquet": "Draws at sites",
  "sites.csv": "OpenQuake sites",
  "gmf_data.csv": "OpenQuake fields",
  "sites_dropped.csv": "Sites off the map",
};
const PRIORS = { shakemap: "The official ShakeMap", raster: "An uploaded raster", constant: "A constant" };
const CORRELATIONS = {
  "loth-baker-2013": "Loth and Baker (2013)",
  "jayaram-baker-2009": "Jayaram and Baker (2009)",
  fitted: "Fitted to the stations",
};

const section = (title, { open = true, tally } = {}, ...children) =>
  h("details", { open }, h("summary", null, h("h2", null, title), tally && h("span.tally", null, tally)), children);

function crossValidation(job, layer) {
  const check = job.diagnostics.cross_validation[layer.name];
  if (!check) return h("p", null, "This map could not be checked against stations left out in turn.");
  const share = `${Math.round(100 * check.coverage_90)}%`;
  const miss = layer.logarithmic ? `×${Math.exp(check.rmse).toFixed(2)}` : withUnits(number(check.rmse, 2), layer);
  let verdict = "The model’s uncertainty is about right.";
  if (check.verdict === "overconfident") verdict = "The model understates its errors.";
  else if (check.verdict === "underconfident") verdict = "The model overstates its errors.";
  else if (check.stations < FEW_STATIONS) verdict = "So few stations say little about the model.";
  return [
    h("div.figures", null,
      h("p", null, h("strong", null, share), "inside their 90% interval"),
      h("p", null, h("strong", null, miss), `typical miss${layer.name === "value" ? "" : ` in ${layer.name}`}`)),
    h("p", null, `Each of ${count(check.stations, "station")} was left out in turn and predicted from the rest. `,
      h("b", null, verdict)),
    job.request.ground_motion?.prior.model === "shakemap" && h("p.hint", null,
      "This checks the model behind the realizations. The median and its standard error are the official map’s."),
  ];
}

function downloads(job, layer) {
  const others = job.layers.filter((other) => other !== layer).map((other) => other.prefix);
  const kindOf = (name) => (name.startsWith(layer.prefix) ? name.slice(layer.prefix.length) : name);
  const rank = (name) => Object.keys(OUTPUTS).indexOf(kindOf(name)) >>> 0; // Unknown ones last.
  const names = Object.keys(job.outputs).filter((name) => !others.some((prefix) => name.startsWith(prefix)));
  return [
    h("ul.downloads", null, names.sort((a, b) => rank(a) - rank(b)).map((name) =>
      h("li", null, h("a", { href: job.outputs[name], download: name, title: name },
        h("span", null, (OUTPUTS[kindOf(name)] ?? "File").replace("{log}", layer.logarithmic ? " (ln)" : "")),
        " ", h("small", null, name.slice(name.lastIndexOf("."))))))),
    others.length > 0 && h("p.hint", null, `The rasters are of ${layer.name}. Choose another measure for its files.`),
  ];
}

function stationFinder(job, stations, viewer) {
  const rank = ({ properties }) => (properties.outlier ? 0 : properties.used ? 2 : 1);
  const all = stations.features.toSorted((a, b) => rank(a) - rank(b));
  const rows = h("ul.stations"), foot = h("p.hint", { role: "status" });
  const search = h("input", { type: "search", placeholder: "Id, name or reason", "aria-label": "Find a station" });
  function list() {
    const wanted = search.value.trim().toLowerCase();
    const found = all.filter(({ properties: { id, name, reason } }) =>
      [id, name, reason].join(" ").toLowerCase().includes(wanted));
    fill(rows, found.slice(0, LISTED_STATIONS).map((station) => {
      const { id, name, used, outlier, reason } = station.properties;
      const note = used ? (outlier ? "Outlier, used" : name) : `Dropped: ${reason}`;
      return h("li", null,
        h("button", { type: "button", disabled: !station.geometry, onclick: () => viewer.showStation(station) },
          h("b", null, id), " ", h(used && !outlier ? "small" : "small.flag", null, note)));
    }));
    foot.textContent = found.length > LISTED_STATIONS
      ? `The first ${LISTED_STATIONS} of ${number(found.length, 9)}. Type to narrow them.`
      : `${count(found.length, "station")}.`;
  }
  search.addEventListener("input", list);
  list();
  const dropped = job.stations.dropped.length;
  const tally = `${number(job.stations.used, 9)} used${dropped ? `, ${number(dropped, 9)} dropped` : ""}`;
  return section("Stations", { open: false, tally }, search, rows, foot);
}

function model(job, layer) {
  const { ground_motion: motion, covariance, grid, seed, trend } = job.request;
  const term = job.diagnostics.event_term?.[layer.name];
  const structure = ({ model: family, range_km: range, variance, nugget }) =>
    `${capital(family)}, range ${number(range)} km, variance ${number(variance)}, nugget ${number(nugget)}`;
  const areas = job.diagnostics.exceedance_area?.[layer.name] ?? [];
  return facts([
    ["Prior", motion && (PRIORS[motion.prior.model] ?? motion.prior.model)],
    ["Correlation", CORRELATIONS[motion?.correlation]],
    [job.diagnostics.fit ? "Fitted" : "Covariance", covariance && [covariance].flat().map(structure).join("; ")],
    ["Trend", trend !== "none" && capital(trend)],
    ["Event term", term && `${number(term.value, 2)} ± ${number(term.se, 2)}${layer.logarithmic ? " in ln units" : ""}`],
    ["Component", layer.logarithmic && capital(layer.component)],
    ...areas.map((area) => [
      `Area > ${withUnits(number(area.threshold, 9), layer)}`,
      `${number(area.p50_km2)} km² (90%: ${number(area.p05_km2)} to ${number(area.p95_km2)})`,
    ]),
    ["Sites", job.sites && `${number(job.sites.used, 9)} of ${number(job.sites.read, 9)} on the map`],
    ["Grid", `${grid.shape.join(" × ")} cells, ${grid.crs.slice(0, 60)}`],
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

export function details(job, stations, rupture, viewer, versions) {
  const ofMeasure = (build) => {
    const element = h("div");
    viewer.onMeasure((layer) => fill(element, build(job, layer)));
    return element;
  };
  return h("aside.panel", { "aria-label": "About this map" },
    section("Cross-validation", {}, ofMeasure(crossValidation)),
    section("Downloads", {}, ofMeasure(downloads)),
    job.warnings.length > 0 && section("Warnings", { tally: job.warnings.length },
      h("ul.warnings", null, job.warnings.map((text) => h("li", null, text)))),
    stationFinder(job, stations, viewer),
    section("Model", { open: false }, ofMeasure(model)),
    versions && section("Versions", { open: false }, versions),
    section("Repeat with curl", { open: false }, repeatSection(job, stations, rupture)));
}
