// What the page shows. `view` is the part that a link keeps, and `base` is what the daemon last said.

export const TABS = ["ask", "diff", "update", "search", "deadlines", "graph", "playground"];
// `at: null` follows the newest state, and `from: null` is the state before the chosen one.
const DEFAULTS = {
  kb: "", at: null, tab: "ask", q: "", why: "", all: "", assume: "", from: null, play: "", dialect: "lups*",
  mentions: "", predicate: "", author: "", since: "", until: "", around: "",
};

export const view = { ...DEFAULTS };
/** `head` is null until the base has answered. `visit` counts connections, so that each one reloads every panel. */
export const base = { head: null, status: null, bases: [], visit: 0 };

const listeners = [];
export const subscribe = (listener) => listeners.push(listener);
const notify = () => listeners.forEach((listener) => listener());

/** The oldest state that has not been pruned. */
export const oldest = () => base.status?.first ?? 0;
export const chosen = () => Math.max(oldest(), Math.min(view.at ?? Infinity, base.head ?? 0));

export function learn(news) {
  Object.assign(base, news);
  notify();
}

function adopt(changes) {
  if ("kb" in changes && changes.kb !== view.kb) Object.assign(base, { head: null, status: null });
  Object.assign(view, changes);
  notify();
}

export function link(changes = {}) {
  const kept = Object.entries({ ...view, ...changes }).filter(([name, value]) => value !== DEFAULTS[name]);
  return `${location.origin}/#${new URLSearchParams(kept)}`;
}

/** Changes the view, as a step that the Back button undoes. */
export function go(changes) {
  history.replaceState(null, "", link());
  if (link(changes) !== link()) history.pushState(null, "", link(changes));
  adopt(changes);
}

let writing;

/** Moves along the timeline. Browsers limit how often the address may change, so it is written a little later. */
export function moveTo(state) {
  adopt({ at: state === null ? null : Math.max(oldest(), Math.min(state, base.head ?? 0)) });
  clearTimeout(writing);
  writing = setTimeout(() => history.replaceState(null, "", link()), 100);
}

/** Takes the token out of the address before anything can copy it. */
export function takeToken() {
  const fields = new URLSearchParams(location.hash.slice(1));
  const token = fields.get("token");
  if (token === null) return null;
  fields.delete("token");
  history.replaceState(null, "", `/#${fields}`);
  return token;
}

export function readAddress(defaultBase) {
  const fields = new URLSearchParams(location.hash.slice(1));
  const read = Object.fromEntries(Object.entries(DEFAULTS).map(([name, value]) => [name, fields.get(name) ?? value]));
  for (const name of ["at", "from"]) read[name] = /^\d{1,15}$/.test(read[name]) ? Number(read[name]) : null;
  if (!TABS.includes(read.tab)) read.tab = DEFAULTS.tab;
  adopt({ ...read, kb: read.kb || defaultBase });
  history.replaceState(null, "", link());
}

/** Keeps an input in step with a field of the view, and leaves alone what is being typed meanwhile. */
export function mirror(input, name) {
  let last;
  subscribe(() => {
    if (view[name] !== last) input.value = (last = view[name]) ?? "";
  });
}
