// The lists of recent events and jobs. They follow the service, and can be searched.
import { request } from "./api.js";
import { copyButton, debounced, h, refill } from "./dom.js";
import { follow, isOpen, obstacle } from "./follow.js";
import { capital, count, earthquake, jobTitle, nameOf, time } from "./format.js";

const POLL_SECONDS = 3;

export const badge = (status) => status !== "succeeded" && h(`span.badge.${status}`, null, capital(status));

function row(address, title, badges, about, copyLabel) {
  return h("li", null,
    h("div", null, h("a", { href: address }, title), " ", badges,
      h("small", null, about.filter(Boolean).join(" · "))),
    copyButton(copyLabel, new URL(address, location).href, `${copyLabel}: ${title}`));
}

function eventRow(event) {
  const newest = event.versions.at(-1);
  const about = [earthquake(event) && event.id, `version ${newest.version}`, time(newest.created_at)];
  const status = event.withdrawn ? "withdrawn" : newest.status;
  return row(`#/events/${event.id}`, earthquake(event) || event.id, badge(status), about, "Link to latest");
}

function jobRow(job) {
  const isDoubted = job.notices.some(({ level }) => level === "severe");
  const badges = badge(job.status) || (isDoubted && h("span.badge.failed", null, "May be wrong"));
  return row(`#/jobs/${job.id}`, jobTitle(job), badges, [
    job.label !== jobTitle(job) && job.label,
    job.summary?.earthquake && job.layers.map(nameOf).join(", "),
    count(job.stations.used, "station"),
    job.summary?.cell_km && `${job.summary.cell_km}\u00a0km cells`,
    job.event && `${job.event.id} version ${job.event.version}`,
    time(job.created_at),
  ], "Copy link");
}

const KINDS = {
  events: { build: eventRow, none: "None yet. An event is an earthquake that is fetched or watched, and mapped anew as its data is revised." },
  jobs: { build: jobRow, none: "None yet. Each map that is made appears here." },
};

/** Both lists. With `full` they have a search and older pages, and otherwise a link to those. */
export class Lists {
  #full; #refresh;
  #search = h("input", { type: "search", maxlength: 200,
    placeholder: "Earthquake, label, file name or id", "aria-label": "Find an event or a job" });
  #workers = h("div.workers", { role: "status" });
  #parts = Object.keys(KINDS).map((kind) => ({ kind, pages: 1, rows: h("ul.rows"), foot: h("div.foot") }));

  constructor({ full }) {
    this.#full = full;
    const refreshSoon = debounced(() => this.#refresh());
    this.#search.addEventListener("input", () => {
      for (const part of this.#parts) part.pages = 1;
      refreshSoon();
    });
    this.element = h("div.lists", null, full && this.#search, this.#workers, this.#parts.map(({ kind, rows, foot }) =>
      h("section.card", { "aria-label": `Recent ${kind}` }, h("h2", null, `Recent ${kind}`), rows, foot)));
  }

  follow(signal) {
    this.#refresh = follow(signal, async () => {
      const [, jobs] = await Promise.all(this.#parts.map((part) => this.#load(part, signal)));
      const reason = jobs.some(isOpen) && (await obstacle(signal));
      refill(this.#workers, reason && h("p.notice", null, `Jobs are waiting. ${reason}`));
      return POLL_SECONDS;
    });
  }

  async #load(part, signal) {
    const { kind, rows, foot } = part, search = this.#search.value.trim(), items = [], damaged = [];
    let next = `/v1/${kind}?${new URLSearchParams({ limit: this.#full ? 20 : 4, ...(search && { search }) })}`;
    for (let page = 0; page < part.pages && next; page++) {
      const reply = await request(next, { signal });
      items.push(...reply[kind]);
      damaged.push(...(reply.damaged ?? []));
      next = reply.next;
    }
    const older = () => (part.pages++, this.#refresh());
    const more = this.#full
      ? h("button.small", { type: "button", onclick: older }, "Show older")
      : h("a", { href: "#/recent" }, `All ${kind}`);
    refill(rows, items.map(KINDS[kind].build), damaged.map((id) => row(`#/${kind}/${id}`, id, badge("damaged"), [], "Copy link")));
    refill(foot, next && more, !rows.children.length && h("p.hint", null, search ? "None matches." : KINDS[kind].none));
    return items;
  }
}

export function showRecent({ signal, memory, show }) {
  memory.lists ??= new Lists({ full: true });
  show(h("div.page.wide", null, h("h1", { tabindex: -1 }, "Recent events and jobs"), memory.lists.element), "Recent");
  memory.lists.follow(signal);
}
