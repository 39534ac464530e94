// Building elements, and the small pieces that several panels show.
// Every string becomes a text node, so nothing from a base is ever read as markup.

import { tokens } from "./language.js";
import { go } from "./store.js";

const COLOURED = new Set(["comment", "string", "variable", "number", "keyword", "arrow"]);
const LONGEST_COLOURED = 20_000;

export const $ = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child);

/** `h("p.note", {title, onclick}, ...children)`. The attributes are optional, and falsy children are left out. */
export const h = (selector, ...children) => build("http://www.w3.org/1999/xhtml", selector, children);
export const svg = (selector, ...children) => build("http://www.w3.org/2000/svg", selector, children);

function build(namespace, selector, children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElementNS(namespace, tag);
  if (classes.length) element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/** Replaces the children. Focus passes to the new element with the same `data-key`. */
export function fill(container, ...children) {
  const key = container.contains(document.activeElement) && document.activeElement.dataset.key;
  container.replaceChildren(...present(children));
  if (key) container.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

export function onSubmit(form, action) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
  form.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      form.requestSubmit();
    }
  });
}

export const number = (value) => value.toLocaleString("en");
export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const badge = (truth) => h("span.badge", { "data-truth": truth }, truth);
export const tag = (text) => h("span.tag", text);
export const note = (...text) => h("p.note", text);
/** Shows as code what a message of the daemon quotes in backticks. */
export const prose = (text) => text.split(/`([^`]+)`/).map((part, n) => (n % 2 ? h("code.quoted", part) : part));
export const warnings = (list = []) => list.map((text) => h("p.warning", prose(text)));
export const leftOut = (count) => count > 0 && note(`and ${number(count)} more`);
export const heading = (title, count) => h("h3", title, " ", h("span.count", number(count)));

export function code(text) {
  if (text.length > LONGEST_COLOURED) return h("code", text);
  return h("code", tokens(text).map(({ kind, text }) => (COLOURED.has(kind) ? h(`span.${kind}`, text) : text)));
}

export const time = (iso) => h("time", { datetime: iso, title: iso }, `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`);

export const action = (label, onclick) => h("button.link", { type: "button", "data-key": label, onclick }, label);

export const stateLink = (state) => action(`state ${number(state)}`, () => go({ at: state }));

export const joined = (parts, glue) => parts.filter(Boolean).map((part, n) => [n > 0 && glue, part]);

/** Where a rule comes from. */
export function origin({ since, author, time: when, assumed }) {
  return assumed ? "the assumed update" : joined([stateLink(since), author, when && time(when)], " · ");
}

/** A titled list of rules, in the colour of a gain, a loss or a change. */
export function changeList(title, tone, texts, count = texts.length, item = code) {
  if (!count) return null;
  return h("section.changes", { "data-tone": tone, "aria-label": title },
    heading(title, count),
    h("ul", texts.map((text) => h("li", item(text)))),
    leftOut(count - texts.length));
}

export function effects(found, most = 100) {
  const { asserted, retracted, standing, cancelled, counts, skipped = [], skipped_count, deadlines = [], deadlines_count } = found;
  const lists = [
    changeList("Asserted", "gain", asserted.slice(0, most), counts.asserted),
    changeList("Deadlines", "change", deadlines.slice(0, most), deadlines_count ?? deadlines.length),
    changeList("Retracted", "loss", retracted.slice(0, most), counts.retracted),
    changeList("Now standing", "change", standing.slice(0, most), counts.standing),
    changeList("Cancelled", "loss", cancelled.slice(0, most), counts.cancelled),
    changeList("Skipped, since the condition does not hold", "change", skipped.slice(0, most), skipped_count ?? skipped.length),
  ];
  return lists.some(Boolean) ? lists : note("Nothing is asserted, retracted or cancelled.");
}

export const table = (label, columns, rows) =>
  h("div.table", h("table", { "aria-label": label },
    h("thead", h("tr", columns.map((column) => h("th", { scope: "col" }, column)))),
    h("tbody", rows)));

export const row = (cells) => h("tr", cells.map((cell) => h("td", cell)));

/** Shows an error. After its first line, the daemon's message may have the faulty line and a caret. */
export function failure(error) {
  const [first, ...rest] = error.message.split("\n");
  const { rules = [], cancel } = error.details ?? {};
  return h("div.failure", { role: "alert" },
    h("p", h("strong", error.code ?? "error"), " ", prose(first)),
    rest.length > 0 && h("pre", rest.join("\n")),
    changeList("Rules involved", "loss", rules),
    cancel && h("p", "To free the base, send ", code(cancel)));
}
