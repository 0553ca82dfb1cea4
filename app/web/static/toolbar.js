// The controls over the map. They show a choice, and report the changes that the user asks for.
import { pause } from "./api.js";
import { choices, fill, h } from "./dom.js";
import { nameOf, number, withUnits } from "./format.js";

const FRAME_SECONDS = 0.5;
const LABELS = { mean: "Mean", se: "Standard error", exceedance: "Exceedance", realizations: "Realizations" };
const ABSENT = { exceedance: "The job has no thresholds", realizations: "The job kept no realizations" };

let toolbars = 0; // Two are on the page while one map replaces another, and radios go by name.

export class Toolbar {
  static KINDS = Object.keys(LABELS);
  #outputOf; #choose; #total; #choice; #measures; #radios;
  #playing = null;
  #thresholds = h("select", { onchange: ({ target }) => this.#choose({ threshold: target.selectedIndex }) });
  #play = h("button.play", { type: "button", onclick: () => this.#togglePlay() }, "Play");
  #slider = h("input", { type: "range", min: 0, "aria-label": "Realization",
    onchange: ({ target }) => this.#go(Number(target.value)) });
  #bands = {
    exceedance: h("div.bands", null, h("label", null, "Threshold ", this.#thresholds)),
    realizations: h("div.bands", null, this.#play,
      this.#step(-1, "Previous realization", "‹"), this.#slider, this.#step(1, "Next realization", "›")),
  };

  /** `outputOf(layer, kind)` says whether there is such a raster. `choose(changes)` resolves once it is shown. */
  constructor(job, outputOf, choose) {
    [this.#outputOf, this.#choose, this.#total] = [outputOf, choose, job.request.realizations];
    this.#slider.max = this.#total - 1;
    this.#measures = h("select", { "aria-label": "Measure", onchange: ({ target }) => choose({ measure: target.value }) },
      choices(job.layers.map((layer) => [layer.name, nameOf(layer)])));
    const name = `layer-${toolbars++}`;
    this.#radios = Toolbar.KINDS.map((kind) =>
      h("input.unseen", { type: "radio", name, value: kind, onchange: () => choose({ kind }) }));
    const labelOf = ({ value }) => (value === "mean" && job.request.ground_motion ? "Median" : LABELS[value]);
    this.element = h("div.toolbar", null, job.layers.length > 1 && this.#measures,
      h("div.segments", { role: "radiogroup", "aria-label": "Layer" },
        this.#radios.map((radio) => h("label", null, radio, h("span", null, labelOf(radio))))),
      Object.values(this.#bands));
  }

  show(choice, layer) {
    if (choice.measure !== this.#choice?.measure) {
      fill(this.#thresholds, choices(layer.thresholds.map((level, k) => [k, withUnits(number(level, 9), layer)])));
    }
    this.#choice = choice;
    this.#measures.value = choice.measure;
    this.#thresholds.selectedIndex = choice.threshold;
    this.#slider.value = choice.realization;
    for (const radio of this.#radios) {
      radio.checked = radio.value === choice.kind;
      radio.disabled = !this.#outputOf(layer, radio.value);
      radio.parentElement.title = radio.disabled ? ABSENT[radio.value] : "";
    }
    for (const [kind, element] of Object.entries(this.#bands)) element.hidden = kind !== choice.kind;
    if (choice.kind !== "realizations") this.stop();
  }

  stop() {
    this.#playing = null;
    this.#play.textContent = "Play";
  }

  #go(realization) {
    return this.#choose({ realization: (realization + this.#total) % this.#total });
  }

  #step(by, label, sign) {
    return h("button", { type: "button", "aria-label": label, onclick: () => this.#go(this.#choice.realization + by) }, sign);
  }

  async #togglePlay() {
    if (this.#playing) return this.stop();
    const run = (this.#playing = Symbol());
    this.#play.textContent = "Pause";
    while (this.#playing === run) await Promise.all([this.#go(this.#choice.realization + 1), pause(FRAME_SECONDS)]);
  }
}
