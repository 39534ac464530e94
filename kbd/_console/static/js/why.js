// The explanation of the chosen answer, or of the query itself, as a tree of sentences.

import { request } from "./api.js";
import { hasVariables, literalsOf, readQuery, tokens, writeQuery } from "./language.js";
import { panel } from "./panel.js";
import { chosen, go, view } from "./store.js";
import { $, action, code, failure, fill, h, joined, note, number, origin, plural, stateLink, tag, time } from "./widgets.js";

const VERDICTS = { true: "holds", false: "does not hold", unknown: "is unknown", contradictory: "is contradictory" };
const OPEN_LEVELS = 6;
// From this level on, a narrow screen has no more room to indent.
const DEEP = 8;
const MARKS = { true: "✓", false: "✕", unknown: "?", contradictory: "!" };
const NODES = 150;
const TITLES = { true: "Why", false: "Why not", unknown: "Why it is unknown", contradictory: "Why it is contradictory" };

/**
 * Puts a node into words; docs/explanations.md describes the nodes.
 * `parent` is the reason of the node above, and `assumed` the number of the what-if state, if any.
 */
function sentence(node, parent, assumed) {
  const { literal, reason, children = [] } = node;
  const claim = [code(literal), ` ${VERDICTS[node.truth]}`];
  // A node for `not p` explains p, unless it is about a rule whose own head is `not p`.
  const negated = literal.startsWith("not ") && !node.rule?.startsWith("not ");
  const it = negated ? code(literal.slice(4)) : "it";
  const thing = tokens(node.rule ?? "").some(({ kind, text }) => kind === "arrow" || ["{", "|"].includes(text)) ? "rule" : "fact";
  const until = () => (node.until === assumed ? "the assumed update" : stateLink(node.until));
  const ender = [node.until_author && ` by ${node.until_author}`, node.until_time && [", at ", time(node.until_time)]];

  if (parent === "undecided") return [`This ${thing} for `, code(literal), " is not ruled out."];
  switch (reason) {
    case "fact": return [claim, ": ", it, node.event ? " is an event of this state." : " is a fact."];
    case "rule": return negated ? [claim, ": ", it, " follows from this rule."] : [claim, ", by this rule."];
    case "chosen": return [claim, ": ", it, " is chosen, as this rule allows."];
    case "not_chosen": return ["This rule allows it, but it is not chosen."];
    case "comparison": case "test": return [claim, "."];
    case "aggregate": return [claim, ": its value is ", code(node.value), `, over ${plural(node.elements, "tuple")}.`];
    case "every": return [claim, `: it has ${plural(node.elements, "case")}, and fails in none.`];
    case "exceptions": return [claim, `: it fails in ${plural(node.elements, "case")}.`];
    case "element": return [code(literal)];
    case "known": return [claim, `: the term is ${node.truth === "true" ? "" : "not "}known to the base.`];
    case "undefined": return [code(literal), " is neither true nor false."];
    case "no_value": return [claim, ": its arithmetic has no value."];
    case "no_rule": return [claim, ": nothing concludes ", it, ", or ever did."];
    case "blocked": return [claim, `: ${children.length > 1 || node.folded ? "every" : "the one"} way to conclude `, it, " is blocked."];
    case "failed": return [`This rule does not apply, because ${children.length > 1 ? "these conditions fail" : "a condition fails"}.`];
    case "overridden": return [`This ${thing} is overridden by a newer one.`];
    case "retracted": return [`This ${thing} was retracted in `, until(), ender, "."];
    case "expired": return ["This was an event, and was gone by ", until(), "."];
    case "suspended": return [`This ${thing} is retracted for this state alone`, ender, "."];
    case "given_up": return [`This ${thing} was given up to keep the state consistent.`];
    case "coherence": return [`This ${thing} is set aside, because the opposite holds.`];
    case "undecided": return [claim, ": the rules for and against ", it, " do not settle it."];
    case "contradiction": return [claim, ": ", it, " is both proved and refuted."];
    case "disagreement": return [claim, ": it holds in some models and not in others."];
    case "model": return [`In one model it ${VERDICTS[node.truth]}.`];
    case "cases": return [claim, ". All models agree, for different reasons."];
    case "case": return node.when.length ? ["In the models with ", joined(node.when.map(code), ", "), ":"] : ["In some models:"];
    case "all": return [claim, ". These are its parts."];
    case "none": return [claim, children.length ? ": each way to satisfy it fails at one of these." : "."];
    case "instances": return [claim, " for these answers."];
    case "unlisted": return [claim, ": these instances hold only for a term inside the question, which is never an answer."];
    case "loop": return [claim, ": ", it, " depends on itself, in a loop."];
    case "repeat": return [claim, ", as explained above."];
    default: return [claim, "."];
  }
}

