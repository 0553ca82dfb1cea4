// The command that repeats a job.
import { stringify } from "./api.js";
import { copyButton, h } from "./dom.js";
import { keysOn } from "./offered.js";

export const EXAMPLE = [["stations", "synthetic-stations.csv"], ["rupture", "synthetic-rupture.json"]];
const SHAPEFILE = ["shp", "shx", "dbf", "prj"];

const forShell = (text) => (/^[\w@%=:./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
// In curl's -F, a comma or a semicolon ends a file's name unless it is in double quotes.
const forCurl = (name) => (/^\w[\w.-]*$/.test(name) ? name : `"${name.replace(/["\\]/g, "\\$&")}"`);

function standIns(job) {
  const listed = job.stations.read && !job.files.includes("stations");
  const parts = listed ? ["stations", ...job.files] : job.files;
  return parts.map((part, k) => [part, `${part.toUpperCase()}_FILE${parts.indexOf(part) < k ? `_${k + 1}` : ""}`]);
}

/** As [part, name], if the job knows every file's name. A zip or a shapefile goes as it came. */
function named({ inputs = [] }) {
  const read = inputs.filter(({ role }) => role && role !== "request");
  if (!read.length || read.some(({ name }) => !name)) return null;
  const pairs = read.flatMap(({ role, name }) => {
    const [zip] = name.match(/^.*?\.zip(?=\/)/i) ?? [];
    if (zip) return [["files", zip]];
    return /\.shp$/.test(name) ? SHAPEFILE.map((ending) => ["files", name.slice(0, -3) + ending]) : [[role, name]];
  });
  return [...new Map(pairs.map((pair) => [String(pair), pair])).values()];
}

export function repeatSection(job, stations, rupture) {
  const isExample = rupture?.features[0].properties.id === "synthetic" && job.files.length === 2 &&
    stations.features[0]?.properties.id === "SYN000";
  const known = named(job) ?? (isExample ? EXAMPLE : null);
  const files = known ?? standIns(job);
  const { webhook, ...options } = job.request; // A repeat must not call the sender's webhook.
  const fetches = isExample && String(files) === String(EXAMPLE)
    ? files.map(([, name]) => `curl -O ${forShell(`${location.origin}/example/${name}`)}\n`) : [];
  const command = fetches.join("") + [
    `curl ${forShell(`${location.origin}/v1/jobs`)}`,
    "-H 'Prefer: wait=120'",
    ...(keysOn ? ['-H "Authorization: Bearer $CESIM_KEY"'] : []),
    ...files.map(([part, name]) => `-F ${forShell(`${part}=@${forCurl(name)}`)}`),
    `--form-string ${forShell(`request=${stringify(options)}`)}`,
  ].join(" \\\n  ");
  const note = known || !files.length
    ? "The request has every default and the seed filled in."
    : "The file names are stand-ins: use the files that the job was made from.";
  return [
    h("pre", { id: "curl", tabindex: 0, "aria-label": "curl command" }, command),
    h("div.actions", null, copyButton("Copy", command, "Copy the command"), h("span.hint", null, note)),
  ];
}
