// How every view keeps up with the service, through outages and restarts.
import { Problem, request } from "./api.js";
import { byId, h } from "./dom.js";

const RETRY_SECONDS = 2;

/**
 * Runs `step` again and again until the signal aborts. It resolves to the seconds until its next run.
 * A step that fails leaves its view as it was, and a bar says so until one succeeds.
 * Returns a function that runs it now.
 */
export function follow(signal, step) {
  let timer, running = false, again = false;
  const say = (text) => byId("connection").textContent !== text && (byId("connection").textContent = text);
  async function run() {
    clearTimeout(timer);
    again = running;
    if (running || signal.aborted) return;
    running = true;
    let seconds = RETRY_SECONDS;
    try {
      const waiting = [...document.querySelectorAll(".retry.passing")];
      seconds = await step();
      if (signal.aborted) return;
      say("");
      for (const button of waiting) if (button.isConnected) button.click();
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof Problem)) reportError(error);
      if (error.status === 401) return say(error.message); // Asking again would reopen the dialog.
      say(`${error.message} What is shown may be out of date. The page keeps trying.`);
    } finally {
      running = false;
    }
    timer = setTimeout(() => document.hidden || run(), again ? 0 : 1000 * seconds);
  }
  document.addEventListener("visibilitychange", () => document.hidden || run(), { signal });
  addEventListener("online", run, { signal });
  signal.addEventListener("abort", () => say(""));
  run();
  return run;
}

/** The message for a part of a view that failed. `follow` presses its button once the service is back. */
export function retry(words, error, onclick) {
  return h("p.error", { role: "alert" }, `${words} ${error.message} `,
    h(error.passes ? "button.link.retry.passing" : "button.link.retry", { type: "button", onclick }, "Try again"));
}

export const isOpen = ({ status }) => status === "queued" || status === "running";

/** Resolves to the reason that the service cannot run jobs, such as "No worker is running.", or to "". */
export function obstacle(signal) {
  return request("/readyz", { signal }).then(() => "", (error) => {
    if (!error.status) throw error;
    return error.message;
  });
}

/** Resolves to a sentence on what holds up a job that has not ended, or to "" if nothing does. */
export async function delayOf(job, signal) {
  return (await obstacle(signal)) || (job.restarts ? "It was interrupted, and starts over." : "");
}
