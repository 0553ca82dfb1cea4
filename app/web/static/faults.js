// Puts each fault that the service finds in a form beside the control that mends it.
import { h } from "./dom.js";
import { roles } from "./offered.js";
import { LABELS } from "./fields.js";
import { inPageWords } from "./words.js";

const isPart = (field) => field in roles || field === "files";
const faultsOf = (error) => (error.errors?.length ? error.errors : [{ field: "", detail: error.message }]);

/** Returns the element for a request key or a file's role: `grid.shape` falls back on that for `grid`. */
function causeOf(form, { field, detail = "" }) {
  const elements = [...form.querySelectorAll("[data-field]:not([hidden])")];
  if (isPart(field)) {
    const rows = elements.filter(({ dataset: { name } }) => name);
    const named = rows.find(({ dataset: { name } }) => [" ", ":", "/"].some((after) => detail.startsWith(name + after)));
    const ofRole = rows.filter(({ dataset }) => dataset.field === field);
    return named ?? (ofRole.length === 1 ? ofRole[0] : null);
  }
  const steps = field.split(/[.[]/);
  for (let n = steps.length; n > 0; n--) {
    const found = elements.find(({ dataset }) => dataset.field === steps.slice(0, n).join("."));
    if (found) return found;
  }
  return field && form.elements.more.value.includes(steps[0]) ? form.elements.more.closest(".field") : null;
}

function focus(cause) {
  cause.closest("details")?.toggleAttribute("open", true);
  cause.querySelector("input, select, textarea")?.focus({ preventScroll: true });
  cause.scrollIntoView({ block: "center" });
}

/** Returns a text of the service in the page's words, with buttons that lead to the form's controls. */
export function withLinks(form, text, group) {
  return inPageWords(text, (field) => focus(causeOf(form, { field }) ?? form), group);
}

function wordsOf(form, fault, { beside }) {
  const cause = causeOf(form, fault), key = cause?.dataset.field, { field, detail } = fault;
  if (cause?.matches(".unclear")) return `Choose what ${cause.dataset.name} is, or remove it.`;
  if (!field || isPart(field)) return withLinks(form, detail);
  // A key with no control of its own came from JSON, whose writer knows it by that name.
  const own = key === field.replace(/\[\d+\]$/, "") || (key === "thresholds" && field.startsWith(key));
  const label = own && LABELS.has(key) ? !beside && [withLinks(form, `\`${key}\``), ": "] : `${field}: `;
  return [label, withLinks(form, detail, field)];
}

/** Returns the faults of an error as sentences that lead to their controls. */
export function listFaults(form, error) {
  return faultsOf(error).map((fault) => h("p", null, wordsOf(form, fault, { beside: false })));
}

/** Shows each fault beside its control, or else at the end of `fallback`, and moves to the first. */
export function markFaults(form, error, fallback) {
  for (const [k, fault] of [...faultsOf(error).entries()].reverse()) {
    const cause = (fallback === form || !isPart(fault.field)) && causeOf(form, fault);
    const message = h("p.error.fault", { role: "alert", id: `fault-${k}` }, wordsOf(form, fault, { beside: Boolean(cause) }));
    (cause || fallback).append(message);
    const control = cause && cause.matches(".field, li") && cause.querySelector("input, select, textarea");
    if (control) {
      control.setAttribute("aria-invalid", "true");
      control.setAttribute("aria-describedby", message.id);
    }
    if (cause) focus(cause);
    message.scrollIntoView({ block: "center" });
  }
}

export function clearFaults(element) {
  for (const message of element.querySelectorAll(".fault")) message.remove();
  for (const control of element.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
}
