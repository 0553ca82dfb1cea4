// Chooses the view from the address, so that every view has a link.
import { askForKey } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { showEvent } from "./event.js";
import { lists } from "./lists.js";
import { keysOn } from "./offered.js";
import { showJob } from "./result.js";
import "./start.js";

let leaving = null;

async function route() {
  const first = !leaving;
  leaving?.abort();
  const { signal } = (leaving = new AbortController());
  const [, kind, id, version] = location.hash.match(/^#\/(jobs|events)\/([\w][\w.-]*)(?:\/(\d+))?$/) ?? [];
  const view = byId("view");
  const atStart = !kind && location.hash !== "#/recent";
  byId("start").hidden = !atStart;
  fill(view);
  document.title = "cesim";
  scrollTo(0, 0);
  try {
    if (kind) await (kind === "jobs" ? showJob : showEvent)(view, id, signal, version && Number(version));
    else if (atStart) fill(byId("start-lists"), lists(4, signal));
    else {
      const heading = h("h1", { tabindex: -1 }, "Recent events and jobs");
      fill(view, h("div.page.wide", null, heading, lists(20, signal, { paged: true })));
    }
  } catch (error) {
    if (signal.aborted) return;
    fill(view, h("div.page.single", null,
      h("h1", { tabindex: -1 }, "There is no map to show"),
      h("p.error", { role: "alert" }, error.message),
      h("p", null, h("a", { href: "#/recent" }, "See recent events and jobs"))));
  }
  // A screen reader hears of the new view, and Tab starts from its top.
  if (!first && !signal.aborted) (atStart ? byId("start") : view).querySelector("h1")?.focus();
}

byId("change-key").hidden = !keysOn;
byId("change-key").addEventListener("click", async () => (await askForKey()) && route());
addEventListener("hashchange", route);
route();
