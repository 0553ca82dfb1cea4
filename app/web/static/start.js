// The start view: files, a USGS id or the example become a job.
import { Problem, request, stringify } from "./api.js";
import { EXAMPLE, rememberFiles } from "./curl.js";
import { byId, choices, fill, h } from "./dom.js";
import { bytes } from "./format.js";
import { optionFields, parseObject, readOptions } from "./options.js";
import { Progress } from "./progress.js";
import { partOf, PARTS } from "./sorting.js";

const SHAKING_PARTS = ["rupture", "vs30", "prior", "shakemap_grid", "shakemap_uncertainty"];
const form = byId("files-form");
let files = []; // Of {file, part}.

const has = (part) => files.some((entry) => entry.part === part);

async function add(chosen) {
  clearErrors();
  for (const file of [...chosen]) {
    try {
      const part = await partOf(file);
      // The same file again is its corrected version, and keeps the part that it was given.
      const known = files.find((entry) => entry.file.name === file.name);
      if (known) known.file = file;
      else files.push({ file, part });
    } catch {
      showError(byId("drop"), `${file.name} cannot be read. If it is a folder, add the files in it.`);
    }
  }
  showFiles();
}

function showFiles() {
  fill(byId("files"), files.map((entry) => {
    const { name, size } = entry.file;
    const change = ({ target }) => {
      row.dataset.field = entry.part = target.value;
      showOutlook();
    };
    const remove = () => {
      files = files.filter((other) => other !== entry);
      showFiles();
      byId("picker").focus();
    };
    const row = h("li", { "data-field": entry.part },
      h("span.name", null, name, " ", h("small", null, bytes(size))),
      h("select", { "aria-label": `What ${name} is`, onchange: change }, choices(Object.entries(PARTS), entry.part)),
      h("button.plain", { type: "button", "aria-label": `Remove ${name}`, onclick: remove }, "×"));
    return row;
  }));
  showOutlook();
}

function showOutlook() {
  let text = "";
  if (has("shakemap_uncertainty")) text = "These files give realizations around the official ShakeMap.";
  else if (SHAKING_PARTS.some(has)) text = "These files give a map of shaking.";
  else if (has("stations")) {
    text = "Stations alone give a map of their values, or of a ShakeMap list’s residuals. " +
      "For shaking, add the rupture, or give the origin under Model options.";
  }
  byId("outlook").textContent = text;
}

function clearErrors() {
  for (const error of byId("sources").querySelectorAll(".error")) error.remove();
  for (const control of byId("sources").querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
}

let errors = 0;

function showError(cause, text) {
  const error = h("p.error", { role: "alert", id: `error-${errors++}` }, text);
  if (cause.matches("[data-field], form")) cause.append(error);
  else cause.after(error);
  if (cause.closest("details")) byId("options").open = true;
  const control = cause.matches(".field, li") && cause.querySelector("input, select, textarea");
  if (control) {
    control.setAttribute("aria-invalid", "true");
    control.setAttribute("aria-describedby", error.id);
    control.focus({ preventScroll: true });
  }
  error.scrollIntoView({ block: "center" });
}

/** The element for a request key or a part: `grid.shape` falls back on the one for `grid`. */
function causeOf(field) {
  const elements = [...form.querySelectorAll("[data-field]")];
  const steps = field.replace(/^site_file/, "sites").split(/[.[]/);
  for (let n = steps.length; n > 0 && field; n--) {
    const found = elements.filter(({ dataset }) => dataset.field === steps.slice(0, n).join("."));
    if (found.length) return found.length > 1 ? byId("files") : found[0];
  }
  return field && field in PARTS ? byId("drop") : null;
}

/** Runs `work`, which resolves to the address to go to, with its progress and errors in `origin`. */
async function attempt(origin, label, work, { ofTheForm = true } = {}) {
  clearErrors();
  const buttons = [...byId("sources").querySelectorAll(".actions button")];
  const focused = document.activeElement;
  const progress = new Progress(label);
  origin.append(progress.element);
  progress.element.scrollIntoView({ block: "nearest" });
  for (const button of buttons) button.disabled = true;
  try {
    const address = await work(progress);
    if (address && !byId("start").hidden) location.hash = address;
  } catch (error) {
    const faults = error.errors?.length ? error.errors : [{ field: "", detail: error.message }];
    for (const { field, detail } of faults.toReversed()) {
      const cause = ofTheForm && !(origin !== form && field in PARTS) && causeOf(field);
      const named = !field || cause?.dataset?.field === field || field in PARTS;
      showError(cause || origin, named ? detail : `${field}: ${detail}`);
    }
  } finally {
    progress.element.remove();
    for (const button of buttons) button.disabled = false;
    if (document.activeElement === document.body) focused.focus({ preventScroll: true });
  }
}

async function submit(parts, options, progress) {
  const body = new FormData();
  body.append("request", options);
  for (const { part, file } of parts) body.append(part, file);
  let job = await request("/v1/jobs", { method: "POST", body });
  rememberFiles(job, parts.map(({ part, file }) => [part, file.name]));
  job = await progress.follow(job);
  if (job.error) throw new Problem(job.error);
  return job.status === "succeeded" && `#/jobs/${job.id}`;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(form, "Sending and checking the files", async (progress) => {
    const [saved, another] = files.filter(({ part }) => part === "request");
    if (another) throw new Error("Two files are marked as request options. Keep one.");
    const base = parseObject((await saved?.file.text()) ?? "", "request");
    const options = stringify(readOptions(form, base, SHAKING_PARTS.some(has)));
    return submit(files.filter(({ part }) => part && part !== "request"), options, progress);
  });
});

byId("example").addEventListener("click", () => {
  const load = async (name) => new File([await (await fetch(`/example/${name}`)).blob()], name);
  attempt(form, "Sending the synthetic earthquake", async (progress) => {
    const parts = await Promise.all(EXAMPLE.map(async ([part, name]) => ({ part, file: await load(name) })));
    return submit(parts, await (await load("synthetic-request.json")).text(), progress);
  }, { ofTheForm: false });
});

byId("usgs-form").addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(event.target, "Fetching the ShakeMap from USGS", async () => {
    const typed = byId("usgs-id").value.trim();
    const id = typed.match(/eventpage\/(\w+)/)?.[1] ?? typed; // People paste the event's address.
    const filed = await request(`/v1/events/${encodeURIComponent(id)}/usgs`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: stringify(readOptions(form, {}, true)),
    });
    return `#/events/${filed.id}`;
  });
});

byId("picker").addEventListener("change", async ({ target }) => {
  await add(target.files);
  target.value = "";
});

// The whole window takes a drop: a near miss would otherwise open the file in place of the page.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    byId("drop").classList.toggle("over", type === "dragover");
    if (type !== "drop") return;
    add(event.dataTransfer.files);
    if (byId("start").hidden) location.hash = "#/";
  });
}

byId("options").append(...optionFields());
