// A job's live progress.
import { isOpen, passes, pause, request } from "./api.js";
import { h } from "./dom.js";

export class Progress {
  #label = h("span", { role: "status" });
  #share = h("span.hint");
  #bar = h("progress", { "aria-label": "Progress" });
  #cancel = h("button.small", { type: "button", hidden: true }, "Cancel");
  element = h("div.progress", null, this.#label, this.#share, this.#cancel, this.#bar);

  constructor(label) {
    this.#say(label);
  }

  #say(label, share = 0) {
    if (this.#label.textContent !== label) this.#label.textContent = label;
    this.#share.textContent = share ? `${Math.floor(100 * share)}%` : "";
    if (share) this.#bar.value = share;
    else this.#bar.removeAttribute("value");
  }

  /** Resolves to the job once it has ended. */
  async follow(job, signal) {
    const path = `/v1/jobs/${job.id}`;
    this.#cancel.hidden = false;
    this.#cancel.onclick = async () => {
      try {
        // To a job that has ended, DELETE means removal.
        if (isOpen(await request(path))) await request(path, { method: "DELETE" });
      } catch (error) {
        this.element.append(h("p.error", { role: "alert" }, error.message));
      }
    };
    while (isOpen(job)) {
      const running = job.progress ? "Drawing realizations" : "Conditioning on the stations";
      this.#say(job.status === "queued" ? "Waiting for a worker" : running, job.progress);
      try {
        job = await request(path, { signal, headers: { Prefer: "wait=0.4" } });
      } catch (error) {
        if (!passes(error)) throw error;
        this.#say(`${error.message} Trying again.`);
        await pause(2);
      }
    }
    return job;
  }
}
