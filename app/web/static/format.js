// Numbers, places and times in words.

export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

export function number(value, digits = 3) {
  const size = Math.abs(value);
  const text = size && (size < 1e-5 || size >= 1e9)
    ? value.toExponential(digits - 1).replace(/\.?0*e/, "e")
    : value.toLocaleString("en", { maximumSignificantDigits: digits });
  return text.replace(/^-/, "−");
}

/** Enough digits to tell apart values that lie `spread` apart, such as 1013.2 and 1013.6. */
function digitsFor(value, spread) {
  const more = Math.ceil(Math.log10(Math.abs(value / spread)));
  return Number.isFinite(more) ? Math.min(7, Math.max(3, more + 2)) : 3;
}

export const withUnits = (text, { units }) =>
  ({ intensity: text, "standard deviations": `${text} sd` })[units] ?? `${text} ${units}`.trim();

export const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });

export const isCity = ({ population }) => population >= 100_000;

export const people = (n) => (n < 995_000 ? `${number(n, 2)} people` : `${number(n / 1e6, 2)} million people`);

/** No more digits than shaking is known to. Other values get enough for an interval `spread` wide. */
function rounded(value, layer, spread) {
  if (layer.name === "MMI") return value.toFixed(1);
  if (!layer.logarithmic) return number(value, digitsFor(value, spread));
  return value >= 1e-4 && value < 99 ? value.toPrecision(2) : number(value, 2);
}

/** One digit more than `amount` gives shaking, for a popup. An intensity always has one decimal. */
export const precise = (value, layer, spread) => (layer.logarithmic ? number(value, 3) : rounded(value, layer, spread));

export const amount = (value, layer, spread) => withUnits(rounded(value, layer, spread), layer);

export const interval = ({ interval_90: ends }, layer) =>
  ends.map((end) => rounded(end, layer, ends[1] - ends[0])).join(" to ");

const FELT = ["I, not felt", "II, weak", "III, weak", "IV, light", "V, moderate", "VI, strong",
  "VII, very strong", "VIII, severe", "IX, violent", "X, extreme"];

/** The name that a layer is shown by. The layer MMI may be on another scale of intensity. */
export const nameOf = ({ name, scale }) => scale || name;

/** Returns a Modified Mercalli intensity in ShakeMap's words, and false for any other layer. */
export const felt = (value, layer) => nameOf(layer) === "MMI" && FELT[Math.max(1, Math.min(10, Math.round(value))) - 1];

/** Never 0% or 100%: the model is never certain. */
export function probability(share) {
  if (share < 0.001) return "< 0.1%";
  if (share > 0.999) return "> 99.9%";
  return `${(100 * share).toFixed(share < 0.01 || share > 0.99 ? 1 : 0)}%`;
}

/** Returns the longitude, give or take whole turns, that lies nearest to `middle`. */
export const lonNear = (lon, middle) => lon - 360 * Math.round((lon - middle) / 360);

export function degrees(value, sides, decimals) {
  const wrapped = Number(lonNear(value, 0).toFixed(decimals));
  return `${Math.abs(wrapped)}°${wrapped % 180 ? sides[Number(wrapped < 0)] : ""}`;
}

/** `plane` is the unit of a map with no place on Earth, whose `lon` and `lat` are its x and y. */
export const place = (lat, lon, plane) => (plane
  ? `x ${number(lon, 7)} ${plane}, y ${number(lat, 7)} ${plane}` : `${degrees(lat, "NS", 4)}, ${degrees(lon, "EW", 4)}`);

export const planeOf = ({ request: { grid } }) => grid.crs === "local" && grid.units;

const DATE = { day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit", timeZone: "UTC" };
export const time = (iso) => `${new Date(iso).toLocaleString("en-GB", DATE)} UTC`.replaceAll(" ", "\u00a0");

export function bytes(size) {
  return size < 1e6 ? `${Math.ceil(size / 1e3)} kB` : `${(size / 1e6).toFixed(1)} MB`;
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// Stored events depend on the service's very words for a reason, so the page unpacks them.
const REASONS = [
  [/^felt report not requested.*/, "it is a felt report, and those were left out"],
  [/^flagged (\w{1,3})$/, "its file marks its reading as bad, with the flag $1"],
  [/^no value$/, "its file gives no reading"],
  [/^vertical only$/, "it has only a vertical channel"],
  [/^set aside: /, "it was set aside, since "],
];

export const whyDropped = ({ reason }) => `Dropped: ${REASONS.reduce((words, pair) => words.replace(...pair), reason)}`;

/** Returns a station's readings as [name, label, text], in the digits that they were given with. */
export function readings({ values, readings: unused, used }, layers) {
  return Object.entries(values ?? unused ?? {}).map(([name, value]) => {
    const layer = layers.find((known) => known.name === name);
    if (used && !layer) return null; // A measure that only serves to convert MMI.
    const label = capital(nameOf(layer ?? { name }));
    if (value == null) return [name, label, "no reading"];
    const units = layer?.units ?? { PGV: "cm/s", MMI: "intensity" }[name] ?? "g";
    return [name, label, withUnits(name === "MMI" ? value.toFixed(1) : number(value, units ? 4 : 7), { units })];
  }).filter(Boolean);
}

export function earthquake({ magnitude, description }) {
  const where = description.replace(/[\s,]+$/, "");
  return magnitude == null ? where : `M${magnitude.toFixed(1)} · ${where || "Earthquake"}`;
}

/** `rupture` is the job's rupture.geojson, if it has one. */
export function jobTitle(job, rupture) {
  const quake = job.summary?.earthquake ?? rupture?.features[0].properties;
  if (quake) return earthquake(quake);
  if (job.label) return job.label;
  const column = !job.request.ground_motion && job.request.station_file?.value_column;
  if (column) return `Map of ${column}`;
  const names = job.layers.map((layer) => layer.description).join(", ");
  const file = job.inputs?.find(({ role }) => role === "stations")?.name;
  return names === "Value" ? `Map of ${file || "station values"}` : names || "Map";
}
