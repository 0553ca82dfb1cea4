// The files of one form, and what the service takes each for. The user has the last word.
import { choices, h, refill } from "./dom.js";
import { bytes, capital, count } from "./format.js";
import { roles } from "./offered.js";
import { inPageWords } from "./words.js";

const SERVICE = "files", NOT_SENT = "none";

export function formOf(options, parts) {
  const body = new FormData();
  body.append("request", options);
  for (const { part, file, name } of parts) body.append(part, file, name);
  return body;
}

/** Chromium refuses to read a file that has changed on disk. Firefox reads it, but would send it with its old size. */
async function isUnchanged(file) {
  let size = 0;
  const counter = new WritableStream({ write: (chunk) => void (size += chunk.length) });
  return file.stream().pipeTo(counter).then(() => size === file.size, () => false);
}

async function haveSameBytes(one, other) {
  if (one.size !== other.size) return false;
  const [a, b] = await Promise.all([one, other].map(async (file) => new Uint8Array(await file.arrayBuffer())));
  return a.every((byte, k) => byte === b[k]);
}

export class Files {
  // An entry has its `file`, `name` and `part`, which is SERVICE until the user chooses a role.
  // `found` is the service's word on the file, or on each file in it. A dropped file can `reopen`.
  #entries = [];
  #onChange;
  #unfolded = false;
  element = h("ul", { id: "files", "aria-label": "Files" });

  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** The entries to send. */
  get parts() {
    return this.#entries.filter(({ part }) => part !== NOT_SENT);
  }

  /** The service's word on every file that is sent, those in zips too. */
  get found() {
    return this.parts.flatMap(({ found }) => found ?? []);
  }

  get implyShaking() {
    return [...this.found.map(({ role }) => role), ...this.parts.map(({ part }) => part)]
      .some((role) => roles[role]?.shaking);
  }

  /** Takes {file, name} pairs, where the name of a file in a folder is its path there. */
  async add(files) {
    for (const arrived of files) {
      const known = this.#entries.find(({ name }) => name === arrived.name);
      const isNewer = known && (known.changed || !(await isUnchanged(known.file)));
      if (!known) this.#entries.push({ ...arrived, part: SERVICE });
      else if (isNewer) Object.assign(known, arrived, { changed: false });
      else if (!(await haveSameBytes(known.file, arrived.file).catch(() => false))) {
        this.#entries.push({ ...arrived, name: this.#unusedName(arrived.name), part: SERVICE, namesake: known });
      }
    }
    this.#changed();
  }

