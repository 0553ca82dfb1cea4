// The pages of a job that has no map: one that is being made, and one that failed.
import { post, request } from "./api.js";
import { fill, h } from "./dom.js";
import { inPageWords } from "./words.js";

export function progressBar(label) {
  return h("div.progress", null, h("span", { role: "status" }, label), h("progress", { "aria-label": "Progress" }));
}

/** A button that runs `action` once at a time, and shows beside itself why it failed. */
export function actionButton(selector, label, action) {
  const problem = h("span.error", { role: "alert" });
  const button = h(selector, { type: "button", async onclick() {
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true"; // Not `disabled`, which would drop the focus.
    fill(problem);
    await action().catch((error) => fill(problem, inPageWords(error.message)));
    button.ariaDisabled = null;
  } }, label);
  return [button, problem];
}

/** `target` has the `kind` and `id` of a job or an event. */
export function deleteButton({ kind, id }) {
  const [label, question] = kind === "jobs"
    ? ["Delete this job", "Delete this job, with its map and its files?"]
    : ["Delete this event", `Delete the event ${id}, with the maps and files of all its versions?`];
  return actionButton("button.small.danger", label, async () => {
    if (!confirm(`${question} This cannot be undone.`)) return;
    await request(`/v1/${kind}/${id}`, { method: "DELETE" });
    location.replace("#/recent");
  });
}

/** Returns the page's element, and a function that shows the job's latest state in it. */
export function progressPage(id) {
  const element = progressBar(""), [label, bar] = element.children;
  const share = h("span.hint"), delay = h("div", { role: "status" });
  label.after(share, ...actionButton("button.small", "Cancel", () => post(`/v1/jobs/${id}/cancel`)));
  function update({ job, delay: reason }) {
    const running = job.progress ? "Drawing realizations" : "Conditioning on the stations";
    const words = job.status === "queued" ? "Waiting for a worker" : running;
    if (label.textContent !== words) label.textContent = words;
    if (delay.textContent !== reason) fill(delay, reason && h("p.notice", null, reason));
    share.textContent = job.progress ? `${Math.floor(100 * job.progress)}%` : "";
    if (job.progress) bar.value = job.progress;
    else bar.removeAttribute("value");
  }
  const heading = h("h1", { tabindex: -1 }, "Making the map");
  return { element: h("div.page.single", null, heading, h("div.card", null, element, delay)), update };
}

/** `deletable` is the job or event, if it still exists. `event` is the one that a job is a version of. */
export function failurePage(reason, { deletable, event, cameFromForm }) {
  return h("div.page.single", null,
    h("h1", { tabindex: -1 }, "There is no map to show"),
    h("p.error", { role: "alert" }, inPageWords(reason)),
    h("div.actions", null,
      cameFromForm && h("button.small", { type: "button", onclick: () => history.back() }, "Back to the files and options"),
      event && h("a", { href: `#/events/${event.id}` }, `See the latest version of ${event.id}`),
      h("a", { href: "#/recent" }, "See recent events and jobs")),
    // Well below the place of Cancel, so that its second click finds nothing.
    deletable && h("div.actions.last", null, deleteButton(deletable)));
}
