// Building blocks. Strings only ever become text nodes: nothing here parses markup,
// and the Content-Security-Policy forbids it.

const requestTimeout = 12_000;

export const byId = (id) => document.getElementById(id);

export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export const code = (text) => el("code", "", text);
export const note = (text, tone = "") => el("p", `note ${tone}`, text);
export const badge = (text, tone = "") => el("span", `badge ${tone}`, text);

export function button(pressed, onclick, ...children) {
  const node = el("button", "", ...children);
  node.setAttribute("aria-pressed", pressed);
  node.onclick = onclick;
  return node;
}

export function table(titles, rows, ifEmpty) {
  if (rows.length === 0) return note(ifEmpty);
  const row = (tag, cells) => el("tr", "", ...cells.map((cell) => el(tag, "", cell)));
  return el("table", "", el("thead", "", row("th", titles)), el("tbody", "", ...rows.map((cells) => row("td", cells))));
}

// show fills an element. If nothing changed it is left alone, with its selection and focus.
export function show(id, ...children) {
  const target = byId(id), next = target.cloneNode();
  next.append(...children);
  if (!next.isEqualNode(target)) target.replaceChildren(...next.childNodes);
}

export function problem(text) {
  return text.startsWith("NOPERM") ? note(`Not shown to this user. ${text}`) : note(`Not available: ${text}`, "warn");
}

// get resolves to {data} or {error, status}. There is no status if nothing answered.
export async function get(path, parameters = {}) {
  // Not relative to the document, whose address may hold credentials that fetch refuses.
  const url = new URL(`api/${path}?${new URLSearchParams(parameters)}`, location.origin + location.pathname);
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(requestTimeout) });
    return response.ok ? { data: await response.json() } : { error: (await response.text()).trim(), status: response.status };
  } catch {
    return { error: "the node does not answer" };
  }
}

// poll runs refresh again and again, one at a time, while the page is visible.
export async function poll(refresh, pause) {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(poll, pause, refresh, pause);
  }
}

function scaled(n, units) {
  const [size, name] = units.findLast(([size]) => n >= size) ?? units[0];
  const value = n / size;
  return `${value >= 100 ? Math.round(value) : Number(value.toPrecision(3))}${name}`;
}

export const whole = (n) => n.toLocaleString("en");
export const count = (n) => scaled(n, [[1, ""], [1e3, "k"], [1e6, "M"]]);
export const bytes = (n) => scaled(n, [[1, " B"], [2 ** 10, " KiB"], [2 ** 20, " MiB"], [2 ** 30, " GiB"]]);
export const micros = (n) => scaled(n, [[1, " µs"], [1e3, " ms"], [1e6, " s"], [60e6, " min"], [3600e6, " h"], [86400e6, " d"]]);
