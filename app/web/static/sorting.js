// Guesses which part of a request a file is. The page shows the guess, and the user can change it.

export const PARTS = {
  stations: "Stations",
  rupture: "Rupture or origin",
  shakemap_grid: "ShakeMap grid",
  shakemap_uncertainty: "ShakeMap uncertainty",
  sites: "Sites",
  vs30: "Vs30 raster",
  prior: "Prior raster",
  covariates: "Covariates raster",
  request: "Request options",
  "": "Do not send",
};

const HEAD_BYTES = 65536;
const SITE_COLUMN = /^((custom|site|asset)?(id|name)|lon\w*|lng|lat\w*|x|y|easting|northing|vs30\w*)$/;
const REQUEST_KEY = /"(realizations|ground_motion|covariance|thresholds|station_file|grid|seed)"\s*:/;

export async function partOf(file) {
  const name = file.name.toLowerCase();
  const head = await file.slice(0, HEAD_BYTES).text();
  if (/^(II[*+]\0|MM\0[*+])/.test(head) || /\.tiff?\b/.test(name)) {
    return /vs_?30/.test(name) ? "vs30" : /covariate/.test(name) ? "covariates" : "prior";
  }
  if (/\.(png|jpe?g|pdf|kmz)$/.test(name)) return "";
  if (/^(PK\x03|\x1f)/.test(head)) return byName(name);
  if (/^\s*</.test(head)) return ofXml(head) ?? byName(name);
  if (/^\s*[{[]/.test(head)) return ofJson(head) ?? byName(name);
  const columns = head.split(/[\r\n]/)[0].toLowerCase().split(/[,;\t]/);
  const placesOnly = columns.every((column) => SITE_COLUMN.test(column.replace(/[\W_]/g, "")));
  return placesOnly ? "sites" : byName(name);
}

function ofXml(head) {
  if (head.includes("<shakemap_grid")) {
    return /name="(PGA|MMI)"/.test(head) ? "shakemap_grid" : "shakemap_uncertainty";
  }
  if (head.includes("<stationlist")) return "stations";
  return head.includes("<earthquake") ? "rupture" : null;
}

function ofJson(head) {
  if (/"(station_type|channels)"\s*:/.test(head)) return "stations";
  if (/"metadata"\s*:/.test(head) && /"mag"\s*:/.test(head)) return "rupture";
  // A ShakeMap's contours and info.json, which come along when its whole folder is dropped.
  if (/"MultiLineString"|"event_information"/.test(head)) return "";
  return !head.includes('"features"') && REQUEST_KEY.test(head) ? "request" : null;
}

function byName(name) {
  if (/station/.test(name)) return "stations";
  if (/uncertainty/.test(name)) return "shakemap_uncertainty";
  if (/^grid\.|grid.*\.xml/.test(name)) return "shakemap_grid";
  if (/rupture|event\.xml/.test(name)) return "rupture";
  return /(^|[^a-z])(sites?|assets?|exposure)([^a-z]|$)/.test(name) ? "sites" : "stations";
}
