// Chooses the view from the address, so that every view has a link.
//
// A view gets a `visit`: a `signal` that aborts when the user leaves, `show` to put its content on
// the page, and the `memory` of this entry in the browser's history. Back returns to an entry's
// memory, and a link starts with an empty one. A view keeps state nowhere else.
import { askForKey } from "./api.js";
import { byId, fill } from "./dom.js";
import { dropped } from "./files.js";
import { showRecent } from "./lists.js";
import { keysOn } from "./offered.js";
import { showResult } from "./result.js";
import { showStart } from "./start.js";

const REMEMBERED_ENTRIES = 30;
const memories = new Map();
let current = null;

function memoryOfEntry() {
  if (!history.state?.entry) history.replaceState({ entry: `${Date.now()} ${Math.random()}` }, "");
  const { entry } = history.state;
  if (!memories.has(entry)) memories.set(entry, {});
  if (memories.size > REMEMBERED_ENTRIES) memories.delete(memories.keys().next().value);
  return memories.get(entry);
}

function route() {
  const view = byId("view"), before = current, leaving = new AbortController(), memory = memoryOfEntry();
  if (before) before.memory.scrollY = scrollY;
  before?.leaving.abort();
  function show(content, title) {
    if (leaving.signal.aborted) return;
    if (!content.isConnected) fill(view, content);
    document.title = title ? `${title} · cesim` : "cesim";
    // A screen reader hears of the new view, and Tab starts from its top.
    if (before) content.querySelector("h1").focus({ preventScroll: true });
  }
  const visit = { signal: leaving.signal, memory, show, cameFromForm: Boolean(before?.draft) };
  const [path, query] = location.hash.split("?");
  const [, kind, id, version] = path.match(/^#\/(jobs|events)\/(\w[\w.-]*)(?:\/(\d+))?\/?$/) ?? [];
  const complaint = !["", "#", "#/"].includes(path) && "This link leads to no map. It may have been cut short.";
  current = { leaving, memory };
  fill(view);
  if (kind) showResult(visit, { kind, id, version: version && Number(version), query: new URLSearchParams(query) });
  else if (path === "#/recent") showRecent(visit);
  else current.draft = showStart(visit, complaint);
  scrollTo(0, memory.scrollY ?? 0);
}

/** Opens an empty form as a new entry of the history, also when the form is showing already. */
function newMap(event) {
  if (event?.ctrlKey || event?.metaKey || event?.shiftKey) return;
  event?.preventDefault();
  history.pushState(null, "", "#/");
  route();
}

for (const link of document.querySelectorAll('a[href="#/"]')) link.addEventListener("click", newMap);

// The whole window takes a drop: a near miss would otherwise open the file in place of the page.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragged-over", type === "dragover");
    if (type !== "drop") return;
    if (!current.draft) newMap();
    current.draft.take(dropped(event.dataTransfer));
  });
}

addEventListener("click", ({ target }) => {
  if (target.matches(".skip")) document.querySelector(".toolbar select, .toolbar :checked")?.focus();
});
byId("change-key").hidden = !keysOn;
byId("change-key").addEventListener("click", async () => (await askForKey()) && route());
history.scrollRestoration = "manual";
addEventListener("popstate", route);
route();
