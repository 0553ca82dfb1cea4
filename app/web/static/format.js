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
export function digitsFor(value, spread) {
  const more = Math.ceil(Math.log10(Math.abs(value / spread)));
  return Number.isFinite(more) ? Math.min(7, Math.max(3, more + 2)) : 3;
}

export const withUnits = (text, { units }) =>
  ({ intensity: text, "standard deviations": `${text} sd` })[units] ?? `${text} ${units}`.trim();

/** Never 0% or 100%: the model is never certain. */
export function probability(share) {
  if (share < 0.001) return "< 0.1%";
  if (share > 0.999) return "> 99.9%";
  return `${(100 * share).toFixed(share < 0.01 || share > 0.99 ? 1 : 0)}%`;
}

export function degrees(value, sides, decimals) {
  const wrapped = Number((value - 360 * Math.round(value / 360)).toFixed(decimals));
  return `${Math.abs(wrapped)}°${wrapped % 180 ? sides[Number(wrapped < 0)] : ""}`;
}

export const place = (lat, lon) => `${degrees(lat, "NS", 4)}, ${degrees(lon, "EW", 4)}`;

const DATE = { day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit", timeZone: "UTC" };
export const time = (iso) => `${new Date(iso).toLocaleString("en-GB", DATE)} UTC`.replaceAll(" ", "\u00a0");

export function bytes(size) {
  return size < 1e6 ? `${Math.ceil(size / 1e3)} kB` : `${(size / 1e6).toFixed(1)} MB`;
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function earthquake({ magnitude, description }) {
  const where = description.replace(/[\s,]+$/, "");
  return magnitude == null ? where : `M${magnitude.toFixed(1)} · ${where || "Earthquake"}`;
}

/** `rupture` is the job's rupture.geojson, if it has one. */
export function jobTitle(job, rupture) {
  if (rupture) return earthquake(rupture.features[0].properties);
  const names = job.layers.map((layer) => layer.description).join(", ");
  return names === "Value" ? "Map of station values" : names || "Map";
}
