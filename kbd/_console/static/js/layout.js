// Places for the boxes of a directed graph, in columns from left to right, and a route for each edge.

const SWEEPS = 6;
const COLUMN_GAP = 76;
const ROW_GAP = 14;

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

/** Each box stands to the right of all that it reads, and one that reads nothing stands next to its first reader. */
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
 * `boxes` have an `id`, a `width` and a `height`, and get an `x` and a `y`. `edges` have `from` and `to`, and get
 * `stops`: the boxes at their ends, and between them a thin one in each column that they cross, which keeps them clear.
 */
export function layOut(boxes, edges) {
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
