// The view of a job or an event. It follows the service, and shows progress, a failure or a map.
import { headline } from "./answer.js";
import { Problem, request } from "./api.js";
import { details, showWarnings } from "./details.js";
import { copyButton, h, refill } from "./dom.js";
import { delayOf, follow, isOpen } from "./follow.js";
import { count, jobTitle, number, time } from "./format.js";
import { lossHeadline } from "./losses.js";
import { banner, cautions, noticesOf, offerFeltReports, trustedLine } from "./notices.js";
import { failurePage, progressPage } from "./progress.js";
import { chooseVersion, stepper, versionNews, versionRows } from "./versions.js";
import { Viewer, viewFromQuery } from "./viewer.js";
import { inPageWords } from "./words.js";

const PROGRESS_WAIT = { Prefer: "wait=0.4" }; // The reply comes as soon as the job ends.
const POLL_SECONDS = { open: 0.05, event: 2, job: 5 };

/** `target` has the address's `kind`, `id` and `query`, and the `version` of an event if it names one. */
export function showResult(visit, target) {
  const { signal, memory } = visit;
  let screen = null; // What is shown: its `key` and `element`, and how to `update` it.
  let latestVersion, delay = { text: "", askedAt: Date.now() };

  async function read() {
    const event = target.kind === "events" && (await request(`/v1/events/${target.id}`, { signal }));
    latestVersion = event.latest?.version;
    const version = event && chooseVersion(event, target.version);
    const job = await request(`/v1/jobs/${event ? version.job : target.id}`, { signal, headers: PROGRESS_WAIT });
    if (isOpen(job)) {
      const isDue = Date.now() - delay.askedAt > 1000 * POLL_SECONDS.event;
      if (isDue) delay = { text: await delayOf(job, signal), askedAt: Date.now() };
      return { job, delay: delay.text };
    }
    if (!event || job.status !== "succeeded") return { job, news: [] };
    if (isOpen(version)) return read(); // The job has ended since the event was read.
    const news = await versionNews(event, version, target.version, signal);
    // An earlier version takes the latest one's colours. Shaking has one scale anyway.
    const isEarlier = event.latest && event.latest.job !== job.id && !job.request.ground_motion;
    const latest = isEarlier && (await request(`/v1/jobs/${event.latest.job}`, { signal }));
    return { job, event, version, news, scaleFrom: latest && !latest.request.ground_motion && latest.id };
  }

  function replace(key, next, title) {
    screen?.viewer?.remove();
    screen?.element.remove();
    screen = { key, ...next };
    visit.show(screen.element, title);
  }

  function fail(reason, known) {
    if (screen?.key === reason) return;
    replace(reason, { element: failurePage(reason, { ...known, cameFromForm: visit.cameFromForm }) }, "No map");
  }

  async function step() {
    let state;
    try {
      state = await read();
    } catch (error) {
      if (!(error instanceof Problem) || error.passes || error.status === 401) throw error;
      const noun = target.kind === "jobs" ? "job" : "event";
      const gone = `This ${noun} has no map here. It was deleted, has expired, or never existed.`;
      fail(error.status === 404 ? gone : error.message, { deletable: error.status === 409 && target });
      return POLL_SECONDS.job;
    }
    const { job } = state, key = [job.id, isOpen(job), state.scaleFrom].join();
    if (!isOpen(job) && job.status !== "succeeded") {
      fail(job.error?.detail ?? "The job was cancelled.", { deletable: target, event: target.kind === "jobs" && job.event });
    } else if (screen?.key !== key && isOpen(job)) replace(key, progressPage(job.id), "Making the map");
    else if (screen?.key !== key) await showMap(key, state);
    screen.update?.(state);
    if (isOpen(job)) return POLL_SECONDS.open;
    return job.event ? POLL_SECONDS.event : POLL_SECONDS.job;
  }

  /** A map that follows another takes over its view, and stays out of sight until it is drawn. */
  async function showMap(key, state) {
    const { job } = state, before = screen?.viewer && screen;
    const [stations, rupture] = await Promise.all(["stations.geojson", "rupture.geojson"].map(
      (name) => job.outputs[name] && request(job.outputs[name], { signal })));
    const view = before?.viewer.state ?? memory.view ?? viewFromQuery(target.query);
    const viewer = new Viewer(job, stations, rupture, view, state.scaleFrom, writeAddress);
    const next = { key, viewer, ...mapPage(state, stations, rupture, viewer, target, goToVersion) };
    next.update(state);
    if (!before) {
      replace(key, next, jobTitle(job, rupture));
      return viewer.start();
    }
    next.element.classList.add("arriving");
    before.element.after(next.element);
    await viewer.start();
    if (signal.aborted) return viewer.remove();
    const focused = document.activeElement.closest(".version button")?.ariaLabel;
    for (const { dataset, open } of before.element.querySelectorAll("[data-section]")) {
      next.element.querySelector(`[data-section="${dataset.section}"]`)?.toggleAttribute("open", open);
    }
    next.element.querySelector(".panel").scrollTop = before.element.querySelector(".panel").scrollTop;
    before.viewer.remove();
    before.element.remove();
    next.element.classList.remove("arriving");
    next.element.querySelector(`.version [aria-label="${focused}"]`)?.focus();
    document.title = `${jobTitle(job, rupture)} · cesim`;
    screen = next;
  }

  /** The address keeps the version, the measure and the layer, so that a reload shows the same. */
  function writeAddress(query = screen.viewer.query()) {
    if (!signal.aborted) history.replaceState(history.state, "", addressOf(target, query));
  }

  /** A step to the latest version makes the view follow the latest again. */
  function goToVersion(version) {
    target.version = version === latestVersion ? undefined : version;
    writeAddress();
    refresh();
  }

  signal.addEventListener("abort", () => {
    memory.view = screen?.viewer?.state;
    screen?.viewer?.remove();
  });
  const refresh = follow(signal, step);
}

