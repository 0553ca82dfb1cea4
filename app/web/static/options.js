// The model options. A field's name is its key in the request, and a blank field sends nothing.
import { parse, Problem } from "./api.js";
import { choices, h } from "./dom.js";
import { exports, models } from "./offered.js";

const MEASURES = ["PGA", "PGV", "MMI", "SA(0.3)", "SA(1.0)", "SA(3.0)"];
export const CORRELATIONS = {
  learned: "Learned from the stations",
  "loth-baker-2013": "Loth and Baker (2013)",
  "jayaram-baker-2009": "Jayaram and Baker (2009)",
  fitted: "Fitted to the stations",
};
// A shaking map gets exceedance layers unless told otherwise: light, strong and severe shaking.
const THRESHOLDS = { thresholds: "0.02 0.1 0.3", "thresholds.PGV": "2 10 30", "thresholds.MMI": "4 6 8" };

const labelled = (name, label, control, wide = "") =>
  h(`div.field${wide}`, { "data-field": name }, h("label", null, h("span", null, label), control));
const input = (kind) => (name, label, placeholder = "") =>
  labelled(name, label, h("input", { name, placeholder, "data-kind": kind, autocomplete: "off" }));
const [text, number, numbers] = ["text", "number", "numbers"].map(input);
const select = (name, label, blank, values, kind = "text") => {
  const pairs = values.map((value) => (Array.isArray(value) ? value : [value, value]));
  return labelled(name, label, h("select", { name, "data-kind": kind }, choices([["", blank], ...pairs])));
};
const ticks = (field, name, label, pairs) => h("div.field.wide", { "data-field": field, role: "group", "aria-label": label },
  h("span", null, label),
  h("div.ticks", null, pairs.map(([value, words]) => h("label", null, h("input", { type: "checkbox", name, value }), words))));
const group = (field, legend, ...fields) =>
  h("fieldset", { "data-field": field }, h("legend", null, legend), h("div.fields", null, fields));

export const optionFields = () => [
  group("ground_motion", "Shaking",
    ticks("ground_motion.imts", "imts", "Measures (PGA if none is ticked)", MEASURES.map((name) => [name, name])),
    select("ground_motion.prior.model", "Prior", "From the files",
      [["auto", "Models that suit it"], ["shakemap", "The official ShakeMap"], ["raster", "A prior raster"], ...models]),
    number("ground_motion.prior.vs30", "Vs30 where unknown (m/s)", "As at the stations"),
    select("ground_motion.correlation", "Correlation", "As suits the prior", Object.entries(CORRELATIONS)),
    input("ids")("ground_motion.trusted_stations", "Stations never to set aside", "Ids with commas, or all")),
  group("origin", "Origin, if there is no rupture file",
    number("origin.magnitude", "Magnitude"),
    number("origin.lat", "Latitude"),
    number("origin.lon", "Longitude"),
    number("origin.depth_km", "Depth (km)", "10"),
    select("origin.setting", "Tectonic setting", "Unknown",
      [["crustal", "Active crust"], ["interface", "Subduction interface"], ["slab", "Within a slab"], ["stable", "Stable crust"]])),
  group(null, "Outputs",
    numbers("thresholds", "Thresholds (g, or as the values)", `Shaking: ${THRESHOLDS.thresholds}`),
    numbers("thresholds.PGV", "Thresholds of PGV (cm/s)", THRESHOLDS["thresholds.PGV"]),
    numbers("thresholds.MMI", "Thresholds of MMI", THRESHOLDS["thresholds.MMI"]),
    number("realizations", "Realizations", "100"),
    text("seed", "Seed", "Random"),
    text("label", "Label, to find the job by"),
    ticks("exports", "exports", "Exports (OpenQuake’s if none is ticked and there are assets)", Object.entries(exports).map(([name, { title }]) => [name, title]))),
  group("grid", "Grid",
    numbers("grid.bounds", "West, south, east, north", "Around the data"),
    number("grid.spacing", "Cell size (units of the CRS)", "Automatic"),
    text("grid.crs", "CRS", "EPSG:4326, or local"),
    select("grid.units", "Units of a local plane", "", ["m", "km"])),
  group("covariance", "Exponential covariance, instead of a fitted or published one",
    number("covariance.range_km", "Range (km)"),
    number("covariance.variance", "Variance", "1"),
    number("covariance.nugget", "Nugget", "0")),
  group("station_file", "What the station file leaves open",
    select("station_file.units", "Units of acceleration", "As in the file", ["g", "%g", "m/s2", "cm/s2"]),
    select("station_file.velocity_units", "Units of velocity", "As in the file", ["cm/s", "m/s"]),
    text("station_file.value_column", "Column to map, without a prior"),
    select("station_file.decimal", "Decimal mark", "As in the file", [[".", "Point"], [",", "Comma"]]),
    text("station_file.encoding", "Encoding"),
    text("station_file.sheet", "Sheet"),
    select("station_file.felt_reports", "Felt reports", "Leave them out", [["yes", "Use them"]], "flag")),
  labelled("more", "Any other request keys, as JSON",
    h("textarea", { name: "more", rows: 2, spellcheck: "false", placeholder: '{"trend": "linear"}' }), ".wide"),
];

