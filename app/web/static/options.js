// The model options. A control's name is its key in the request, and a blank control sends nothing.
import { parse, Problem } from "./api.js";
import { choices, fill, h } from "./dom.js";
import { exports, models } from "./offered.js";

const MEASURES = ["PGA", "PGV", "MMI", "SA(0.3)", "SA(1.0)", "SA(3.0)"];
export const CORRELATIONS = {
  learned: "Learned from the stations",
  "loth-baker-2013": "Loth and Baker (2013)",
  "jayaram-baker-2009": "Jayaram and Baker (2009)",
  fitted: "Fitted to the stations",
};
// A shaking map gets exceedance layers unless told otherwise: light, strong and severe shaking.
const THRESHOLDS = { thresholds: [0.02, 0.1, 0.3], "thresholds.PGV": [2, 10, 30], "thresholds.MMI": [4, 6, 8] };
const COLUMN = "station_file.value_column";

// A field has a key, a label, a kind, and the words that stand for its default. It may have choices.
const field = (kind) => (key, label, blank = "", values = null) =>
  ({ kind, key, label, blank, values: values?.map((value) => (Array.isArray(value) ? value : [value, value])) });
const [text, number, numbers, ids, pairs, flag, ticks, json] = ["text", "number", "numbers", "ids", "pairs", "flag", "ticks", "json"].map(field);
const fileFields = (group, file) => [
  text(`${group}.decimal`, `Decimal mark of the ${file}`, "As in the file", [[".", "Point"], [",", "Comma"]]),
  text(`${group}.encoding`, `Encoding of the ${file}`, "UTF-8"),
  text(`${group}.sheet`, `Sheet of the ${file}`),
];
const GROUPS = [
  ["ground_motion", "Shaking", "", [
    ticks("ground_motion.imts", "Measures", "PGA", MEASURES),
    text("ground_motion.prior.model", "Prior", "From the files",
      [["auto", "Models that suit it"], ["shakemap", "The official ShakeMap"], ["raster", "A prior raster"], ...models]),
    number("ground_motion.prior.vs30", "Vs30 where unknown (m/s)", "As at the stations"),
    text("ground_motion.correlation", "Correlation", "As suits the prior", Object.entries(CORRELATIONS)),
    text("ground_motion.gmice", "Scale of intensity", "Modified Mercalli", [["faenza-michelini-2010", "MCS (Faenza and Michelini, 2010)"]]),
    ids("ground_motion.trusted_stations", "Stations to keep", "Ids with commas, or all")]],
  ["origin", "Origin", "It overrides that of a rupture file", [
    number("origin.magnitude", "Magnitude"),
    number("origin.lat", "Latitude"),
    number("origin.lon", "Longitude"),
    number("origin.depth_km", "Depth (km)", "10"),
    number("origin.strike", "Strike (°)", "Unknown"),
    number("origin.dip", "Dip (°)", "Unknown"),
    number("origin.rake", "Rake (°)", "Unknown"),
    text("origin.setting", "Tectonic setting", "Unknown",
      [["crustal", "Active crust"], ["interface", "Subduction interface"], ["slab", "Within a slab"], ["stable", "Stable crust"]])]],
  ["outputs", "Outputs", "", [
    numbers("thresholds", "Thresholds (g, or as the values)"),
    numbers("thresholds.PGV", "Thresholds of PGV (cm/s)"),
    numbers("thresholds.MMI", "Thresholds of MMI"),
    number("realizations", "Realizations", "100"),
    text("seed", "Seed", "Random"),
    text("label", "Label", "To find the job by"),
    ticks("exports", "Exports", "the usual ones for assets", Object.entries(exports).map(([name, { title }]) => [name, title]))]],
  ["grid", "Grid", "", [
    numbers("grid.bounds", "West, south, east, north", "Around the data"),
    number("grid.spacing", "Cell size (units of the CRS)", "Automatic"),
    text("grid.crs", "CRS", "EPSG:4326, or local"),
    text("grid.units", "Units of a local plane", "As in the file", ["m", "km"])]],
  ["covariance", "Covariance", "An exponential, instead of a fitted or published one", [
    number("covariance.range_km", "Range (km)"),
    number("covariance.variance", "Variance", "1"),
    number("covariance.nugget", "Nugget", "0")]],
  ["station_file", "What the files leave open", "", [
    text("station_file.units", "Units of acceleration", "As in the file", ["g", "%g", "m/s2", "cm/s2"]),
    text("station_file.velocity_units", "Units of velocity", "As in the file", ["cm/s", "m/s"]),
    flag("station_file.felt_reports", "Felt reports", "Leave them out", [["yes", "Use them"]]),
    text("station_file.event", "Earthquake to take from the table"),
    pairs("station_file.where", "Rows to use", "Column=value; …"),
    ...fileFields("station_file", "stations"), ...fileFields("site_file", "assets")]],
];
const COLUMN_FIELD = text(COLUMN, "Column to map", "Choose…", []);
const MORE_FIELD = json("more", "Any other request keys, as JSON", '{"trend": "linear"}');
const FIELDS = [COLUMN_FIELD, ...GROUPS.flatMap((group) => group[3]), MORE_FIELD];

