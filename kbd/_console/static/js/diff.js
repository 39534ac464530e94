// What differs between two states.

import { $, h, onSubmit } from "./dom.js";
import { panel } from "./panel.js";
import { chosen, go, mirror, subscribe, view } from "./store.js";
import { changeList, code, note, number, warnings } from "./widgets.js";

const LISTED = 300;

export function difference(reply) {
  const explained = (atom) => [code(atom), " ", h("button.link", {
    "aria-label": `Why ${atom}`,
    onclick: () => go({ tab: "ask", q: atom, why: "", assume: "", at: reply.state }),
  }, "why?")];
  const column = (title, nothing, ...lists) => h("section.card", h("h2", title), lists.some(Boolean) ? lists : note(nothing));
  return [
    h("p.verdict", `From state ${number(reply.from)} to state ${number(reply.state)}`),
    h("div.pair",
      column("Rules", "The same rules are in force.",
        changeList("Asserted", "gain", reply.asserted),
        changeList("Retracted", "loss", reply.retracted),
        changeList("Moved to another layer", "change", reply.moved)),
      column("Conclusions", "The same atoms hold.",
        changeList("Gained", "gain", reply.gained, undefined, explained),
        changeList("Lost", "loss", reply.lost, undefined, explained))),
  ];
}

export function startDiff() {
  const refresh = panel($("difference"), {
    wants: () => (view.tab === "diff" ? { from: view.from, state: chosen() } : null),
    load: (ask, { from, state }) => ask("query", { text: `diff ${from ?? Math.max(0, state - 1)} to ${state}`, limit: LISTED }),
    draw: (reply) => [warnings(reply.warnings), difference(reply), reply.more && note(`Each list is cut at ${LISTED}.`)],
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
