// What differs between two states.

import { panel } from "./panel.js";
import { chosen, go, mirror, oldest, subscribe, view } from "./store.js";
import { $, changeList, code, h, note, number, onSubmit, warnings } from "./widgets.js";

const LISTED = 300;

const column = (title, nothing, ...lists) => h("section.card", h("h2", title), lists.some(Boolean) ? lists : note(nothing));
const listed = (reply, title, tone, name, item) => changeList(title, tone, reply[name], reply.totals?.[name], item);

/** The atoms gained and lost. `place` has the state and the assumed update in which an atom's link asks why. */
export function conclusions(reply, place) {
  const explained = (atom) => [code(atom), " ", h("button.link", {
    "aria-label": `Why ${atom}`,
    onclick: () => go({ tab: "ask", q: atom, why: "", ...place }),
  }, "why?")];
  return column("Conclusions", "The same atoms hold.",
    listed(reply, "Gained", "gain", "gained", explained),
    listed(reply, "Lost", "loss", "lost", explained));
}

function changedAnswers(reply) {
  const shown = (answer) => code(Object.entries(answer).map(([name, term]) => `${name} = ${term}`).join(", ") || "it holds");
  return column("Answers", "The answers are the same.",
    listed(reply, "Gained", "gain", "gained", shown),
    listed(reply, "Lost", "loss", "lost", shown));
}

export function difference(reply) {
  return [
    h("p.verdict", `From state ${number(reply.from)} to state ${number(reply.state)}`),
    !reply.moved ? changedAnswers(reply) : h("div.pair",
      column("Rules", "The same rules are in force.",
        listed(reply, "Asserted", "gain", "asserted"),
        listed(reply, "Retracted", "loss", "retracted"),
        listed(reply, "Moved to another layer", "change", "moved")),
      conclusions(reply, { assume: "", at: reply.state })),
  ];
}

export function startDiff() {
  const refresh = panel($("difference"), {
    wants: () => (view.tab === "diff" ? { from: view.from, state: chosen() } : null),
    load: (ask, { from, state }) => ask("query", { text: `diff ${from ?? Math.max(oldest(), state - 1)} to ${state}`, limit: LISTED }),
    draw: (reply) => [warnings(reply.warnings), difference(reply)],
  });
  onSubmit($("diff-form"), () => {
    go({ from: $("diff-from").value === "" ? null : $("diff-from").valueAsNumber, at: $("diff-to").valueAsNumber });
    refresh({ retry: true });
  });
  mirror($("diff-from"), "from");
  let shown;
  subscribe(() => {
    if (shown !== chosen() && document.activeElement !== $("diff-to")) $("diff-to").value = shown = chosen();
  });
}