/** The page's name for each key of a request that has a control or a group of them. */
export const LABELS = new Map([...GROUPS, ...FIELDS.map(({ key, label }) => [key, label])].map(([key, label]) => [key, label]));

function control({ kind, key, label, values }) {
  if (kind === "ticks") {
    return h("div.field.wide", { "data-field": key, role: "group", "aria-label": label }, h("span", null, label, " ", h("i.blank")),
      h("div.ticks", null, values.map(([value, words]) => h("label", null, h("input", { type: "checkbox", name: key, value }), words))));
  }
  const input = values ? h("select", { name: key }, choices([["", ""], ...values]))
    : h(kind === "json" ? "textarea" : "input", { name: key, autocomplete: "off", spellcheck: "false" });
  return h(kind === "json" ? "div.field.wide" : "div.field", { "data-field": key }, h("label", null, h("span", null, label), input));
}

const refusal = (key, detail) => new Problem({ status: 422, detail, errors: [{ field: key, detail }] });
const isObject = (value) => value?.constructor === Object;
const valueAt = (request, key) => key.split(".").reduce((inner, step) => inner?.[step], request);
const written = (value) => (Array.isArray(value) && !value.some(isObject) ? value.join(", ") || "none" : typeof value === "object" ? JSON.stringify(value) : String(value));

function merged(base, over) {
  const both = Object.keys(over).filter((key) => isObject(over[key]) && isObject(base[key]));
  return { ...base, ...over, ...Object.fromEntries(both.map((key) => [key, merged(base[key], over[key])])) };
}

function readValue({ kind, key }, typed) {
  if (kind === "text" || kind === "ticks") return typed;
  if (kind === "flag") return true;
  if (kind === "ids") return typed === "all" ? typed : typed.split(",").map((id) => id.trim());
  if (kind === "pairs") {
    if (typed.startsWith("{")) return readJson(typed, key); // As the service's errors suggest it.
    const found = typed.split(";").map((pair) => pair.match(/^\s*(.+?)\s*=\s*(.+?)\s*$/)?.slice(1));
    if (!found.every(Boolean)) throw refusal(key, "Give a column and its value, such as Date=2024-01-01.");
    return Object.fromEntries(found);
  }
  // "0,1" and "1,000.5" may each be one number, so a bare comma separates only before a sign or between decimals.
  const words = kind === "number" ? [typed] : typed.split(/[,;]?\s+|;|,(?=[-−])|(?<=\.\d+),(?=\d*\.)/);
  const values = words.map((word) => (/^[-−]?0\d|^$/.test(word) ? NaN : Number(word.replace("−", "-"))));
  if (!values.every(Number.isFinite)) {
    const wanted = kind === "number" ? "a number" : "numbers with spaces between them";
    throw refusal(key, `Give ${wanted}. The decimal mark is a point, and thousands have no separator.`);
  }
  return kind === "number" ? values[0] : values;
}

function readJson(typed, key) {
  let value;
  try {
    value = parse(typed);
  } catch (error) {
    throw refusal(key, `This is not JSON: ${error.message}`);
  }
  if (!isObject(value)) throw refusal(key, "Give a JSON object, in braces.");
  return value;
}

const measuresOf = (request) => [request.ground_motion?.imts ?? "PGA"].flat().map(String);
const thresholdKey = (measure) => Object.keys(THRESHOLDS).find((key) => key === `thresholds.${measure.toUpperCase()}`) ?? "thresholds";

/** Returns the thresholds that a request gives a measure. A bare list is in the units of its first measure. */
function statedThresholds(request, measure) {
  const { thresholds } = request;
  if (!Array.isArray(thresholds)) return thresholds?.[measure];
  return !thresholds.length || thresholdKey(measure) === thresholdKey(measuresOf(request)[0]) ? thresholds : undefined;
}

/** The controls of one form. `onClear` hears when a button has emptied some. */
export class Options {
  #form; #onClear;
  #chips = h("ul.chips", { "aria-label": "Options that are set" });
  #inherited = h("p.hint.inherited");
  column = Object.assign(control(COLUMN_FIELD), { hidden: true });
  details = h("details.options", null, h("summary", null, "Model options"),
    GROUPS.map(([key, label, hint, fields]) => h("fieldset", { "data-field": key },
      h("legend", null, label, " ", h("small", null, hint)), h("div.fields", null, fields.map(control)))),
    control(MORE_FIELD));

