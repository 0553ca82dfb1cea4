// A job's notices, each as loud as its level, and the offers to map it again in another way.
import { post } from "./api.js";
import { h } from "./dom.js";
import { actionButton } from "./progress.js";
import { inPageWords } from "./words.js";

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

/** A button that makes a new job from this one's files, with `changes` to its request, and shows it. */
function rerunButton(job, label, changes) {
  return actionButton("button.small", label, async () => {
    const address = location.hash, again = await post(`/v1/jobs/${job.id}/rerun`, changes);
    // The address's query has the measure and the layer, which the new map keeps.
    if (location.hash === address) location.hash = address.replace(/^[^?]*/, `#/jobs/${again.id}`);
  });
}

const offer = (words, button) => h("div.offer", null, h("span", null, words), button);
const hasNotice = (job, ...codes) => job.notices.some(({ code }) => codes.includes(code));

export function offerFeltReports(job) {
  return hasNotice(job, "felt_reports_left_out") &&
    offer("Felt reports were left out.", rerunButton(job, "Map with them", { station_file: { felt_reports: true } }));
}

/** Returns the line that names the stations which the request trusts, if it trusts any. */
export function trustedLine({ request }) {
  const trusted = request.ground_motion?.trusted_stations ?? [];
  if (trusted === "all") return h("p.hint.flag", null, "Every station is trusted, so none was set aside.");
  return trusted.length > 0 && h("p.hint.flag", null, `Trusted on request: ${trusted.join(", ")}`);
}

export function offerSetAside(job) {
  return hasNotice(job, "stations_set_aside", "many_stations_set_aside") &&
    offer("Some were set aside as broken.",
      rerunButton(job, "Map with all of them", { ground_motion: { trusted_stations: "all" } }));
}

/** The button that brings back one dropped station, beside those that were brought back before. */
export function restoreButton(job, { id, restorable }) {
  const trusted = job.request.ground_motion?.trusted_stations ?? [];
  return restorable && job.request.ground_motion &&
    rerunButton(job, "Map with this station",
      { ground_motion: { trusted_stations: [trusted === "all" ? [] : trusted, id].flat() } });
}
