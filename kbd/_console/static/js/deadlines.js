// What the clock is to do after the chosen state, soonest first.

import { $, h } from "./dom.js";
import { panel } from "./panel.js";
import { base, chosen, view } from "./store.js";
import { code, note, number, origin, row, table, time } from "./widgets.js";

const LISTED = 200;

function draw({ rules, standing, counts }) {
  const all = [...rules, ...standing].sort((a, b) => Date.parse(a.deadline) - Date.parse(b.deadline)).slice(0, LISTED);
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

export function startDeadlines() {
  panel($("timetable"), {
    wants: () => (view.tab === "deadlines" ? { state: chosen() } : null),
    load: (ask, { state }) => ask("rules", { at: state, deadlines: true, limit: LISTED }),
    draw,
  });
}
