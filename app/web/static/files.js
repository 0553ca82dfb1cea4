// The files of the start view, and what the service takes each for. The user has the last word.
import { request } from "./api.js";
import { byId, choices, fill, h } from "./dom.js";
import { bytes, capital, count } from "./format.js";
import { roles } from "./offered.js";

const SHAKING_ROLES = Object.keys(roles).filter((name) => roles[name].shaking);
const SERVICE = "files", NOT_SENT = "none";

// Of {file, name, part, found}. `part` is SERVICE until the user chooses, and `found` is the
// service's word on the file, or on each file in it.
let entries = [];
let turn = 0, settled = Promise.resolve();

const own = (entry) => entry.found?.find(({ name }) => name === entry.name);
const roleOf = (entry) => (entry.part === SERVICE ? own(entry)?.role : entry.part);
const has = (role) => entries.some((entry) =>
  roleOf(entry) === role || (entry.part === SERVICE && entry.found?.some((found) => found.role === role)));

export function formOf(options, parts) {
  const body = new FormData();
  body.append("request", options);
  for (const { part, file, name } of parts) body.append(part, file, name);
  return body;
}

/** What to send. The page reads a file of options itself, to lay the form's over them. */
export async function chosen() {
  await settled;
  const requests = entries.filter((entry) => roleOf(entry) === "request");
  return {
    parts: entries.filter((entry) => entry.part !== NOT_SENT && !requests.includes(entry)),
    requests: requests.map(({ file }) => file),
    packedRequest: !requests.length && has("request"),
    shaking: SHAKING_ROLES.some(has),
  };
}

/** From {file, name}, where the name of a file in a folder is its path there. */
export function add(files) {
  for (const { file, name } of files) {
    // The same file again is its corrected version, and keeps the part that it was given.
    const known = entries.find((entry) => entry.name === name);
    if (known) Object.assign(known, { file, found: null });
    else entries.push({ file, name, part: SERVICE });
  }
  recognise();
}

/** `options` gives the form's request, which can decide a file's role. */
export const context = { options: () => "{}" };

export function recognise() {
  const asked = ++turn, sent = entries.filter(({ part }) => part !== NOT_SENT && part !== "request");
  show();
  if (!sent.some(({ part }) => part === SERVICE)) return;
  byId("files").setAttribute("aria-busy", "true");
  settled = request("/v1/files/roles", { method: "POST", body: formOf(context.options(), sent) })
    .catch((error) => error).then(({ files, message }) => {
      if (asked !== turn) return;
      // A form sends these three characters of a file's name escaped.
      const named = files?.map((file) => ({ ...file, name: file.name.replace(/%(22|0D|0A)/g, decodeURIComponent) }));
      for (const entry of sent) {
        entry.found = named?.filter(({ name }) => name === entry.name || name.startsWith(`${entry.name}/`));
      }
      show(message);
    });
}

function row(entry) {
  const { name, file, part, found } = entry, said = part === SERVICE && own(entry);
  const members = part === SERVICE && !said && found?.length ? found : [];
  const unclear = said && said.choices.length > 0;
  const change = ({ target }) => ((entry.part = target.value), recognise());
  const remove = () => {
    entries = entries.filter((other) => other !== entry);
    recognise();
    byId("picker").focus();
  };
  const blank = !found ? "To be told" : members.length ? "Several files" : unclear ? "Choose…" : said ? "Not used" : "Part of another";
  const menu = Object.entries(roles).map(([role, { title }]) => [role, title]).sort(([a], [b]) => unclear && said.choices.includes(b) - said.choices.includes(a));
  const role = roleOf(entry);
  return h("li", { "data-field": role ?? SERVICE, "data-name": name, class: unclear ? "unclear" : said && !role && "unused" },
    h("span.name", null, name, " ", h("small", null, bytes(file.size))),
    h("select", { "aria-label": `What ${name} is`, onchange: change },
      choices([...(role ? [] : [[SERVICE, blank]]), ...menu, [NOT_SENT, "Do not send"]], role ?? SERVICE)),
    h("button.plain", { type: "button", "aria-label": `Remove ${name}`, onclick: remove }, "×"),
    said?.reason && h("small.why", null, `${capital(said.reason)}.`),
    members.length > 0 && h("small.why", null, contents(members, name)));
}

function contents(members, name) {
  const told = members.filter(({ role, choices: open }) => role || open.length), rest = members.length - told.length;
  const words = told.map((member) =>
    `${member.name.slice(name.length + 1)}: ${roles[member.role]?.title ?? `${member.reason}; unzip it to choose`}`);
  return [...words, ...(rest ? [`${count(rest, "file")} not used`] : [])].join(" · ");
}

function show(problem) {
  const list = byId("files"), focused = list.contains(document.activeElement) && document.activeElement.ariaLabel;
  const rows = entries.map(row);
  // A folder brings dozens of files that nobody meant.
  const spare = rows.filter((element, k) => element.matches(".unused") && entries[k].name.includes("/"));
  const reveal = ({ target }) => target.parentElement.replaceWith(...spare);
  fill(list, rows.filter((element) => !spare.includes(element)), spare.length > 0 &&
    h("li", null, h("button.link", { type: "button", onclick: reveal }, `${count(spare.length, "more file")}, not used`)));
  list.removeAttribute("aria-busy");
  [...list.querySelectorAll("select")].find((select) => select.ariaLabel === focused)?.focus();
  fill(byId("outlook"), problem ? h("span.flag", null, problem) : outlook());
}

function outlook() {
  if (has("shakemap_uncertainty")) return "These files give realizations around the official ShakeMap.";
  if (SHAKING_ROLES.some(has)) return "These files give a map of shaking.";
  return has("stations") && "Stations alone give a map of their values, or of a ShakeMap list’s residuals. " +
    "For shaking, add the rupture, or give the origin under Model options.";
}

/** The files of a drop, with those in its folders. */
export async function dropped({ items }) {
  const promised = (method, owner) => new Promise(method.bind(owner));
  async function within(entry) {
    if (entry.isFile) return [{ file: await promised(entry.file, entry), name: entry.fullPath.slice(1) }];
    const reader = entry.createReader(), found = [];
    for (let batch; (batch = await promised(reader.readEntries, reader)).length;) {
      for (const inner of batch.filter(({ name }) => !name.startsWith("."))) found.push(...(await within(inner)));
    }
    return found;
  }
  const found = [...items].filter(({ kind }) => kind === "file").map((item) => {
    const entry = item.webkitGetAsEntry(), file = item.getAsFile();
    return entry?.isDirectory ? within(entry) : { file, name: file.name };
  });
  return (await Promise.all(found)).flat();
}
