// From what is typed in the options to a request. A blank field sends nothing.
import { parse, Problem } from "./api.js";
import { THRESHOLDS } from "./fields.js";

const refusal = (key, detail) => new Problem({ status: 422, detail, errors: [{ field: key, detail }] });
export const isObject = (value) => value?.constructor === Object;
const nested = (key, value) => key.split(".").reduceRight((inner, step) => ({ [step]: inner }), value);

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

export const measuresOf = (request) => [request.ground_motion?.imts ?? "PGA"].flat().map(String);
export const thresholdKey = (measure) =>
  Object.keys(THRESHOLDS).find((key) => key === `thresholds.${measure.toUpperCase()}`) ?? "thresholds";

/** Returns the thresholds that a request gives a measure. A bare list is in the units of its first measure. */
export function statedThresholds(request, measure) {
  const { thresholds } = request;
  if (!Array.isArray(thresholds)) return thresholds?.[measure];
  return !thresholds.length || thresholdKey(measure) === thresholdKey(measuresOf(request)[0]) ? thresholds : undefined;
}

/**
 * Returns the request: the [field, typed] pairs laid over `base`, which is that of a request file.
 * `shaking` says that the files make it a shaking job. `usual` adds the usual thresholds where none are given.
 */
export function compose(filled, base, { shaking, usual = true }) {
  let request = base;
  const typedLevels = {};
  for (const [field, typed] of filled) {
    if (field.key in THRESHOLDS) typedLevels[field.key] = readValue(field, typed);
    else if (field.kind === "json") request = merged(request, readJson(typed, field.key));
    else request = merged(request, nested(field.key, readValue(field, typed)));
  }
  // A typed cell size replaces the number of cells that the base asks for.
  if (request.grid?.spacing && base.grid?.shape) request = merged(request, { grid: { shape: null } });

  const isShaking = shaking || request.ground_motion || request.origin;
  const measures = isShaking ? measuresOf(request) : ["value"];
  const unused = Object.keys(typedLevels).find((key) => !measures.some((measure) => thresholdKey(measure) === key));
  if (unused) throw refusal(unused, "No measure of this map takes these. Tick one under `ground_motion.imts`.");
  if (!isShaking) return typedLevels.thresholds ? { ...request, thresholds: typedLevels.thresholds } : request;
  if (!usual && !request.thresholds && !Object.keys(typedLevels).length) return request;

  const stating = request.thresholds === base.thresholds ? base : request;
  const levels = (measure) =>
    typedLevels[thresholdKey(measure)] ?? statedThresholds(stating, measure) ?? THRESHOLDS[thresholdKey(measure)];
  return { ...request, thresholds: Object.fromEntries(measures.map((measure) => [measure, levels(measure)])) };
}
