// Builds elements. Strings only ever become text nodes, so no user's text can become markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** `h("a.link", {href, onclick}, "text", child)`. Children that are false or null are left out. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

export function fill(element, ...children) {
  element.replaceChildren(...present(children));
}

/** Like `fill`, but keeps the elements that are unchanged, so that they keep the focus and are not announced again. */
export function refill(element, ...children) {
  const old = [...element.children];
  const wanted = present(children).map((child) => {
    const k = old.findIndex((other) => other.isEqualNode(child));
    return k < 0 ? child : old.splice(k, 1)[0];
  });
  for (const child of old) child.remove();
  wanted.forEach((child, k) => element.children[k] === child || element.insertBefore(child, element.children[k] ?? null));
}

/** Returns a function that runs `action` once its calls have paused. Its `cancel` forgets them. */
export function debounced(action, milliseconds = 150) {
  let timer;
  const cancel = () => clearTimeout(timer);
  return Object.assign(() => (cancel(), (timer = setTimeout(action, milliseconds))), { cancel });
}

/** Returns the options of a menu, from [value, label] pairs. */
export function choices(pairs, chosen) {
  return pairs.map(([value, label]) => h("option", { value, selected: value === chosen }, label));
}

export function facts(pairs) {
  const rows = pairs.filter((pair) => pair && pair[1]);
  return h("dl.facts", null, rows.map(([name, value]) => [h("dt", null, name), h("dd", null, value)]));
}

/** `what` is the text, or a function that gives it. */
export function copyButton(label, what, name = null) {
  const button = h("button.small", { type: "button", "aria-label": name }, label);
  button.addEventListener("click", async () => {
    const text = what.call?.() ?? what;
    try {
      await navigator.clipboard.writeText(text);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = label), 1500);
    } catch {
      prompt("Copy this:", text); // Browsers have no clipboard for pages on plain HTTP.
    }
  });
  return button;
}
