// The start view: files, an event's id or the example become a job.
import { post, Problem, request, stringify } from "./api.js";
import { EXAMPLE } from "./curl.js";
import { byId, debounced, fill, h } from "./dom.js";
import { clearFaults, listFaults, markFaults, withLinks } from "./faults.js";
import { Files, formOf } from "./files.js";
import { retry } from "./follow.js";
import { count, earthquake, nameOf, place } from "./format.js";
import { Lists } from "./lists.js";
import { coarseCells } from "./notices.js";
import { sources } from "./offered.js";
import { Options } from "./options.js";
import { progressBar } from "./progress.js";

const PLAN_AFTER_MS = 500; // Each plan uploads the files, so it waits for a pause in the typing.

/** Shows the form of this entry of the history, and returns it. `complaint` says what was wrong with the link. */
export function showStart({ signal, memory, show }, complaint) {
  const draft = (memory.draft ??= new Draft(complaint));
  show(draft.element);
  draft.lists.follow(signal);
  return draft;
}

/** Everything that the user has given for one map. A new map is a new draft. */
class Draft {
  element = byId("start-template").content.firstElementChild.cloneNode(true);
  lists = new Lists({ full: false });
  #form = this.#part("files-form");
  #outlook = this.#part("outlook");
  #files = new Files(() => this.#edited({ now: true }));
  #options = new Options(this.#form, () => this.#edited({ now: true }));
  #base = {}; // The keys of a request among the files.
  #planning = null; // The newest request for a plan: its `controller`, and `done`, which resolves to its error, if any.
  #planSoon = debounced(() => this.#plan(), PLAN_AFTER_MS);