function addressOf({ kind, id, version }, query) {
  return `#/${kind}/${id}${version ? `/${version}` : ""}${query.size ? `?${query}` : ""}`;
}

function mapPage({ job, event, version }, stations, rupture, viewer, target, goToVersion) {
  const banners = h("div.banners", { role: "status" }), above = h("div.version"), versions = event && h("ul.rows");
  const link = (address, query) => () => new URL(addressOf(address, query()), location).href;
  const links = [
    copyButton("Copy link", link({ ...target, version: version?.version }, () => viewer.query({ withPlace: true }))),
    event && copyButton("Copy link to the latest", link({ ...target, version: null }, () => viewer.query())),
  ];
  const panel = h("aside.panel", { "aria-label": "About this map" },
    heading(job, rupture, viewer, above, links), details(job, stations, rupture, viewer, versions, target));
  function update(state) {
    refill(banners,
      banner(state.job),
      [...cautions(job), ...state.news].map((text) => h("p.notice", null, inPageWords(text))));
    if (event) {
      refill(above, stepper(state.event, version, goToVersion));
      refill(versions, versionRows(state.event, goToVersion));
    } else if (job.event) {
      refill(above, h("span", null, `Version ${job.event.version} of ${job.event.id}.`),
        h("a", { href: `#/events/${job.event.id}` }, "Follow the latest version"));
    }
  }
  return { element: h("div.result", null, banners, panel, viewer.element), update };
}

function heading(job, rupture, viewer, above, links) {
  const quake = job.summary?.earthquake ?? rupture?.features[0].properties;
  const warnings = noticesOf(job, "warning").length;
  const about = [quake && job.label, quake?.time && time(quake.time), quake && `${number(quake.depth_km, 2)}\u00a0km deep`];
  return h("header.heading", null,
    above,
    h("h1", { tabindex: -1 }, jobTitle(job, rupture), " ",
      quake?.id === "synthetic" && h("span.badge.synthetic", null, "Synthetic data")),
    h("button.skip", { type: "button" }, "Skip to the map’s controls"),
    h("p.hint", null, [...about, count(job.stations.used, "station")].filter(Boolean).join(" · ")),
    trustedLine(job),
    lossHeadline(job),
    viewer.ofMeasure((layer, scale) => headline(job, layer, scale, viewer)),
    offerFeltReports(job),
    h("div.actions", null, viewer.figureLink, links,
      warnings > 0 && h("button.small.caution", { type: "button", onclick: showWarnings }, count(warnings, "warning"))));
}