const refusal = (field, detail) => new Problem({ status: 422, detail, errors: [{ field, detail }] });
const isObject = (value) => value?.constructor === Object;

export function parseObject(text, field) {
  let value;
  try {
    value = parse(text.trim() || "{}");
  } catch (error) {
    throw refusal(field, `This is not JSON: ${error.message}`);
  }
  if (!isObject(value)) throw refusal(field, "Give a JSON object, in braces.");
  return value;
}

function merge(into, from) {
  for (const [key, value] of Object.entries(from)) {
    into[key] = isObject(value) && Object.hasOwn(into, key) && isObject(into[key])
      ? merge(into[key], value) : value;
  }
  return into;
}

function read(name, kind, typed) {
  if (kind === "text") return typed;
  if (kind === "flag") return true;
  if (kind === "ids") return typed === "all" ? typed : typed.split(",").map((id) => id.trim());
  // "0,1" could be one number or two, so a comma separates only before a space, a sign or a point.
  const words = kind === "number" ? [typed] : typed.split(/,?\s+|,(?=-|\d*\.)|(?<=\.\d+),/);
  const values = words.map((word) => (word ? Number(word.replace("−", "-")) : NaN));
  if (!values.every(Number.isFinite)) {
    const wanted = kind === "number" ? "a number" : "numbers with spaces between them";
    throw refusal(name, `Give ${wanted}. The decimal mark is a point.`);
  }
  return kind === "number" ? values[0] : values;
}

/**
 * The form's request, laid over `base`. `shaking` says that the files make it a shaking job, which
 * gets the `usual` thresholds unless it has others.
 */
export function readOptions(form, base, shaking, { usual = true } = {}) {
  const request = base, levels = {};
  for (const { name, value, dataset } of form.querySelectorAll("[data-kind]")) {
    if (!value.trim()) continue;
    const given = read(name, dataset.kind, value.trim());
    if (name in THRESHOLDS) levels[name] = given;
    else merge(request, name.split(".").reduceRight((inner, key) => ({ [key]: inner }), given));
  }
  const imts = new FormData(form).getAll("imts");
  if (imts.length) merge(request, { ground_motion: { imts } });
  const ticked = new FormData(form).getAll("exports");
  if (ticked.length) request.exports = ticked;
  merge(request, parseObject(form.elements.more.value, "more"));

  if (!(shaking || request.ground_motion || request.origin)) {
    if (levels.thresholds) request.thresholds = levels.thresholds;
  } else if (Object.keys(levels).length || (usual && !request.thresholds)) {
    const measures = [request.ground_motion?.imts ?? "PGA"].flat();
    request.thresholds = Object.fromEntries(measures.map((measure) => {
      const own = `thresholds.${String(measure).toUpperCase()}`;
      const name = own in THRESHOLDS ? own : "thresholds";
      return [measure, levels[name] ?? read(name, "numbers", THRESHOLDS[name])];
    }));
  }
  return request;
}