  #unusedName(name, n = 2) {
    const numbered = name.replace(/(\.[^/]*)?$/, ` (${n})$1`);
    return this.#entries.some((entry) => entry.name === numbered) ? this.#unusedName(name, n + 1) : numbered;
  }

  /**
   * Takes again each file that has changed on disk, and resolves to whether there was one.
   * Rejects with the names of those that the user must choose again.
   */
  async refresh() {
    const before = this.parts.map(({ file }) => file);
    for (const entry of this.parts) {
      if (await isUnchanged(entry.file)) continue;
      const again = await entry.reopen?.().catch(() => null);
      Object.assign(entry, again ? { file: again, changed: false } : { changed: true });
      this.#show();
    }
    const names = this.parts.filter(({ changed }) => changed).map(({ name }) => name);
    if (names.length) throw new Error(`Choose ${names.join(" and ")} again, since it has changed on disk.`);
    return this.parts.some(({ file }) => !before.includes(file));
  }

  /** Takes the service's list of files, or nothing if it could not tell. */
  recognise(files) {
    // A form sends three characters of a file's name escaped.
    const named = files?.map((file) => ({ ...file, name: file.name.replace(/%(22|0D|0A)/g, decodeURIComponent) }));
    for (const entry of this.#entries) {
      entry.found = named?.filter(({ name }) => name === entry.name || name.startsWith(`${entry.name}/`));
    }
    this.#show();
  }

  #changed() {
    this.#show();
    this.#onChange();
  }

  #remove(entry) {
    this.#entries = this.#entries.filter((other) => other !== entry);
    document.getElementById("picker").focus();
    this.#changed();
  }

  #show() {
    const list = this.element, focused = list.contains(document.activeElement) && document.activeElement.ariaLabel;
    const rows = this.#entries.map((entry) => this.#row(entry));
    // A folder brings dozens of files that nobody meant.
    const spare = rows.filter((row) => !this.#unfolded && row.matches(".unused") && row.dataset.name.includes("/"));
    const unfold = () => ((this.#unfolded = true), this.#show());
    // A row that is replaced loses a click under way, or its open menu, and a plan can arrive at any time.
    refill(list, rows.filter((row) => !spare.includes(row)), spare.length > 0 &&
      h("li", null, h("button.link", { type: "button", onclick: unfold }, `${count(spare.length, "more file")}, not used`)));
    [...list.querySelectorAll("[aria-label]")].find(({ ariaLabel }) => ariaLabel === focused)?.focus();
  }

  #row(entry) {
    const { name, file, part, found } = entry, said = part === SERVICE && found?.find((one) => one.name === name);
    const members = part === SERVICE && !said && found?.length ? found : [];
    const role = part === SERVICE ? said?.role : part, likely = said ? said.choices : [];
    let blank = "Part of another";
    if (!found) blank = "Not known yet";
    else if (members.length) blank = "Several files";
    else if (likely.length) blank = "Choose…";
    else if (said) blank = said.refused ? "Cannot be read" : "Not used";
    // Only the service can tell that a file is a request, since it reads that one's keys.
    const menu = Object.entries(roles).filter(([key]) => key !== "request" || key === role)
      .map(([key, { title }]) => [key, title]).sort(([a], [b]) => likely.includes(b) - likely.includes(a));
    const onchange = ({ target }) => ((entry.part = target.value), this.#changed());
    const automatic = part === SERVICE ? !role && [SERVICE, blank] : [SERVICE, "Let the service tell"];
    return h("li", { "data-field": role ?? SERVICE, "data-name": name,
      class: said?.refused ? "unclear" : said && !role && "unused" },
      h("span.name", null, name, " ", h("small", null, bytes(file.size))),
      h("select", { "aria-label": `What ${name} is`, onchange },
        choices([automatic, ...menu, [NOT_SENT, "Do not send"]].filter(Boolean), role ?? SERVICE)),
      h("button.plain", { type: "button", "aria-label": `Remove ${name}`, onclick: () => this.#remove(entry) }, "×"),
      said?.reason && h("small.why", null, inPageWords(`${capital(said.reason)}.`)),
      members.length > 0 && h("small.why", null, inPageWords(contents(members, name))),
      this.#entries.includes(entry.namesake) && h("small.why.flag", null,
        `Another file is also named ${entry.namesake.name}. Both are kept. `,
        h("button.link", { type: "button", onclick: () => this.#remove(entry.namesake) }, "Keep only this one")),
      entry.changed && h("small.why.flag", null, "It has changed on disk. ",
        h("button.link", { type: "button", onclick: () => this.#chooseAgain(entry) }, "Choose it again")));
  }

  #chooseAgain(entry) {
    h("input", { type: "file", onchange: ({ target: { files: [file] } }) => {
      const sameName = entry.file.name === file.name;
      Object.assign(entry, { file, changed: false, name: sameName ? entry.name : file.name });
      this.#changed();
    } }).click();
  }
}

function contents(members, name) {
  const told = members.filter(({ role, choices: open }) => role || open.length), rest = members.length - told.length;
  const words = told.map((member) =>
    `${member.name.slice(name.length + 1)}: ${roles[member.role]?.title ?? `${member.reason}; unzip it to choose`}`);
  return [...words, ...(rest ? [`${count(rest, "file")} not used`] : [])].join(" · ");
}

/** Resolves to the files of a drop, with those in its folders. */
export async function dropped({ items }) {
  const promised = (method, owner) => new Promise(method.bind(owner));
  const reopener = (entry) => entry && (() => promised(entry.file, entry));
  async function within(entry) {
    if (entry.isFile) return [{ file: await reopener(entry)(), name: entry.fullPath.slice(1), reopen: reopener(entry) }];
    const reader = entry.createReader(), found = [];
    for (let batch; (batch = await promised(reader.readEntries, reader)).length;) {
      for (const inner of batch.filter(({ name }) => !name.startsWith("."))) found.push(...(await within(inner)));
    }
    return found;
  }
  const found = [...items].filter(({ kind }) => kind === "file").map((item) => {
    const entry = item.webkitGetAsEntry(), file = item.getAsFile();
    return entry?.isDirectory ? within(entry) : { file, name: file.name, reopen: reopener(entry) };
  });
  return (await Promise.all(found)).flat();
}