function evidence(node) {
  if (node.model) return h("div.evidence", node.model.length ? ["It has ", joined(node.model.map(code), ", ")] : "It has none of these atoms.");
  if (!node.rule) return null;
  const source = h("p.muted", node.until ? "asserted in " : "from ", origin(node),
    node.event && [" ", tag("event")],
    node.deadline && [" · until ", time(node.deadline)],
    node.by && [h("br"), "fired by ", code(node.by)]);
  // The sentence has already spelled out a plain fact.
  if (node.reason === "fact" && !node.instance) return source;
  return h("div.evidence", { title: node.instance }, code(node.rule), source);
}

/** Draws an explanation as a tree. Where the daemon folded it, `explain(literal)` fetches the missing branch. */
function tree(root, explain, assumed) {
  function branch(node, parent, depth) {
    const item = h("li", { "data-truth": node.truth, "data-reason": node.reason, "data-deep": depth >= DEEP && "" });
    const unfold = async () => {
      try {
        const grown = branch(await explain(node.literal), null, 0);
        item.replaceWith(grown);
        grown.querySelector("summary")?.focus({ preventScroll: true });
      } catch (error) {
        item.append(failure(error));
      }
    };
    const line = [
      h("span.mark", { "aria-hidden": "true" }, MARKS[node.truth]),
      h("span.sentence", sentence(node, parent, assumed),
        node.tree && [" ", tag(`${node.tree}-tree`)],
        node.reason === "folded" && [" ", action("Explain this", unfold)]),
    ];
    const cut = node.folded && node.reason !== "folded" && ("elements" in node
      ? note(`and ${number(node.elements - (node.children?.length ?? 0))} more`)
      : parent
      ? note("Some reasons are left out. ", action("Explain this", unfold))
      : note("Some reasons are left out. Ask about a narrower literal to see them."));
    const children = (node.children ?? []).map((child) => branch(child, node.reason, depth + 1));
    fill(item, children.length
      ? h("details", { open: depth < OPEN_LEVELS && node.reason !== "element" }, h("summary.line", line), h("div.below", evidence(node), h("ul", children), cut))
      : [h("div.line", line), h("div.below", evidence(node), cut)]);
    return item;
  }
  return h("ul.tree", { "aria-label": "Explanation" }, branch(root, null, 0));
}

function setAllOpen(container, open) {
  for (const each of container.querySelectorAll("details")) each.open = open;
}

const whyFields = (body, { at, state, under, assume, all }) =>
  ({ text: writeQuery({ kind: "why", body, at: at ?? state, under }), assume: assume || undefined, all, limit: NODES });

export function startWhy() {
  let latest;
  panel($("why"), {
    wants() {
      const { kind, body, at, under } = readQuery(view.q);
      const literal = view.why || literalsOf({ kind, body });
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
      const { explanation, state } = await ask("query", whyFields(wanted.literal, wanted));
      return { explanation, assumed: wanted.assume ? state : null };
    },
    draw({ explanation, assumed }) {
      // A tree is not redrawn while it stays the same from state to state, so unfold it in the state last loaded.
      const explain = async (literal) => (await request("query", { kb: latest.kb, ...whyFields(literal, latest) })).explanation;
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
