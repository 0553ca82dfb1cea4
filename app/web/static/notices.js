// A job's notices, each as loud as its level, and the offers to map it again in another way.
import { post } from "./api.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { actionButton } from "./progress.js";
import { inPageWords } from "./words.js";

const COARSE_KM = 6; // Default cells are smaller, even for the greatest earthquakes.

export const noticesOf = (job, level) => job.notices.filter((notice) => notice.level === level);

/** Returns one red banner with all the job's severe notices, if it has any. */
export function banner(job) {
  const causes = noticesOf(job, "severe").map(({ text }) => h("span", null, " ", inPageWords(text)));
  return causes.length > 0 && h("p.banner", { role: "alert" }, h("b", null, "This map may be wrong."), causes);
}

export function noticeList(job, level) {
  const items = noticesOf(job, level).map(({ text }) => h("li", null, inPageWords(text)));
  return h(level === "info" ? "ul.notes" : "ul.warnings", null, items);
}

/** Returns the sentence on cells that are too large for towns and the peak, if they are. */
export const coarseCells = (km) => km > COARSE_KM &&
  `Cells are ${km} km wide. The peak and the towns take their cell’s value, which may be far from their own.`;

/** Returns the lines, short of severe, that change how the whole map is to be read. */
export function cautions(job) {
  const textOf = (code) => job.notices.find((notice) => notice.code === code)?.text;
  return [
    textOf("no_stations") && `No station was used. ${textOf("no_stations")}`,
    textOf("stations_off_map"),
    coarseCells(job.summary?.cell_km),
  ].filter(Boolean);
}

/** Makes a new job from this one's files, with `changes` to its request, and shows it. */
export async function rerun(job, changes) {
  const address = location.hash, again = await post(`/v1/jobs/${job.id}/rerun`, changes);
  // The address's query has the measure and the layer, which the new map keeps.
  if (location.hash === address) location.hash = address.replace(/^[^?]*/, `#/jobs/${again.id}`);
}

const rerunButton = (job, label, changes) => actionButton("button.small", label, () => rerun(job, changes));

const offer = (words, button) => h("div.offer", null, h("span", null, words), button);

export function offerFeltReports(job) {
  return job.notices.some(({ code }) => code === "felt_reports_left_out") &&
    offer("Felt reports were left out.", rerunButton(job, "Map with them", { station_file: { felt_reports: true } }));
}

/** Returns the line that names the stations which the request trusts, if it trusts any. */
export function trustedLine({ request }) {
  const trusted = request.ground_motion?.trusted_stations ?? [];
  if (trusted === "all") return h("p.hint.flag", null, "Every station is trusted, so none was set aside.");
  return trusted.length > 0 && h("p.hint.flag", null, `Trusted on request: ${trusted.join(", ")}`);
}

/** Returns a button that brings back the stations with these ids, beside those that were brought back before. */
function trustButton(job, label, ids) {
  const motion = job.request.ground_motion, trusted = motion?.trusted_stations ?? [];
  // A list would replace "all", and so set aside the stations that it keeps.
  if (!motion || trusted === "all") return null;
  return rerunButton(job, label, { ground_motion: { trusted_stations: [...trusted, ...ids] } });
}

export const restoreButton = (job, { id, restorable }) => restorable && trustButton(job, "Map with this station", [id]);

export const setAsideIds = (job) => job.stations.dropped.filter((station) => station.set_aside).map(({ id }) => id);

export function offerSetAside(job) {
  const ids = setAsideIds(job);
  return ids.length > 1 &&
    offer(`${count(ids.length, "station")} look broken.`, trustButton(job, `Map with the ${ids.length} set aside`, ids));
}
