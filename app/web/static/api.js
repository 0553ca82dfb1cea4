// Requests to the service, and the API key.
import { byId } from "./dom.js";
import { keysOn } from "./offered.js";

const PATIENCE_MS = 30_000; // For a GET, so that a reply that never comes cannot stop a view.

/** An RFC 9457 problem document. Status 0 means that there was no reply. */
export class Problem extends Error {
  constructor({ detail, status = 0, errors = [] }) {
    super(detail);
    Object.assign(this, { status, errors });
  }

  /** Whether asking again may help, as it does while the service restarts. */
  get passes() {
    return !this.status || this.status === 429 || (this.status >= 502 && this.status <= 504);
  }
}

// A seed has up to 63 bits and a JavaScript number 53, so here a seed is a string.
export const parse = (text) => JSON.parse(text.replace(/"seed"\s*:\s*(\d+)(?=\s*[,}])/g, '"seed":"$1"'));
export const stringify = (value) => JSON.stringify(value).replace(/"seed":"(\d+)"/g, '"seed":$1');

// Tiles and download links cannot send a header, so the key lives in a cookie.
const key = () => decodeURIComponent(document.cookie.match(/(?:^|; )cesim_key=([^;]*)/)?.[1] ?? "");

function keep(value) {
  const secure = location.protocol === "https:" ? "; Secure" : "";
  const expiry = value ? "" : "; Max-Age=0";
  document.cookie = `cesim_key=${encodeURIComponent(value)}; Path=/; SameSite=Strict${secure}${expiry}`;
}

let asking = null;

/** Resolves to "use", "forget" or "". Requests that fail together share one dialog. */
export function askForKey(problem = "") {
  return (asking ??= new Promise((resolve) => {
    const dialog = byId("key-dialog");
    byId("key-problem").textContent = problem;
    dialog.returnValue = "";
    dialog.onclose = () => {
      if (dialog.returnValue) keep(dialog.returnValue === "use" ? byId("key").value.trim() : "");
      byId("key").value = "";
      asking = null;
      resolve(dialog.returnValue);
    };
    dialog.showModal();
  }));
}

/** Resolves to the reply's JSON, or with `asText` to its text. Rejects with a Problem. */
export async function request(path, options = {}) {
  if (keysOn && !key() && (await askForKey()) !== "use") {
    throw new Problem({ status: 401, detail: "This needs an API key. Press Key, above." });
  }
  const sent = key();
  const headers = { ...options.headers, ...(sent && { Authorization: `Bearer ${sent}` }) };
  let reply, text;
  try {
    const signal = AbortSignal.any([options.signal, !options.method && AbortSignal.timeout(PATIENCE_MS)].filter(Boolean));
    reply = await fetch(path, { ...options, headers, signal });
    text = await reply.text();
  } catch (error) {
    if (options.signal?.aborted) throw error;
    throw new Problem({ detail: "The service cannot be reached." });
  }
  if (reply.ok) return options.asText || !text ? text : parse(text);
  if (reply.status === 401) {
    if (key() !== sent || (await askForKey("The service does not know that key.")) === "use") {
      return request(path, options);
    }
  }
  const documented = reply.headers.get("Content-Type")?.includes("problem+json");
  const detail = `The service answered ${reply.status} ${reply.statusText}.`;
  throw new Problem(documented ? JSON.parse(text) : { status: reply.status, detail });
}

export const post = (path, body = {}) =>
  request(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: stringify(body) });

export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
