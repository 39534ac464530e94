// When the literal in question held, drawn to the scale of the scrubber above it.

import { $, h } from "./dom.js";
import { readQuery, writeQuery } from "./language.js";
import { panel } from "./panel.js";
import { base, moveTo, oldest, subscribe, view } from "./store.js";
import { action, code, note, number } from "./widgets.js";

const CHANGES = 100;
const LISTED = 6;

function question() {
  const { kind, body, under } = readQuery(view.q);
  const literal = view.why || (["holds", "possibly", "why"].includes(kind) && body);
  return literal ? { literal, under, assume: view.assume || undefined } : null;
}

/** A change of answers alone does not start a new span. */
function spansOf(changes, end) {
  const starts = changes.filter((change, n) => change.truth !== changes[n - 1]?.truth);
  return starts.map(({ state, truth }, n) => ({ truth, first: state, last: (starts[n + 1]?.state ?? end + 1) - 1 }));
}

const range = ({ first, last }) => (first === last ? number(first) : `${number(first)}–${number(last)}`);
const states = (span) => `${span.first === span.last ? "state" : "states"} ${range(span)}`;

export function startStrip() {
  // Where each page of a long history starts, up to the one shown.
  let paging = { of: null, starts: [] };
  const turn = (starts) => {
    paging.starts = starts;
    refresh();
  };

  function draw({ changes, next }, { literal, state: head }) {
    const spans = spansOf(changes, next ? next - 1 : head);
    const share = (count) => `${(100 * count) / (head - oldest() + 1)}%`;
    const held = spans.filter(({ truth }) => truth !== "false");
    const partial = next || paging.starts.length > 0;
    return [
      h("div.subject", { title: literal }, code(literal)),
      h("div.bar", spans.map((span) => h("button", {
        "data-truth": span.truth,
        "data-key": `span ${span.first}`,
        "aria-label": `${span.truth} in ${states(span)}`,
        title: `${span.truth} in ${states(span)}`,
        tabindex: spans.length > 2 * LISTED && -1,
        style: { left: share(span.first - oldest()), width: share(span.last - span.first + 1) },
        onclick: () => moveTo(span.first),
      }))),
      h("div.legend",
        held.length === 0 && h("span", partial ? "false throughout this stretch" : "never held"),
        held.slice(0, LISTED).map((span) => h("span", `${span.truth} in `, action(range(span), () => moveTo(span.first)))),
        held.length > LISTED && h("span", `and ${held.length - LISTED} more spans`),
        partial && h("span", `(read for ${states({ first: spans[0].first, last: spans.at(-1).last })})`),
        paging.starts.length > 0 && action("Earlier changes", () => turn(paging.starts.slice(0, -1))),
        next && action("Later changes", () => turn([...paging.starts, next]))),
    ];
  }

  const refresh = panel($("strip"), {
    wants() {
      const asked = question();
      const of = JSON.stringify([view.kb, asked]);
      if (of !== paging.of) paging = { of, starts: [] };
      return asked && { ...asked, from: paging.starts.at(-1) ?? oldest(), state: base.head };
    },
    load: (ask, { literal, under, assume, from, state }) =>
      ask("query", { text: writeQuery({ kind: "history", body: `${literal} from ${from} to ${state}`, under }), assume, limit: CHANGES }),
    draw,
    // A fault in the text is shown once, with the answers.
    failed: (error) => !error.details?.line && note(`No history: ${error.message}`),
  });
  subscribe(() => ($("strip").hidden = !question()));
}
