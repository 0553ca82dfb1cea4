// The service writes for programmers, with the keys of a request. Here they become the page's labels.
import { h } from "./dom.js";
import { roles } from "./offered.js";
import { LABELS } from "./fields.js";

// A key with dots, a word in backticks, or a flag of the command in brackets.
const TERM = /`([^`]+)`|\b([a-z_]+(?:\.[a-z_\d]+)+)\b| \(--[a-z\d-]+\)/g;
const PHRASES = [[/^Field required/, "Fill this in too"], [/^(Input|List|String) should/, "It should"]];

/**
 * Returns the text as a list of strings. With `focus(key)`, a label is a button that leads to its
 * control. A text about a `group` of keys, such as origin, may name them without it.
 */
export function inPageWords(text, focus, group) {
  const parts = [];
  let from = 0;
  text = PHRASES.reduce((said, phrase) => said.replace(...phrase), text);
  for (const { 0: term, 1: quoted, 2: dotted, index } of text.matchAll(TERM)) {
    const key = LABELS.has(`${group}.${quoted}`) ? `${group}.${quoted}` : quoted ?? dotted, label = LABELS.get(key);
    if (dotted && !label) continue; // It is a file's name, or a key that only the box of JSON takes.
    parts.push(text.slice(from, index));
    from = index + term.length;
    if (label && focus) parts.push(h("button.link", { type: "button", onclick: () => focus(key) }, label));
    else if (label) parts.push(`“${label}” (in Model options)`);
    else if (key) parts.push(`“${Object.hasOwn(roles, key) ? roles[key].title : key}”`);
  }
  return [...parts, text.slice(from)];
}
