// A job's files, grouped by what they are for.
import { h } from "./dom.js";
import { nameOf } from "./format.js";
import { LOSS_FILES } from "./losses.js";
import { exports } from "./offered.js";

const GROUPS = {
  "For a report": {
    "towns.csv": "Towns",
    "zones.csv": "Zones",
    "people.csv": "People by intensity",
    "sites_summary.csv": "Assets",
    "exceedance_area.csv": "Areas exceeded",
    "sites_exceedance.csv": "Assets exceeded",
    "sites_dropped.csv": "Assets off the map",
  },
  "Losses and damage": LOSS_FILES,
  "For a GIS": {
    "median.tif": "Median",
    "mean.tif": "Mean{log}",
    "se.tif": "Standard error{log}",
    "p05.tif": "5% quantile",
    "p95.tif": "95% quantile",
    "exceedance.tif": "Exceedance",
    "quantiles.tif": "Quantiles",
    "contours.geojson": "Contours",
    "zones.geojson": "Zones’ outlines",
    "stations.geojson": "Stations",
    "rupture.geojson": "Rupture",
  },
  "For a loss model": {
    "sites.parquet": "Draws at assets",
    "zones.parquet": "Draws by zone",
    "realizations.tif": "Realizations{log}",
    ...Object.assign({}, ...Object.values(exports).map(({ labels }) => labels)),
  },
  "For checking the model": {
    "variogram.csv": "Variogram’s bins",
    "variogram.png": "Variogram’s picture",
  },
  "For checking the realizations": {
    "ensemble_mean.tif": "Their mean",
    "ensemble_se.tif": "Their spread",
    "ensemble_exceedance.tif": "Their exceedance",
  },
};

export function downloads(job, layer) {
  const others = job.layers.filter((other) => other !== layer).map((other) => other.prefix);
  const left = new Set(Object.keys(job.outputs).filter((name) => !others.some((prefix) => name.startsWith(prefix))));
  const link = (label, name, href = job.outputs[name]) => h("li", null, h("a", { href, download: name, title: name },
    h("span", null, label), " ", h("small", null, name.slice(name.lastIndexOf(".")))));
  const group = (title, links) => links.length > 0 && [h("h3", null, title), h("ul.downloads", null, links)];
  const groups = Object.entries(GROUPS).map(([title, labels]) => [title, Object.entries(labels).flatMap(([kind, label]) => {
    const name = [layer.prefix + kind, kind].find((known) => left.delete(known));
    return name ? [link(label.replace("{log}", layer.logarithmic ? " (ln)" : ""), name)] : [];
  })]);
  const figure = `/v1/jobs/${job.id}/map.png?measure=${encodeURIComponent(layer.name)}`;
  groups[0][1].unshift(link("Report figure", `${layer.prefix}map.png`, figure));
  return [
    groups.map(([title, links]) => group(title, links)),
    group("Other", [...left].map((name) => link(name, name))),
    others.length > 0 && h("p.hint", null, `The rasters are of ${nameOf(layer)}. Choose another measure for its files.`),
  ];
}
