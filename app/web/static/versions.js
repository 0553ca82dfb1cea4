// The versions of an event: which one to show, what to say about the others, and the controls.
import { request } from "./api.js";
import { h } from "./dom.js";
import { delayOf, isOpen } from "./follow.js";
import { count, time } from "./format.js";
import { badge } from "./lists.js";
import { versionLoss } from "./losses.js";

const FATES = {
  queued: "is not made yet",
  running: "is not made yet",
  failed: "failed",
  cancelled: "was cancelled",
  superseded: "was superseded by newer data before its map was made",
  removed: "was removed",
};

const mapped = (event) => event.versions.filter(({ status }) => status === "succeeded");

/** Returns the version that was asked for if it has a map, or else the latest map, or else the newest version. */
export function chooseVersion(event, wanted) {
  return mapped(event).find(({ version }) => version === wanted) ?? event.latest ?? event.versions.at(-1);
}

/** Resolves to sentences on how the version that is shown stands to the one asked for and to the newest. */
export async function versionNews(event, shown, wanted, signal) {
  const newest = event.versions.at(-1);
  const news = shown.notices.filter(({ level }) => level === "warning").map(({ text }) => text);
  if (Number.isInteger(wanted) && wanted !== shown.version) {
    const fate = FATES[event.versions.find(({ version }) => version === wanted)?.status] ?? "does not exist";
    news.unshift(`This link is to version ${wanted}, which ${fate}. The map below is version ${shown.version}.`);
  }
  if (newest.status === "failed" || isOpen(newest)) {
    const job = await request(`/v1/jobs/${newest.job}`, { signal });
    const delay = isOpen(job) && (await delayOf(job, signal));
    if (job.error) news.push(`Why version ${newest.version} failed: ${job.error.detail}`);
    else news.push(delay ? `Version ${newest.version} is not made yet. ${delay}` : `Version ${newest.version} is being made.`);
  } else if (newest.status !== "succeeded") {
    news.push(`Version ${newest.version} ${FATES[newest.status]}, so this map lacks the newest data.`);
  }
  return news;
}

/** `go` takes a version's number. */
export function stepper(event, shown, go) {
  const all = mapped(event), at = all.findIndex(({ job }) => job === shown.job), latest = all.at(-1) ?? shown;
  // Not `disabled`, which would drop the focus of someone who steps to the end by keyboard.
  const step = (to, label, sign) => all.length > 1 && h("button.small",
    { type: "button", "aria-label": label, "aria-disabled": String(!to), "data-version": to?.version,
      onclick: () => to && go(to.version) }, sign);
  return [
    step(all[at - 1], "Previous version", "‹"),
    shown.job === latest.job
      ? h("span.badge.live", null, `Version ${shown.version} · latest`)
      : h("span.badge.earlier", null, `Version ${shown.version} of ${latest.version}`),
    step(all[at + 1], "Next version", "›"),
    h("small", null, time(shown.created_at)),
  ];
}

export function versionRows(event, go) {
  return event.versions.toReversed().map((version) => {
    const name = `Version ${version.version}`;
    return h("li", null, h("div", null,
      version.status === "succeeded" ? h("button.link", { type: "button", onclick: () => go(version.version) }, name) : name,
      " ", badge(version.status),
      h("small", null, `${count(version.stations, "station")} · ${time(version.created_at)}`)),
    versionLoss(event, version));
  });
}
