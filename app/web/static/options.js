// The controls of the model options, and the list of those that are set.
import { compose, isObject, measuresOf, statedThresholds, thresholdKey } from "./compose.js";
import { choices, fill, h } from "./dom.js";
import { COLUMN_FIELD, FIELDS, GROUPS, LABELS, MEASURES, MORE_FIELD, THRESHOLDS } from "./fields.js";

function control({ kind, key, label, values }) {
  if (kind === "ticks") {
    return h("div.field.wide", { "data-field": key, role: "group", "aria-label": label },
      h("span", null, label, " ", h("i.blank")),
      h("div.ticks", null, values.map(([value, words]) =>
        h("label", null, h("input", { type: "checkbox", name: key, value }), words))));
  }
  const input = values ? h("select", { name: key }, choices([["", ""], ...values]))
    : h(kind === "json" ? "textarea" : "input", { name: key, autocomplete: "off", spellcheck: "false" });
  return h(kind === "json" ? "div.field.wide" : "div.field", { "data-field": key },
    h("label", null, h("span", null, label), input));
}

const valueAt = (request, key) => key.split(".").reduce((inner, step) => inner?.[step], request);

function written(value) {
  if (Array.isArray(value) && !value.some(isObject)) return value.join(", ") || "none";
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

/** The controls of one form. `onClear` hears when a button has emptied some. */
export class Options {
  #form; #onClear;
  #usualColumn; // The column that is mapped unless another is chosen.
  #chips = h("ul.chips", { "aria-label": "Options that are set" });
  #inherited = h("p.hint.inherited");
  column = Object.assign(control(COLUMN_FIELD), { hidden: true });
  details = h("details.options", null, h("summary", null, "Model options"),
    GROUPS.map(([key, label, hint, fields]) => h("fieldset", { "data-field": key },
      h("legend", null, label, " ", h("small", null, hint)), h("div.fields", null, fields.map(control)))),
    control(MORE_FIELD));

  constructor(form, onClear) {
    [this.#form, this.#onClear] = [form, onClear];
  }

  get elements() {
    return [this.details, this.#chips, this.#inherited];
  }

  #controls({ key }) {
    return [...this.#form.querySelectorAll(`[name="${key}"]`)];
  }

  /** Returns the fields that are not blank, each with its text or its ticked values. */
  #filled() {
    const typed = (one) => (one.kind === "ticks"
      ? this.#controls(one).filter(({ checked }) => checked).map(({ value }) => value) : this.#controls(one)[0].value.trim());
    return FIELDS.map((one) => [one, typed(one)]).filter(([, value]) => value.length);
  }

  /** What is typed, as plain data that can outlast a reload. */
  get saved() {
    return this.#filled().map(([{ key }, typed]) => [key, typed]);
  }

  restore(saved) {
    for (const [key, typed] of saved) {
      for (const input of this.#controls({ key })) {
        if (input.type === "checkbox") input.checked = typed.includes(input.value);
        else if (key !== COLUMN_FIELD.key) input.value = typed;
      }
    }
  }

  /** Whether the options alone ask for a map of shaking. */
  get askForShaking() {
    return this.#filled().some(([{ key }]) => /^(ground_motion|origin)\./.test(key));
  }

  get isEmpty() {
    return !this.#filled().length;
  }

  /** Returns the request, as `compose` makes it. The column belongs to the user's files, so it can be left out. */
  read(base, { withColumn = true, ...how }) {
    return compose(this.#filled().filter(([one]) => withColumn || one !== COLUMN_FIELD), base, how);
  }

  /** Offers a table's columns, or hides the menu if there are none. */
  offerColumns(columns) {
    const [menu] = this.#controls(COLUMN_FIELD), blank = menu.options[0];
    this.#usualColumn = columns.find((name) => name.toLowerCase() === "value");
    const others = columns.filter((name) => name !== this.#usualColumn);
    if (String(others) !== String([...menu.options].slice(1).map(({ value }) => value))) {
      fill(menu, blank, choices(others.map((name) => [name, name]), menu.value));
    }
    this.column.hidden = !others.length;
  }

  /** Shows what each blank control stands for under this `base`, and lists the options that are set. */
  describe(base, { shaking, source = "from the request file" }) {
    for (const one of FIELDS) {
      const [input] = this.#controls(one), blank = this.#blank(one, base, shaking, source);
      if (one.kind === "ticks") input.closest(".field").querySelector(".blank").textContent = `(if none is ticked: ${blank})`;
      else if (one.values) input.options[0].textContent = blank;
      else input.placeholder = blank;
    }
    const filled = this.#filled().filter(([one]) => one !== COLUMN_FIELD);
    const clearing = (fields) => () => {
      for (const input of fields.flatMap((one) => this.#controls(one))) {
        if (input.type === "checkbox") input.checked = false;
        else input.value = "";
      }
      this.details.firstChild.focus();
      this.#onClear();
    };
    const wordsFor = (one, value) => one.values?.find(([known]) => known === value)?.[1] ?? value;
    fill(this.#chips, filled.map(([one, typed]) => h("li", null,
      h("span", null, `${one.label}: `, h("b", null, [typed].flat().map((value) => wordsFor(one, value)).join(", "))),
      h("button.plain", { type: "button", "aria-label": `Clear ${one.label}`, onclick: clearing([one]) }, "×"))),
    filled.length > 1 && h("li.all", null,
      h("button.link", { type: "button", onclick: clearing(filled.map(([one]) => one)) }, "Clear all")));
    const leaves = (value, key) => (isObject(value)
      ? Object.entries(value).flatMap(([step, inner]) => leaves(inner, key ? `${key}.${step}` : step)) : [[key, value]]);
    const stated = leaves(base, "").filter(([key]) => !filled.some(([one]) => one.key === key))
      .map(([key, value]) => `${LABELS.get(key) ?? key.replace(/^thresholds\./, "Thresholds of ")}: ${written(value)}`);
    fill(this.#inherited, stated.length > 0 && `From the request file: ${stated.join(" · ")}`);
  }

  #blank(one, base, shaking, source) {
    if (one.key in THRESHOLDS) {
      if (!shaking && one.key === "thresholds") {
        return base.thresholds ? written(base.thresholds) : `For shaking: ${written(THRESHOLDS.thresholds)}`;
      }
      const stated = [...measuresOf(base), ...MEASURES].filter((measure) => thresholdKey(measure) === one.key)
        .map((measure) => statedThresholds(base, measure)).find(Boolean);
      return written(stated ?? THRESHOLDS[one.key]);
    }
    const stated = valueAt(base, one.key);
    if (stated != null) return `${written(stated)}, ${source}`;
    return (one === COLUMN_FIELD && this.#usualColumn) || one.blank;
  }
}