  constructor(form, onClear) {
    [this.#form, this.#onClear] = [form, onClear];
  }

  get elements() {
    return [this.details, this.#chips, this.#inherited];
  }

  #controls({ key }) {
    return [...this.#form.querySelectorAll(`[name="${key}"]`)];
  }

  /** Returns the fields that are not blank, each with its text or its ticked values. */
  #filled() {
    const typed = (one) => (one.kind === "ticks"
      ? this.#controls(one).filter(({ checked }) => checked).map(({ value }) => value) : this.#controls(one)[0].value.trim());
    return FIELDS.map((one) => [one, typed(one)]).filter(([, value]) => value.length);
  }

  /** Whether the options alone ask for a map of shaking. */
  get askForShaking() {
    return this.#filled().some(([{ key }]) => /^(ground_motion|origin)\./.test(key));
  }

  get isEmpty() {
    return !this.#filled().length;
  }

  /**
   * Returns the request: the controls' values laid over `base`, which is that of a request file.
   * `shaking` says that the files make it a shaking job. `usual` adds the usual thresholds where none are given.
   */
  read(base, { shaking, usual = true, withColumn = true }) {
    let request = base;
    const typedLevels = {};
    for (const [one, typed] of this.#filled()) {
      if (one.key in THRESHOLDS) typedLevels[one.key] = readValue(one, typed);
      else if (one.kind === "json") request = merged(request, readJson(typed, one.key));
      else if (one !== COLUMN_FIELD || withColumn) {
        request = merged(request, one.key.split(".").reduceRight((inner, step) => ({ [step]: inner }), readValue(one, typed)));
      }
    }
    if (request.grid?.spacing && base.grid?.shape) request = merged(request, { grid: { shape: null } });
    const isShaking = shaking || request.ground_motion || request.origin, measures = isShaking ? measuresOf(request) : ["value"];
    const unused = Object.keys(typedLevels).find((key) => !measures.some((measure) => thresholdKey(measure) === key));
    if (unused) throw refusal(unused, "No measure of this map takes these. Tick one under `ground_motion.imts`, or clear them.");
    if (!isShaking) return typedLevels.thresholds ? { ...request, thresholds: typedLevels.thresholds } : request;
    if (!usual && !request.thresholds && !Object.keys(typedLevels).length) return request;
    const stating = request.thresholds === base.thresholds ? base : request;
    const levels = (measure) => typedLevels[thresholdKey(measure)] ?? statedThresholds(stating, measure) ?? THRESHOLDS[thresholdKey(measure)];
    return { ...request, thresholds: Object.fromEntries(measures.map((measure) => [measure, levels(measure)])) };
  }

  /** Offers a table's columns, or hides the menu if there are none. */
  offerColumns(columns) {
    const [menu] = this.#controls(COLUMN_FIELD), blank = menu.options[0];
    if (String(columns) !== String([...menu.options].slice(1).map(({ value }) => value))) {
      fill(menu, blank, choices(columns.map((name) => [name, name]), menu.value));
    }
    this.column.hidden = !columns.length;
  }

  /** Shows what each blank control stands for under this `base`, and lists the options that are set. */
  describe(base, { shaking }) {
    for (const one of FIELDS) {
      const [input] = this.#controls(one), blank = this.#blank(one, base, shaking);
      if (one.kind === "ticks") input.closest(".field").querySelector(".blank").textContent = `(if none is ticked: ${blank})`;
      else if (one.values) input.options[0].textContent = blank;
      else input.placeholder = blank;
    }
    const filled = this.#filled().filter(([one]) => one !== COLUMN_FIELD);
    const clearing = (fields) => () => {
      for (const input of fields.flatMap((one) => this.#controls(one))) input[input.type === "checkbox" ? "checked" : "value"] = "";
      this.details.firstChild.focus();
      this.#onClear();
    };
    const wordsFor = (one, value) => one.values?.find(([known]) => known === value)?.[1] ?? value;
    fill(this.#chips, filled.map(([one, typed]) => h("li", null,
      h("span", null, `${one.label}: `, h("b", null, [typed].flat().map((value) => wordsFor(one, value)).join(", "))),
      h("button.plain", { type: "button", "aria-label": `Clear ${one.label}`, onclick: clearing([one]) }, "×"))),
    filled.length > 1 && h("li.all", null, h("button.link", { type: "button", onclick: clearing(filled.map(([one]) => one)) }, "Clear all")));
    const leaves = (value, key) => (isObject(value)
      ? Object.entries(value).flatMap(([step, inner]) => leaves(inner, key ? `${key}.${step}` : step)) : [[key, value]]);
    const stated = leaves(base, "").filter(([key]) => !filled.some(([one]) => one.key === key))
      .map(([key, value]) => `${LABELS.get(key) ?? key.replace(/^thresholds\./, "Thresholds of ")}: ${written(value)}`);
    fill(this.#inherited, stated.length > 0 && `From the request file: ${stated.join(" · ")}`);
  }

  #blank(one, base, shaking) {
    if (one.key in THRESHOLDS) {
      if (!shaking && one.key === "thresholds") return base.thresholds ? written(base.thresholds) : `For shaking: ${written(THRESHOLDS.thresholds)}`;
      const stated = [...measuresOf(base), ...MEASURES].filter((measure) => thresholdKey(measure) === one.key)
        .map((measure) => statedThresholds(base, measure)).find(Boolean);
      return written(stated ?? THRESHOLDS[one.key]);
    }
    const stated = valueAt(base, one.key);
    if (stated != null) return `${written(stated)}, from the request file`;
    const named = one === COLUMN_FIELD && [...this.#controls(one)[0].options].find(({ value }) => value.toLowerCase() === "value");
    return named ? `${named.value} (the default)` : one.blank;
  }
}
