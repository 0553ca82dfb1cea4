// The model options. A field's name is its key in the request, and a blank field sends nothing.
import { parse, Problem } from "./api.js";
import { choices, h } from "./dom.js";

const MEASURES = ["PGA", "PGV", "SA(0.3)", "SA(1.0)", "SA(3.0)", "MMI"];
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
const group = (field, legend, ...fields) =>
  h("fieldset", { "data-field": field }, h("legend", null, legend), h("div.fields", null, fields));

export const optionFields = () => [
  group("ground_motion", "Shaking",
    h("div.field.wide", { "data-field": "ground_motion.imts", role: "group", "aria-label": "Measures" },
      h("span", null, "Measures (PGA if none is ticked)"),
      h("div.ticks", null, MEASURES.map((value) =>
        h("label", null, h("input", { type: "checkbox", name: "imts", value }), value)))),
    select("ground_motion.prior.model", "Prior", "From the files",
      ["BSSA14", ["shakemap", "The official ShakeMap"], ["raster", "A prior raster"]]),
    number("ground_motion.prior.vs30", "Vs30 where unknown (m/s)", "760"),
    select("ground_motion.correlation", "Correlation", "Loth and Baker (2013)",
      [["jayaram-baker-2009", "Jayaram and Baker (2009)"], ["fitted", "Fitted to the stations"]])),
  group("origin", "Origin, if there is no rupture file",
    number("origin.magnitude", "Magnitude"),
    number("origin.lat", "Latitude"),
    number("origin.lon", "Longitude")),
  group(null, "Outputs",
    numbers("thresholds", "Thresholds (g, or as the values)", `Shaking: ${THRESHOLDS.thresholds}`),
    numbers("thresholds.PGV", "Thresholds of PGV (cm/s)", THRESHOLDS["thresholds.PGV"]),
    numbers("thresholds.MMI", "Thresholds of MMI", THRESHOLDS["thresholds.MMI"]),
    number("realizations", "Realizations", "100"),
    text("seed", "Seed", "Random")),
  group("grid", "Grid",
    numbers("grid.bounds", "West, south, east, north", "Around the data"),
    number("grid.spacing", "Cell size (units of the CRS)", "Automatic"),
    text("grid.crs", "CRS", "EPSG:4326")),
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
  // "0,1" could be one number or two, so a comma separates only before a space, a sign or a point.
  const words = kind === "number" ? [typed] : typed.split(/,?\s+|,(?=-|\d*\.)|(?<=\.\d+),/);
  const values = words.map((word) => (word ? Number(word.replace("−", "-")) : NaN));
  if (!values.every(Number.isFinite)) {
    const wanted = kind === "number" ? "a number" : "numbers with spaces between them";
    throw refusal(name, `Give ${wanted}. The decimal mark is a point.`);
  }
  return kind === "number" ? values[0] : values;
}

/** The form's request, laid over `base`. `shaking` says that the files make it a shaking job. */
export function readOptions(form, base, shaking) {
  const request = base, levels = {};
  for (const { name, value, dataset } of form.querySelectorAll("[data-kind]")) {
    if (!value.trim()) continue;
    const given = read(name, dataset.kind, value.trim());
    if (name in THRESHOLDS) levels[name] = given;
    else merge(request, name.split(".").reduceRight((inner, key) => ({ [key]: inner }), given));
  }
  const imts = new FormData(form).getAll("imts");
  if (imts.length) merge(request, { ground_motion: { imts } });
  merge(request, parseObject(form.elements.more.value, "more"));

  if (!(shaking || request.ground_motion || request.origin)) {
    if (levels.thresholds) request.thresholds = levels.thresholds;
  } else if (Object.keys(levels).length || !request.thresholds) {
    const measures = [request.ground_motion?.imts ?? "PGA"].flat();
    request.thresholds = Object.fromEntries(measures.map((measure) => {
      const own = `thresholds.${String(measure).toUpperCase()}`;
      const name = own in THRESHOLDS ? own : "thresholds";
      return [measure, levels[name] ?? read(name, "numbers", THRESHOLDS[name])];
    }));
  }
  return request;
}
