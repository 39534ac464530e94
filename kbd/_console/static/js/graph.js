// The drawing of which predicates depend on and override which, in the chosen state.

import { panel } from "./panel.js";
import { chosen, go, view } from "./store.js";
import { $, action, code, fill, h, leftOut, note, plural, stateLink, svg } from "./widgets.js";

const SWEEPS = 6;
const COLUMN_GAP = 76;
const ROW_GAP = 14;
const MAX_PREDICATES = 120;
const MARGIN = 30;
// A wide drawing shrinks to this share of its size before it scrolls.
const MIN_SCALE = 0.7;
const LETTER_WIDTH = 7.6;
const MAX_NAME = 32;
const CONSTRAINTS = "constraints";

/** The edges that do not close a cycle. */
function forward(ids, edges) {
  const out = Map.groupBy(edges, (edge) => edge.from);
  const [open, done, kept] = [new Set(), new Set(), []];
  const visit = (id) => {
    open.add(id);
    for (const edge of (out.get(id) ?? []).filter(({ to }) => !open.has(to))) {
      kept.push(edge);
      if (!done.has(edge.to)) visit(edge.to);
    }
    open.delete(id);
    done.add(id);
  };
  for (const id of ids) if (!done.has(id)) visit(id);
  return { kept, order: [...done].reverse() };
}

/** Gives each box a column to the right of all that it reads. One that reads nothing goes next to its first reader. */
function columnsOf(order, edges) {
  const column = new Map(order.map((id) => [id, 0]));
  const [into, out] = ["to", "from"].map((end) => Map.groupBy(edges, (edge) => edge[end]));
  for (const id of order) column.set(id, Math.max(0, ...(into.get(id) ?? []).map(({ from }) => column.get(from) + 1)));
  for (const id of order.filter((each) => !into.has(each) && out.has(each))) {
    column.set(id, Math.min(...out.get(id).map(({ to }) => column.get(to))) - 1);
  }
  return column;
}

/**
 * Lays out a directed graph in columns from left to right.
 * `boxes` have an `id`, a `width` and a `height`, and get an `x` and a `y`. `edges` have `from` and `to`, and get
 * `stops`: the boxes at their ends, and between them a thin one in each column that they cross, which keeps them clear.
 */
function layOut(boxes, edges) {
  const byId = new Map(boxes.map((box) => [box.id, box]));
  const { kept, order } = forward([...byId.keys()], edges);
  const column = columnsOf(order, kept);
  const columns = Array.from({ length: Math.max(...column.values()) + 1 }, () => []);
  const place = (box, n) => (columns[n].push(Object.assign(box, { near: [] })), box);
  for (const box of boxes) place(box, column.get(box.id));
  for (const edge of edges) {
    const [start, end] = [column.get(edge.from), column.get(edge.to)];
    const way = Math.sign(end - start);
    const between = Array.from({ length: Math.max(0, Math.abs(end - start) - 1) }, (_, n) =>
      place({ width: 0, height: 2 }, start + way * (n + 1)));
    edge.stops = [byId.get(edge.from), ...between, byId.get(edge.to)];
    edge.stops.slice(1).forEach((stop, n) => (stop.near.push(edge.stops[n]), edge.stops[n].near.push(stop)));
  }

  const heightOf = (members) => members.reduce((sum, box) => sum + box.height + ROW_GAP, -ROW_GAP);
  const height = Math.max(...columns.map(heightOf));
  const stack = (members) => members.reduce((y, box) => (box.y = y) + box.height + ROW_GAP, (height - heightOf(members)) / 2);
  columns.forEach(stack);
  // Each box moves towards the mean of its neighbours, which undoes most crossings.
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const members of sweep % 2 ? columns.toReversed() : columns) {
      const pull = new Map(members.map((box) => [box, box.near.length ? box.near.reduce((sum, each) => sum + each.y, 0) / box.near.length : height]));
      stack(members.sort((a, b) => pull.get(a) - pull.get(b)));
    }
  }
  const width = columns.reduce((x, members) => {
    const widest = Math.max(0, ...members.map((box) => box.width));
    for (const box of members) Object.assign(box, { x, width: widest });
    return x + widest + COLUMN_GAP;
  }, 0);
  return { width: width - COLUMN_GAP, height };
}

const KINDS = {
  supports: "supports",
  negated: "is negated in",
  aggregated: "is aggregated in",
  overrides: "overrides",
  constrained: "is read by",
  asserts: "always asserts",
  retracts: "always retracts",
};

function boxOf({ predicate, facts, rules, exceptions }) {
  const name = predicate.length > MAX_NAME ? `${predicate.slice(0, MAX_NAME - 1)}…` : predicate;
  const counts = Object.entries({ fact: facts, rule: rules, exception: exceptions }).filter(([, count]) => count);
  const about = counts.map(([noun, count]) => plural(count, noun)).join(", ");
  return { id: predicate, name, about, width: 20 + Math.max(LETTER_WIDTH * name.length, 5.8 * about.length), height: about ? 42 : 28 };
}