  constructor(complaint) {
    if (complaint) this.element.prepend(h("p.notice.intro", { role: "alert" }, complaint));
    this.#outlook.before(this.#files.element, this.#options.column);
    this.#outlook.after(...this.#options.elements);
    this.#part("sources").after(this.lists.element);
    this.#options.restore(history.state.options ?? []);
    this.#describe();
    this.#form.addEventListener("input", ({ target }) => target.name && this.#edited({ now: false }));
    this.#part("picker").addEventListener("change", ({ target }) => {
      this.take([...target.files].map((file) => ({ file, name: file.name })));
      target.value = "";
    });
    this.#form.addEventListener("submit", (event) =>
      this.#attempt(event, this.#form, "Sending and checking the files", () => this.#submit()));
    this.#part("example").addEventListener("click", (event) =>
      this.#attempt(event, this.#part("example-note"), "Sending the synthetic earthquake", () => this.#submitExample()));
    const fetching = this.#part("fetch-form"), example = sources.find((source) => source.example)?.example;
    this.#part("event-sources").append(
      new Intl.ListFormat("en", { type: "disjunction" }).format(sources.map(({ title }) => title)));
    this.#part("event-id").placeholder = example ? `Event id, such as ${example}` : "Event id";
    fetching.hidden = !sources.length;
    fetching.addEventListener("submit", (event) =>
      this.#attempt(event, fetching, "Fetching the event", () => this.#fetchEvent()));
  }

  #part(id) {
    return this.element.querySelector(`#${id}`);
  }

  /** Adds files, or a promise of them. */
  async take(files) {
    try {
      await this.#files.add(await files);
    } catch {
      markFaults(this.#form, new Error("What was dropped cannot be read."), this.#form);
    }
  }

  #edited({ now }) {
    clearFaults(this.element);
    this.#describe();
    // The files cannot outlast a reload, but the options can.
    if (this.element.isConnected) history.replaceState({ ...history.state, options: this.#options.saved }, "");
    this.#outlook.ariaBusy = "true";
    if (now) this.#plan();
    else this.#planSoon();
  }

  #describe() {
    const shaking = this.#files.implyShaking || this.#options.askForShaking ||
      Boolean(this.#base.ground_motion || this.#base.origin);
    const tables = this.#files.found.filter(({ role, choices: open }) => role === "stations" || open.includes("stations"));
    // While the service has not told, the menu stays as it is, so that the user's choice is not lost.
    if (shaking || this.#files.found.length || !this.#files.parts.length) {
      this.#options.offerColumns(shaking ? [] : [...new Set(tables.flatMap(({ columns = [] }) => columns))]);
    }
    this.#options.describe(this.#base, { shaking });
  }

  #request(usual) {
    return stringify(this.#options.read(this.#base, { shaking: this.#files.implyShaking, usual }));
  }

  /** Asks the service what it would do with the files and the options, and shows its answer under the files. */
  #plan() {
    this.#planSoon.cancel();
    this.#planning?.controller.abort();
    const controller = new AbortController(), { signal } = controller;
    const show = (content) => {
      if (signal.aborted) return;
      fill(this.#outlook, content);
      this.#outlook.ariaBusy = null;
    };
    const done = this.#askForPlan(signal).then(show, (error) => {
      show(error.passes
        ? retry("The files are not checked yet.", error, () => this.#plan())
        : h("div.flag", null, listFaults(this.#form, error)));
      return error;
    });
    this.#planning = { controller, done };
  }

  async #askForPlan(signal) {
    await this.#files.refresh();
    const ask = (options) => request("/v1/files/plan", { method: "POST", body: formOf(options, this.#files.parts), signal });
    const learn = (reply) => {
      signal.throwIfAborted();
      this.#base = reply?.request_file ?? {};
      this.#files.recognise(reply?.files);
      this.#describe();
    };
    if (!this.#files.parts.length) {
      learn({ files: [] });
      if (!/"origin"/.test(this.#request(false))) return null;
    }
    let sent, reply;
    try {
      reply = await ask((sent = this.#request(false)));
    } catch (error) {
      if (error.passes || signal.aborted) throw error;
      // The options may be at fault. Without them the service can still tell the files apart.
      learn(await ask("{}").catch(() => null));
      throw error;
    }
    learn(reply);
    // The files can change what the options mean, as a request file's thresholds do.
    if (this.#request(false) !== sent) return this.#askForPlan(signal);
    if (reply.problem) throw new Problem(reply.problem);
    return outlookOf(reply, this.#form);
  }

  /** Runs `work`, which resolves to the address to go to. Its progress and stray errors appear in `where`. */
  async #attempt(event, where, label, work) {
    event.preventDefault();
    clearFaults(this.element);
    const buttons = [...this.element.querySelectorAll("#sources .actions button")];
    const focused = document.activeElement, progress = progressBar(label);
    where.append(progress);
    progress.scrollIntoView({ block: "nearest" });
    for (const button of buttons) button.disabled = true;
    try {
      const address = await work();
      if (this.element.isConnected) location.hash = address;
    } catch (error) {
      markFaults(this.#form, error, where);
    } finally {
      progress.remove();
      for (const button of buttons) button.disabled = false;
      if (document.activeElement === document.body) focused.focus({ preventScroll: true });
    }
  }

  async #submit() {
    // The thresholds depend on the files' roles, so a job needs a plan of the very files that it sends.
    const reopened = await this.#files.refresh();
    if (reopened || this.#outlook.ariaBusy || !this.#planning || (await this.#planning.done)) this.#plan();
    let awaited, error;
    while (awaited !== this.#planning) error = await (awaited = this.#planning).done;
    if (error) throw error;
    if (!this.#files.parts.length && this.#options.isEmpty) throw new Error("Drop some files first, or try the example.");
    return submitJob(this.#request(true), this.#files.parts);
  }

  async #submitExample() {
    const load = async (name) => new File([await request(`/example/${name}`, { asText: true })], name);
    const parts = await Promise.all(EXAMPLE.map(async ([part, name]) => ({ part, name, file: await load(name) })));
    const base = await request("/example/synthetic-request.json");
    return submitJob(stringify(this.#options.read(base, { shaking: true, withColumn: false })), parts);
  }

  async #fetchEvent() {
    const typed = this.#part("event-id").value.trim();
    const id = typed.match(/eventpage\/(\w+)/)?.[1] ?? typed; // People paste the event's address.
    const options = this.#options.read({}, { shaking: true, withColumn: false });
    const filed = await post(`/v1/events/${encodeURIComponent(id)}/fetch`, options);
    return `#/events/${filed.id}`;
  }
}

async function submitJob(options, parts) {
  const job = await request("/v1/jobs", { method: "POST", body: formOf(options, parts) });
  return `#/jobs/${job.id}`;
}

/** Says what the job would map, and its doubts, from the service's plan. */
function outlookOf({ files, plan, earthquake: quake, cell_km: km }, form) {
  const { ground_motion: motion, station_file: { value_column: column } } = plan.request, { used, read } = plan.stations;
  const measures = new Intl.ListFormat("en").format(plan.layers.map(nameOf));
  let what = plan.layers[0].units
    ? `the ${plan.layers[0].description.replace(/^./, (c) => c.toLowerCase())}`
    : column ?? "the stations’ values";
  if (motion) what = motion.prior.model === "shakemap" ? `${measures} around the official ShakeMap` : measures;
  const stations = used < read ? `${used.toLocaleString("en")} of ${count(read, "station")}` : count(used, "station");
  const tables = files.filter(({ role }) => role === "stations").length;
  const doubts = plan.notices.filter(({ level, code }) => level !== "info" || code === "felt_reports_left_out");
  if (motion && coarseCells(km)) doubts.unshift({ text: coarseCells(km) });
  return [
    h("p", null, `This gives a map of ${what}`, used ? `, from ${stations}${tables > 1 ? ` in ${tables} files` : ""}`
      : [", ", h("b.flag", null, "with no station")],
      plan.sites && `, with values at ${count(plan.sites.used, "asset")}`, `, on cells of ${km} km.`,
      quake && [" The earthquake is ", h("b", null, earthquake(quake)), `, at ${place(quake.lat, quake.lon)}.`]),
    doubts.length > 0 && h("ul.warnings", null,
      doubts.map(({ level, text }) => h(level === "severe" ? "li.severe" : "li", null, withLinks(form, text)))),
  ];
}
