// The explanation of the chosen answer, or of the query itself.

import { request } from "./api.js";
import { $, h } from "./dom.js";
import { hasVariables, readQuery, writeQuery } from "./language.js";
import { panel } from "./panel.js";
import { chosen, go, view } from "./store.js";
import { setAllOpen, tree } from "./tree.js";
import { action, failure } from "./widgets.js";

const NODES = 150;
const TITLES = { true: "Why", false: "Why not", unknown: "Why it is unknown", contradictory: "Why it is contradictory" };

const fields = (body, { at, state, under, assume, all }) =>
  ({ text: writeQuery({ kind: "why", body, at: at ?? state, under }), assume: assume || undefined, all, limit: NODES });

export function startWhy() {
  let latest;
  panel($("why"), {
    wants() {
      const { kind, body, at, under } = readQuery(view.q);
      const literal = view.why || (["holds", "possibly", "why"].includes(kind) && body);
      const own = !view.why;
      return view.tab === "ask" && literal ? { literal, own, kind, at, under, assume: view.assume, all: Boolean(view.all), state: chosen() } : null;
    },
    async load(ask, wanted) {
      latest = wanted;
      // A query with answers is explained one answer at a time, when the reader picks it.
      if (wanted.own && wanted.kind !== "why" && hasVariables(wanted.literal)) {
        const text = writeQuery({ ...wanted, body: wanted.literal, at: wanted.at ?? wanted.state });
        if ((await ask("query", { text, assume: wanted.assume || undefined, limit: 1 })).holds) return {};
      }
      const { explanation, state } = await ask("query", fields(wanted.literal, wanted));
      return { explanation, assumed: wanted.assume ? state : null };
    },
    draw({ explanation, assumed }) {
      // A tree stays up while it is the same from state to state, so it unfolds in the latest one.
      const explain = async (literal) => (await request("query", { kb: latest.kb, ...fields(literal, latest) })).explanation;
      return explanation && h("section.card",
        h("div.row.wrap.heading",
          h("h2.grow", TITLES[explanation.truth]),
          action(view.all ? "First failures only" : "All failures", () => go({ all: view.all ? "" : "1" })),
          action("Expand all", () => setAllOpen($("why"), true)),
          action("Collapse all", () => setAllOpen($("why"), false))),
        tree(explanation, explain, assumed));
    },
    // These faults stop the query too, and are shown once, with the answers.
    failed: (error) => (view.why || ["limit", "internal"].includes(error.code)) && failure(error),
  });
}
