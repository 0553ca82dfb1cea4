// The start view: files, a USGS id or the example become a job.
import { Problem, request, stringify } from "./api.js";
import { EXAMPLE } from "./curl.js";
import { byId, h } from "./dom.js";
import { add, chosen, context, dropped, formOf, recognise } from "./files.js";
import { roles } from "./offered.js";
import { optionFields, parseObject, readOptions } from "./options.js";
import { Progress } from "./progress.js";

const form = byId("files-form");
const isPart = (field) => field in roles || field === "files";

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
function causeOf(field, detail) {
  const elements = [...form.querySelectorAll("[data-field]")];
  const file = isPart(field) && elements.find(({ dataset: { name } }) =>
    name && [" ", ":", "/"].some((after) => detail.startsWith(name + after)));
  if (file) return file;
  const steps = field.replace(/^site_file/, "sites").split(/[.[]/);
  for (let n = steps.length; n > 0 && field; n--) {
    const found = elements.filter(({ dataset }) => dataset.field === steps.slice(0, n).join("."));
    if (found.length) return found.length > 1 ? byId("files") : found[0];
  }
  return isPart(field) ? byId("drop") : null;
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
      const cause = ofTheForm && !(origin !== form && isPart(field)) && causeOf(field, detail);
      const named = !field || cause?.dataset?.field === field || isPart(field);
      showError(cause || origin, named ? detail : `${field}: ${detail}`);
    }
  } finally {
    progress.element.remove();
    for (const button of buttons) button.disabled = false;
    if (document.activeElement === document.body) focused.focus({ preventScroll: true });
  }
}

async function submit(parts, options, progress) {
  let job = await request("/v1/jobs", { method: "POST", body: formOf(options, parts) });
  job = await progress.follow(job);
  if (job.error) throw new Problem(job.error);
  return job.status === "succeeded" && `#/jobs/${job.id}`;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(form, "Sending and checking the files", async (progress) => {
    const { parts, requests: [saved, another], packedRequest, shaking } = await chosen();
    if (another) throw new Error("Two files are marked as request options. Keep one.");
    const base = parseObject((await saved?.text()) ?? "", "request");
    return submit(parts, stringify(readOptions(form, base, shaking, { usual: !packedRequest })), progress);
  });
});

byId("example").addEventListener("click", () => {
  const load = async (name) => new File([await (await fetch(`/example/${name}`)).blob()], name);
  attempt(form, "Sending the synthetic earthquake", async (progress) => {
    const parts = await Promise.all(EXAMPLE.map(async ([part, name]) => ({ part, name, file: await load(name) })));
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

byId("picker").addEventListener("change", ({ target }) => {
  clearErrors();
  add([...target.files].map((file) => ({ file, name: file.name })));
  target.value = "";
});

// The whole window takes a drop: a near miss would otherwise open the file in place of the page.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    byId("drop").classList.toggle("over", type === "dragover");
    if (type !== "drop") return;
    clearErrors();
    dropped(event.dataTransfer).then(add, () => showError(byId("drop"), "What was dropped cannot be read."));
    if (byId("start").hidden) location.hash = "#/";
  });
}

byId("options").append(...optionFields());

context.options = () => {
  try {
    return stringify(readOptions(form, {}, false, { usual: false }));
  } catch {
    return "{}"; // Making the map will say what is wrong with them.
  }
};
byId("options").addEventListener("change", ({ target }) => /^(station_file|origin)\./.test(target.name) && recognise());
