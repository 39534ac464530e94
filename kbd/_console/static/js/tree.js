// An explanation as a tree that collapses, and that grows where the daemon folded it.

import { fill, h } from "./dom.js";
import { sentence } from "./sentences.js";
import { action, code, failure, joined, note, number, origin, tag, time } from "./widgets.js";

const OPEN_LEVELS = 6;
// From this level on, a narrow screen has no more room to indent.
const DEEP = 8;
const MARKS = { true: "✓", false: "✕", unknown: "?", contradictory: "!" };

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

/** `explain(literal)` fetches the tree of one literal. */
export function tree(root, explain, assumed) {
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

export function setAllOpen(container, open) {
  for (const each of container.querySelectorAll("details")) each.open = open;
}