/** Edges that share a side of a box are spread along it, in the order of their other ends. */
function port(edges, edge, box, neighbourOf) {
  const isRight = (each) => neighbourOf(each, box).x >= box.x;
  const sharing = edges.filter((each) => each.from !== each.to && [each.stops[0], each.stops.at(-1)].includes(box) && isRight(each) === isRight(edge));
  sharing.sort((a, b) => neighbourOf(a, box).y - neighbourOf(b, box).y);
  return [box.x + (isRight(edge) ? box.width : 0), box.y + (box.height * (sharing.indexOf(edge) + 1)) / (sharing.length + 1)];
}

function route(edge, edges) {
  const [start, end] = [edge.stops[0], edge.stops.at(-1)];
  if (start === end) return `M${start.x + start.width - 22},${start.y} c0,-20 42,-16 23,10`;
  const neighbourOf = ({ stops }, box) => (stops[0] === box ? stops[1] : stops.at(-2));
  const across = ({ x, y, width }) => (start.x < end.x ? [[x, y], [x + width, y]] : [[x + width, y], [x, y]]);
  const points = [port(edges, edge, start, neighbourOf), ...edge.stops.slice(1, -1).flatMap(across), port(edges, edge, end, neighbourOf)];
  return `M${points[0]} ` + points.slice(1).map(([x, y], n) => {
    const bend = start.x === end.x ? x + 50 : (points[n][0] + x) / 2;
    return `C${bend},${points[n][1]} ${bend},${y} ${x},${y}`;
  }).join(" ");
}

const sentence = ({ from, kind, to }) => `${from} ${KINDS[kind]} ${to}`;

const pressable = (label, press) =>
  ({ role: "button", tabindex: 0, "aria-label": label, onclick: press, onkeydown: ({ key }) => key === "Enter" && press() });

function draw({ predicates, edges: links, more }, { around }) {
  const whole = around && h("p.muted", "What lies above and below ", code(around), ". ", action("Show all", () => go({ around: "" })));
  if (!predicates.length) return [whole, note("This state has no facts or rules to draw.")];
  const edges = links.map((edge) => ({ ...edge, to: edge.to ?? CONSTRAINTS }));
  const boxes = [...predicates, ...(links.some(({ to }) => to === null) ? [{ predicate: CONSTRAINTS }] : [])].map(boxOf);
  const { width, height } = layOut(boxes, edges);
  const detail = h("div", { "aria-live": "polite" }, note("Pick a predicate to see only what it touches, or a line to see its rules."));
  const explain = (edge) => fill(detail, h("section.card", h("h2", sentence(edge)),
    edge.rules.map(({ rule, since }) => h("p", code(rule), " ", h("span.muted", stateLink(since)))),
    leftOut(edge.count - edge.rules.length),
    edge.count === 0 && note("Of an atom and its strong negation, the newer wins.")));
  const size = { width: width + 2 * MARGIN, height: height + 2 * MARGIN };
  return [
    whole,
    more && h("p.warning", `Only the first ${MAX_PREDICATES} predicates are drawn. Pick one to see what it touches.`),
    h("div.canvas", svg("svg", { ...size, style: { minWidth: `${MIN_SCALE * size.width}px` }, viewBox: `${-MARGIN} ${-MARGIN} ${size.width} ${size.height}`, role: "group", "aria-label": "Predicates" },
      Object.keys(KINDS).map((kind) =>
        svg("marker", { id: `tip-${kind}`, "data-kind": kind, viewBox: "0 0 10 10", refX: 9, refY: 5, markerWidth: 9, markerHeight: 9, markerUnits: "userSpaceOnUse", orient: "auto" },
          svg("path", { d: "M0,0 L10,5 L0,10 z" }))),
      edges.map((edge) => svg("g.edge", { "data-kind": edge.kind, ...pressable(sentence(edge), () => explain(edge)) },
        svg("title", sentence(edge)),
        ["path.grip", "path.line"].map((each) => svg(each, { d: route(edge, edges), "marker-end": each === "path.line" && `url(#tip-${edge.kind})` })))),
      boxes.map(({ id, name, about, x, y, width, height }) =>
        svg("g.box", { transform: `translate(${x},${y})`, "aria-current": id === around && "true", ...(id === CONSTRAINTS ? {} : pressable(id, () => go({ around: id }))) },
          svg("title", id), svg("rect", { width, height, rx: 7 }),
          svg("text", { x: 10, y: 18 }, name), about && svg("text.about", { x: 10, y: 34 }, about))))),
    h("p.key", [...new Set(edges.map(({ kind }) => kind))].map((kind) => h("span", { "data-kind": kind }, KINDS[kind]))),
    detail,
  ];
}

export function startGraph() {
  panel($("drawing"), {
    settle: 120,
    wants: () => (view.tab === "graph" ? { around: view.around, state: chosen() } : null),
    async load(ask, { around, state }) {
      const { predicates, edges, more } = await ask("graph", { at: state, predicate: around || undefined, limit: MAX_PREDICATES });
      return { predicates, edges, more };
    },
    draw,
  });
}
