// The model options, as a table. A field's key is its key in the request.
import { components, exports, models } from "./offered.js";

export const MEASURES = ["PGA", "PGV", "MMI", "SA(0.3)", "SA(1.0)", "SA(3.0)"];
export const CORRELATIONS = {
  learned: "Learned from the stations",
  "loth-baker-2013": "Loth and Baker (2013)",
  "jayaram-baker-2009": "Jayaram and Baker (2009)",
  fitted: "Fitted to the stations",
};
export const TRANSFORMS = { log: "Logarithm", normal_score: "Normal scores" };
// A shaking map gets exceedance layers unless told otherwise: light, strong and severe shaking.
export const THRESHOLDS = { thresholds: [0.02, 0.1, 0.3], "thresholds.PGV": [2, 10, 30], "thresholds.MMI": [4, 6, 8] };

// A field has a key, a label, a kind, and the words that stand for its default. It may have choices.
const field = (kind) => (key, label, blank = "", values = null) =>
  ({ kind, key, label, blank, values: values?.map((value) => (Array.isArray(value) ? value : [value, value])) });
const [text, number, numbers, ids, pairs, flag, ticks, json] =
  ["text", "number", "numbers", "ids", "pairs", "flag", "ticks", "json"].map(field);
const fileFields = (group, file) => [
  text(`${group}.decimal`, `Decimal mark of the ${file}`, "As in the file", [[".", "Point"], [",", "Comma"]]),
  text(`${group}.encoding`, `Encoding of the ${file}`, "UTF-8"),
  text(`${group}.sheet`, `Sheet of the ${file}`),
];
// A group has a key, a label, a hint and its fields.
export const GROUPS = [
  ["ground_motion", "Shaking", "", [
    ticks("ground_motion.imts", "Measures", "PGA", MEASURES),
    text("ground_motion.prior.model", "Prior", "From the files",
      [["auto", "Models that suit it"], ["shakemap", "The official ShakeMap"], ["raster", "A prior raster"], ...models]),
    number("ground_motion.prior.vs30", "Vs30 where unknown (m/s)", "As at the stations"),
    text("ground_motion.correlation", "Correlation", "As suits the prior", Object.entries(CORRELATIONS)),
    text("ground_motion.gmice", "Scale of intensity", "Modified Mercalli",
      [["faenza-michelini-2010", "MCS (Faenza and Michelini, 2010)"]]),
    text("ground_motion.component", "Horizontal component", "As at the stations", components),
    ids("ground_motion.trusted_stations", "Stations to trust", "Ids with commas, or all")]],
  ["origin", "Origin", "Each filled field overrides the rupture file", [
    number("origin.magnitude", "Magnitude"),
    text("origin.magnitude_type", "Type of magnitude", "Mw"),
    number("origin.lat", "Latitude"),
    number("origin.lon", "Longitude"),
    number("origin.depth_km", "Depth (km)", "From the file, or 10"),
    number("origin.strike", "Strike (°)", "Unknown"),
    number("origin.dip", "Dip (°)", "Unknown"),
    number("origin.rake", "Rake (°)", "Unknown"),
    text("origin.setting", "Tectonic setting", "Unknown",
      [["crustal", "Active crust"], ["interface", "Subduction interface"],
        ["slab", "Within a slab"], ["stable", "Stable crust"]])]],
  ["outputs", "Outputs", "", [
    numbers("thresholds", "Thresholds (g, or as the values)"),
    numbers("thresholds.PGV", "Thresholds of PGV (cm/s)"),
    numbers("thresholds.MMI", "Thresholds of MMI"),
    number("realizations", "Realizations", "100"),
    text("seed", "Seed", "Random"),
    text("label", "Label", "To find the job by"),
    ticks("exports", "Exports", "the usual ones for assets",
      Object.entries(exports).map(([name, { title }]) => [name, title]))]],
  ["grid", "Grid", "", [
    numbers("grid.bounds", "West, south, east, north", "Around the data"),
    number("grid.spacing", "Cell size (degrees, or CRS units)", "Automatic"),
    text("grid.crs", "CRS", "EPSG:4326, or local"),
    text("grid.units", "Units of a local plane", "As in the file", ["m", "km"])]],
  ["fit", "Values other than shaking", "", [
    text("transform", "Transform, for skewed values", "None", Object.entries(TRANSFORMS)),
    text("fit.model", "Family to fit", "Exponential", [["spherical", "Spherical"], ["wendland", "Wendland"]]),
    text("fit.anisotropy", "Anisotropy", "None", [["fitted", "Fit it"]]),
    text("fit.nugget", "The fitted nugget is", "Error of the readings", [["microscale", "Part of the map"]])]],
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
    ...fileFields("station_file", "stations"), ...fileFields("site_file", "assets"),
    text("zone_file.sheet", "Layer of the zones")]],
];
export const COLUMN_FIELD = text("station_file.value_column", "Column to map", "Choose…", []);
export const MORE_FIELD = json("more", "Any other request keys, as JSON", '{"trend": "linear"}');
export const FIELDS = [COLUMN_FIELD, ...GROUPS.flatMap((group) => group[3]), MORE_FIELD];

/** The page's name for each key of a request that has a control or a group of them. */
export const LABELS = new Map([...GROUPS.map(([key, label]) => [key, label]), ...FIELDS.map(({ key, label }) => [key, label])]);
