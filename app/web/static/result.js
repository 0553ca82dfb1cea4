// The view of a job, and that of an event, which follows its latest version.
import { isOpen, passes, pause, Problem, request } from "./api.js";
import { details, showWarnings } from "./details.js";
import { copyButton, fill, h } from "./dom.js";
import { count, earthquake, jobTitle, time } from "./format.js";
import { badge } from "./lists.js";
import { Progress } from "./progress.js";
import { Viewer } from "./viewer.js";

const POLL_SECONDS = 2;

async function ended(view, id, signal) {
  const job = await request(`/v1/jobs/${id}`, { signal });
  if (!isOpen(job)) return job;
  const progress = new Progress("");
  fill(view, h("div.page.single", null, h("h1", null, "Making the map"), h("div.card", null, progress.element)));
  return progress.follow(job, signal);
}

const failure = (job) => new Problem(job.error ?? { status: 409, detail: "The job was cancelled." });

/** Shows a job that has succeeded. `before` is the viewer whose place and layer it takes over. */
async function present(view, job, signal, { about, notices, versions, before } = {}) {
  const [stations, rupture] = await Promise.all(["stations.geojson", "rupture.geojson"].map(
    (name) => job.outputs[name] && request(job.outputs[name], { signal })));
  const title = jobTitle(job, rupture);
  const viewer = new Viewer(job, stations, rupture, before?.state);
  const warnings = job.warnings.length > 0 &&
    h("button.small.caution", { type: "button", onclick: showWarnings }, count(job.warnings.length, "warning"));
  before?.remove();
  signal.addEventListener("abort", () => viewer.remove());
  document.title = `${title} · cesim`;
  fill(view, h("div.result", null,
    h("header.heading", null,
      h("div", null,
        h("h1", { tabindex: -1 }, title, " ",
          rupture?.features[0].properties.id === "synthetic" && h("span.badge.synthetic", null, "Synthetic data")),
        h("p.hint", null, about, [
          count(job.stations.used, "station"),
          count(job.request.realizations, "realization"),
          `made\u00a0${time(job.ended_at)}`,
        ].join(" · "))),
      h("div.actions", null, warnings, copyButton("Copy link", location.href), viewer.figureLink),
      notices),
    viewer.element,
    details(job, stations, rupture, viewer, versions)));
  await viewer.start();
  return viewer;
}

export async function showJob(view, id, signal) {
  const job = await ended(view, id, signal);
  if (job.status !== "succeeded") throw failure(job);
  const notices = job.event && h("div.notices", null, h("p.notice", null,
    `This is version ${job.event.version} of the event ${job.event.id}, and will not change. `,
    h("a", { href: `#/events/${job.event.id}` }, "Follow the latest version")));
  await present(view, job, signal, { notices });
}

function versionRow({ version, job, stations, created_at: created, status }) {
  const name = `Version ${version}`;
  return h("li", null, h("div", null,
    status === "succeeded" ? h("a", { href: `#/jobs/${job}` }, name) : name, " ", badge(status),
    h("small", null, `${count(stations, "station")} · ${time(created)}`)));
}

async function newsOf(event, signal) {
  const newest = event.versions.at(-1), news = [...event.latest.warnings];
  if (event.withdrawn) news.push("USGS has withdrawn this event or its ShakeMap. This map may be wrong.");
  if (isOpen(newest)) news.push(`Version ${newest.version} is being made, and will replace this map.`);
  else if (newest.status === "failed") {
    const { error } = await request(`/v1/jobs/${newest.job}`, { signal });
    news.push(`Version ${newest.version} failed, so this map is out of date. ${error?.detail ?? ""}`);
  } else if (newest.job !== event.latest.job) {
    news.push(`Version ${newest.version} was ${newest.status}, so this map lacks the newest data.`);
  }
  return news;
}

export async function showEvent(view, id, signal) {
  const path = `/v1/events/${id}`;
  let event = await request(path, { signal });
  while (!event.latest) {
    const job = await ended(view, event.versions.at(-1).job, signal);
    event = await request(path, { signal });
    if (!event.latest && event.versions.at(-1).job === job.id) throw failure(job);
  }
  const notices = h("div.notices", { role: "status" }), versions = h("ul.rows");
  const announce = (news) => fill(notices, news.map((text) => h("p.notice", null, text)));
  let viewer, shown, seen;

  async function update() {
    if (JSON.stringify(event) === seen) return;
    if (!event.latest) throw new Problem({ status: 404, detail: "The event’s maps were removed." });
    if (event.latest.job !== shown) {
      const job = await request(`/v1/jobs/${event.latest.job}`, { signal });
      const about = [h("span.badge.live", null, `Version ${event.latest.version} · latest`), ` ${event.id} · `];
      viewer = await present(view, job, signal, { about, notices, versions, before: viewer });
      document.title = `${earthquake(event) || event.id} · cesim`;
      shown = job.id;
    }
    announce(await newsOf(event, signal));
    fill(versions, event.versions.toReversed().map(versionRow));
    seen = JSON.stringify(event);
  }

  async function follow() {
    while (!signal.aborted) {
      await pause(POLL_SECONDS);
      if (document.hidden) continue;
      try {
        event = await request(path, { signal });
        await update();
      } catch (error) {
        seen = null;
        announce([`${error.message} This map may be out of date.`]);
        if (!passes(error)) return;
      }
    }
  }

  await update();
  follow();
}
