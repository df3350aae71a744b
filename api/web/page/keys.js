// Locks and config stores. Keys and paths go back to the node just as it showed them.

import { badge, button, byId, code, el, get, micros, note, problem, show, table, whole } from "./dom.js";

// What the user has asked for. It is replaced, never changed, so that an answer to an
// earlier question can be told and dropped.
let view = { lock: {}, store: {}, prefix: "" };

function look(change) {
  view = { ...view, ...change };
  refreshKeys();
}

function onLookUp(id, change) {
  const form = byId(id), { key, db } = form.elements;
  form.onsubmit = (event) => {
    event.preventDefault();
    look(change(key.value ? { key: key.value, db: db.value } : {}, form.elements));
  };
  key.oninput = () => key.value || form.requestSubmit();
}

onLookUp("find-lock", (lock) => ({ lock }));
onLookUp("find-store", (store, { prefix }) => ({ store, prefix: prefix.value, open: null, after: null, path: null }));

const partial = (search) => search.partial ? [note("This list is partial: only part of the keyspace was searched. Look a key up by name.", "warn")] : [];

function lockRows({ db, key, data: lock }) {
  const mode = lock.mode === "semaphore" ? `semaphore, ${whole(lock.holder_count)} of ${whole(lock.permits)}` : lock.mode;
  const about = [code(key), String(db), badge(mode, "good"), lock.waiters ? badge(`${whole(lock.waiters)} waiting`, "warn") : "–"];
  const rows = lock.holders.map((h) => [code(h.owner), String(h.token), micros(h.millis_left * 1000), h.value === '""' ? "" : code(h.value)]);
  if (lock.holder_count > rows.length) rows.push([note(`and ${whole(lock.holder_count - rows.length)} more`), "", "", ""]);
  return rows.map((cells, i) => [...about.map((cell) => i ? "" : cell), ...cells]);
}

function lockList(search, asked) {
  const titles = ["Key", "db", "Mode", "Waiters", "Holder", "Token", "Time left", "Value"];
  return [table(titles, search.found.flatMap(lockRows), asked.lock.key ? "Nobody holds this lock." : "No held locks found."), ...partial(search)];
}

function storeList(search, open) {
  if (search.found.length === 0) return [note("No config store found."), ...partial(search)];
  return [el("nav", "", ...search.found.map(({ db, key }) => button(
    db === open.db && key === open.key, () => look({ open: { db, key }, after: null, path: null }), code(key), el("small", "", `db ${db}`),
  ))), ...partial(search)];
}

function entryList(page, open, asked) {
  const rows = page.entries.map(({ path, value, revision }) =>
    [button(path === asked.path, () => look({ open, path }), code(path)), code(value), String(revision)]);
  const pages = el("nav");
  if (asked.after) pages.append(button(false, () => look({ after: null }), "First page"));
  if (page.next) pages.append(button(false, () => look({ open, after: page.next }), "Next page"));
  // Its title sets the list apart from an equal one in another store, whose buttons differ.
  const title = el("h3", "", "Entries", el("small", "", `at revision ${page.revision}`));
  title.title = `${open.key} in db ${open.db}`;
  return [title, table(["Path", "Value", "Revision"], rows, "No entries."), pages];
}

function historyList(changes, path) {
  const rows = changes.map((c) => [String(c.revision), badge(c.event, c.event === "set" ? "blue" : "warn"), code(c.value)]);
  return [el("h3", "", "History", code(path)), table(["Revision", "Change", "Value"], rows, "No history is kept for this path.")];
}

export async function refreshKeys() {
  const asked = view;
  async function fill(id, parameters, render) {
    const { data, error, status } = await get(id, parameters);
    // If nothing answered, the page says so at the top and keeps what it has.
    if (asked === view && (data || status)) show(id, ...(data ? render(data) : [problem(error)]));
    return data;
  }
  const clear = (...ids) => asked === view && ids.forEach((id) => show(id));

  async function config() {
    let open;
    await fill("stores", { ...asked.store, prefix: asked.prefix }, (search) => {
      const { db, key } = asked.open ?? search.found[0] ?? {};
      open = { db, key };
      return storeList(search, open);
    });
    if (open?.key === undefined) return clear("entries", "history");
    const range = { prefix: asked.prefix, ...(asked.after && { after: asked.after }) };
    const page = await fill("entries", { ...open, ...range }, (page) => entryList(page, open, asked));
    const path = asked.path ?? page?.entries[0]?.path;
    return path === undefined ? clear("history") : fill("history", { ...open, path }, (changes) => historyList(changes, path));
  }
  await Promise.all([fill("locks", asked.lock, (search) => lockList(search, asked)), config()]);
}
