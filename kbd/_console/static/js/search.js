// Searching the log, newest first.

import { propose } from "./editor.js";
import { asSent } from "./language.js";
import { pageStack, panel } from "./panel.js";
import { base, go, mirror, oldest, view } from "./store.js";
import { $, action, code, effects, h, note, onSubmit, origin } from "./widgets.js";

const FILTERS = ["mentions", "predicate", "author", "since", "until"];
const PAGE = 20;
const EXCERPT = 300;
const SHOWN = 6;
const LISTS = ["asserted", "retracted", "standing", "cancelled"];

/** An entry that was found by a term or a predicate shows just the effects that have it. */
function matching({ matches, effects: all }) {
  if (!matches || !Object.keys(matches).length) return all;
  const lists = Object.fromEntries(LISTS.map((name) => [name, matches[name] ?? []]));
  return { ...lists, counts: Object.fromEntries(LISTS.map((name) => [name, lists[name].length])) };
}

const card = (entry) => h("section.card", { "aria-label": `State ${entry.state}` },
  h("div.row.wrap",
    h("p.muted.grow", origin({ ...entry, since: entry.state })),
    entry.state > oldest() && h("button.link", { "aria-label": `Undo ${entry.state}`, onclick: () => propose(`undo ${entry.state}.`) }, "Undo…")),
  h("pre.source", code(asSent(entry))),
  h("div", effects(matching(entry), SHOWN)));

export function startSearch() {
  const pages = pageStack(() => refresh());
  const refresh = panel($("found"), {
    wants() {
      const filters = Object.fromEntries(FILTERS.filter((name) => view[name]).map((name) => [name, view[name]]));
      const before = pages.cursorFor([view.kb, filters]);
      return view.tab === "search" ? { filters, before, state: base.head } : null;
    },
    load: (ask, { filters, before }) => ask("log", { ...filters, before, newest_first: true, limit: PAGE, excerpt: EXCERPT }),
    draw: ({ entries, more }) => [
      entries.length ? entries.map(card) : note("No update matches."),
      h("p.pager",
        pages.hasPrevious() && action("Newer matches", pages.back),
        more && action("Older matches", () => pages.forward(entries.at(-1).state))),
    ],
  });
  for (const name of FILTERS) mirror($(`search-${name}`), name);
  onSubmit($("search-form"), () => {
    go(Object.fromEntries(FILTERS.map((name) => [name, $(`search-${name}`).value.trim()])));
    refresh({ retry: true });
  });
}
