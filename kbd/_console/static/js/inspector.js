// The chosen state: its update and effects, its standing commands, its rules by layer, and its deadlines.

import { request } from "./api.js";
import { propose } from "./editor.js";
import { written } from "./language.js";
import { panel } from "./panel.js";
import { base, chosen, oldest, view } from "./store.js";
import { $, action, code, effects, failure, fill, h, heading, leftOut, note, number, origin, plural, row, table, tag, time } from "./widgets.js";

const PAGE = 50;
const EXCERPT = 4000;
const EFFECTS = 12;
const MORE_EFFECTS = 500;
const LISTS = ["asserted", "deadlines", "retracted", "standing", "cancelled", "skipped"];
// Listing rules takes the daemon time in proportion to their number.
const SETTLE_MS = 120;
const LISTED_DEADLINES = 200;

function drawEntry({ entry }, { kb, state }) {
  if (!entry) return [h("h2.title", "State 0"), note("Every base starts empty.")];
  const listed = h("div", effects(entry.effects, EFFECTS));
  const params = Object.entries(entry.params);
  let shown;
  async function showMore({ target }) {
    try {
      const offset = Math.max(0, ...LISTS.map((name) => shown?.[name]?.length ?? 0));
      const page = await request("effects", { kb, at: state, offset, limit: MORE_EFFECTS });
      shown = { ...page, ...Object.fromEntries(LISTS.map((name) => [name, [...(shown?.[name] ?? []), ...(page[name] ?? [])]])) };
      fill(listed, effects({ ...shown, skipped_count: page.counts.skipped, deadlines_count: page.counts.deadlines }, Infinity));
      if (!page.more) target.remove();
    } catch (error) {
      listed.append(failure(error));
    }
  }
  return [
    h("h2.title", `State ${number(state)}`),
    h("p.muted", entry.author && `${entry.author} · `, time(entry.time)),
    h("pre.source", code(entry.text.trim() || "{}")),
    entry.cut && note(`Only the first ${number(EXCERPT)} characters are shown.`),
    params.map(([name, value]) => h("p", code(`$${name} = ${written(value)}`))),
    listed,
    Object.values(entry.effects.counts).some((count) => count > EFFECTS) && action("Show more effects", showMore),
    h("p.pager",
      state > oldest() && action("Undo this update…", () => propose(`undo ${state}.`)),
      action("Restore this state…", () => propose(`restore ${state}.`))),
    paperLayer(kb, state),
  ];
}

function paperLayer(kb, state) {
  const body = h("div");
  const load = () => request("layer", { kb, at: state }).then(
    ({ rules }) => fill(body,
      h("pre.source", code(rules.slice(0, 200).join("\n") || "% empty")),
      leftOut(rules.length - 200)),
    (error) => fill(body, failure(error)));
  return h("details.aside", { ontoggle: (event) => event.target.open && load() },
    h("summary", "Translation into a layer"), body);
}

function item({ rule, command, event, by, deadline, except, exceptions }) {
  return h("li", code(rule ?? command), event && [" ", tag("event")],
    deadline && h("div.muted", rule ? "until " : "waits until ", time(deadline)),
    by && h("div.muted", "fired by ", code(by)),
    except && h("details.aside", h("summary", `except ${plural(exceptions, "instance")}`),
      h("ul", except.map((each) => h("li", code(each))))));
}

const layers = (items) =>
  [...Map.groupBy(items, (each) => each.since).values()].map((members) =>
    h("section.layer", h("p.muted", origin(members[0])), h("ul", members.map(item))));

function pager(noun, offset, total, turn) {
  return total > PAGE && h("p.pager",
    offset > 0 && action(`Newer ${noun}`, () => turn(offset - PAGE)),
    h("span.muted", `${number(offset + 1)}–${number(Math.min(total, offset + PAGE))} of ${number(total)}`),
    offset + PAGE < total && action(`Older ${noun}`, () => turn(offset + PAGE)));
}

export function startInspector() {
  panel($("entry"), {
    wants: () => ({ state: chosen() }),
    load: async (ask, { state }) =>
      state ? { entry: (await ask("log", { after: state - 1, limit: 1, excerpt: EXCERPT })).entries[0] } : {},
    draw: drawEntry,
  });

  let paging = {};
  const turn = (list) => (offset) => {
    paging[list] = offset;
    refresh();
  };
  const refresh = panel($("listing"), {
    settle: SETTLE_MS,
    wants() {
      const predicate = $("predicate").value.trim() || undefined;
      const of = JSON.stringify([view.kb, view.at, predicate]);
      if (of !== paging.of) paging = { of, rules: 0, standing: 0 };
      return { state: chosen(), predicate, offsets: [paging.rules, paging.standing] };
    },
    async load(ask, { state, predicate, offsets }) {
      const page = (offset) => ask("rules", { at: state, predicate, offset, limit: PAGE });
      const { rules, standing, counts } = await page(offsets[0]);
      return { rules, counts, standing: offsets[0] === offsets[1] ? standing : (await page(offsets[1])).standing };
    },
    draw: ({ rules, standing, counts }, { offsets }) => [
      h("section", { "aria-label": "Standing commands" },
        heading("Standing commands", counts.standing),
        pager("commands", offsets[1], counts.standing, turn("standing")),
        layers(standing)),
      h("section", { "aria-label": "Rules by layer" },
        heading("Rules by layer", counts.rules),
        pager("rules", offsets[0], counts.rules, turn("rules")),
        layers(rules)),
    ],
  });
  $("predicate").oninput = refresh;
}

function drawDeadlines({ rules, standing, counts }) {
  const all = [...rules, ...standing].sort((a, b) => Date.parse(a.deadline) - Date.parse(b.deadline)).slice(0, LISTED_DEADLINES);
  if (!all.length) return note("Nothing in this state has a deadline, or waits for a time.");
  const { clock, time: last } = base.status;
  const now = clock === "manual" ? Date.parse(last) : Date.now();
  const isOverdue = ({ deadline }) => chosen() === base.head && Date.parse(deadline) <= now;
  const left = counts.rules + counts.standing - all.length;
  return [
    table("Deadlines", ["When", "What happens", "Set in"], all.map((each) => row([
      [time(each.deadline), isOverdue(each) && [" ", h("span.badge", { "data-truth": "inconsistent" }, "overdue")]],
      each.rule ? [code(each.rule), " is retracted"] : code(each.command),
      h("span.muted", origin(each)),
    ]))),
    left > 0 && note(`and ${number(left)} later ones`),
  ];
}

/** Lists what the clock is to do after the chosen state, soonest first. */
export function startDeadlines() {
  panel($("timetable"), {
    wants: () => (view.tab === "deadlines" ? { state: chosen() } : null),
    load: (ask, { state }) => ask("rules", { at: state, deadlines: true, limit: LISTED_DEADLINES }),
    draw: drawDeadlines,
  });
}
