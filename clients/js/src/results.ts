// Replies as typed values. Each keeps the wire's own map in `raw`.

import { fromWire } from "./exchange.js";
import { type Decimal, fromTyped, parseTerm, type Value } from "./terms.js";

export type Reply = Record<string, any>;
export type Truth = "true" | "false" | "unknown" | "contradictory" | "inconsistent";
export type Bindings = Record<string, Value>;

export interface Result {
  /** The state that the reply speaks of. */
  state: number;
  warnings: string[];
  /** A list was cut at the limit. */
  more: boolean;
  raw: Reply;
}

export interface Status extends Result {
  kb: string;
  semantics: string;
  dialect: string;
  onInconsistency: string;
  onWarning: string;
  clock: string;
  nextDeadline: Date | null;
  /** Up to 100 of the commands that the clock has failed to carry out. */
  overdue: { command: string; time: string }[];
  /** The oldest state. */
  first: number;
  /** What the history takes. Only `status` gives it. */
  sizeBytes: number | null;
  forkedFrom: { kb: string; state: number } | null;
  erasures: Reply[];
}

/** What an update did. The lists hold up to 100 rules each, and `counts` the whole numbers. */
export interface Receipt extends Result {
  time: Date | null;
  asserted: string[];
  retracted: string[];
  cancelled: string[];
  standing: string[];
  /** Its own commands whose `when` did not hold. */
  skipped: string[];
  /** The asserted rules that have a deadline. */
  deadlines: string[];
  /** Atoms. Null unless the update's `impact` was asked for, and could be worked out. */
  gained: string[] | null;
  lost: string[] | null;
  counts: Record<string, number>;
}

/** With `delta`, these take the place of `answers`. */
interface Delta {
  gained?: Bindings[];
  lost?: Bindings[];
}

/**
 * Test `holds`: like any object, an answer is itself always truthy.
 * `answers` is the first page, and `for await` goes through all, in this one state.
 */
export interface Answer extends Result, Delta, AsyncIterable<Bindings> {
  holds: boolean;
  truth: Truth;
  answers: Bindings[];
}

/** Atoms are text. A well-founded semantics fills `model`. */
export interface Models extends Result {
  models: string[][];
  model: Record<"true" | "unknown" | "contradictory", string[]> | null;
  givenUp: Reply[][] | null;
}

/**
 * `cost` has a sum for each of `priorities`, from the highest down. Unless `proven`, time ran out first.
 * `updates[n]` is the text that enacts `models[n]`. Where those are long, only the first few are given.
 */
export interface Optimum extends Models {
  cost: (number | bigint | Decimal)[];
  priorities: number[];
  proven: boolean;
  updates: string[];
}

/** `updates[n]` is the text that enacts `revisions[n]`. */
export interface Revisions extends Result {
  revisions: Record<string, string>[];
  updates: string[];
}

export interface Explanation extends Result {
  truth: Truth;
  tree: Reply;
}

export interface Change extends Delta {
  state: number;
  truth: Truth;
  answers: Bindings[];
  /** A list was cut at the limit. */
  more?: true;
  /** Of the update that made the change. */
  time: Date | null;
  author: string | null;
}

export interface History extends Result {
  changes: Change[];
}

/** `gained` and `lost` are atoms, as text. For a conjunction they are its answers, and no rules are listed. */
export interface Diff<Item = string> extends Result {
  asserted: string[];
  retracted: string[];
  moved: string[];
  gained: Item[];
  lost: Item[];
}

export interface Rules extends Result {
  rules: Reply[];
  standing: Reply[];
  counts: Record<string, number>;
}

export interface Graph extends Result {
  predicates: Reply[];
  edges: Reply[];
}

export interface Erasure extends Result {
  standIn: Value;
  /** How many were touched. `touched` has up to 100 of them, and `places` counts them by what changed in them. */
  states: number;
  touched: number[];
  places: Record<string, number>;
}

export interface Pruning extends Result {
  /** The oldest state that is left. */
  first: number;
  pruned: number;
}

export interface LogEntry {
  state: number;
  time: Date;
  author: string | null;
  text: string;
  params: Reply;
  effects: Reply;
  /** The update is the clock's, whatever its `author`. */
  clock: boolean;
  /** What a search found in it. */
  matches: Record<string, string[]>;
  raw: Reply;
}

function common<K extends string = never>(reply: Reply, ...names: K[]): Result & Record<K, any> {
  const named = Object.fromEntries(names.map((name) => [name, reply[name] ?? null])) as Record<K, any>;
  return { state: reply.state, ...named, warnings: reply.warnings ?? [], more: reply.more ?? false, raw: reply };
}

function bindings(reply: Reply, field = "answers"): Bindings[] {
  const read = reply.typed ? fromTyped : parseTerm;
  return (reply[field] ?? []).map((answer: Record<string, string>) =>
    Object.fromEntries(Object.entries(answer).map(([name, term]) => [name, read(term)])),
  );
}

function delta(reply: Reply): Delta {
  return reply.gained ? { gained: bindings(reply, "gained"), lost: bindings(reply, "lost") } : {};
}

export function status(reply: Reply): Status {
  const settings = { onInconsistency: reply.on_inconsistency, onWarning: reply.on_warning ?? "accept" };
  const nextDeadline = reply.next_deadline ? new Date(reply.next_deadline) : null;
  const clock = { clock: reply.clock ?? "wall", nextDeadline, overdue: reply.overdue ?? [] };
  const { first = 0, size_bytes: sizeBytes = null, forked_from: forkedFrom = null, erasures = [] } = reply;
  const lineage = { first, sizeBytes, forkedFrom, erasures };
  return { ...common(reply, "kb", "semantics", "dialect"), ...settings, ...clock, ...lineage };
}

export function receipt(reply: Reply): Receipt {
  const time = reply.time ? new Date(reply.time) : null;
  const optional = { skipped: reply.skipped ?? [], deadlines: reply.deadlines ?? [] };
  const lists = common(reply, "asserted", "retracted", "cancelled", "standing", "counts", "gained", "lost");
  return { ...lists, ...optional, time };
}

/** Gives the page after a reply that has a cursor. */
export type NextPage = (reply: Reply) => Promise<Reply>;

export function answer(reply: Reply, next?: NextPage): Answer {
  const first = bindings(reply);
  async function* all(): AsyncGenerator<Bindings> {
    yield* first;
    for (let page = reply; next && page.cursor; ) yield* bindings((page = await next(page)));
  }
  const result = { ...common(reply, "holds", "truth"), answers: first, ...delta(reply) };
  if (next && reply.cursor) result.answers = warningWhenIterated([...first]);
  return Object.defineProperty(result, Symbol.asyncIterator, { value: all }) as Answer;
}

/** The first page warns when it is iterated or counted, since it could be mistaken for the whole answer. */
function warningWhenIterated(page: Bindings[]): Bindings[] {
  let warned = false;
  return new Proxy(page, {
    get(target, name, receiver) {
      if (name === "length" && !warned) {
        warned = true;
        const advice = "use `for await` on the result itself for all, or give a `limit`";
        process.emitWarning(`\`answers\` has only the first page; ${advice}`, "KbdWarning");
      }
      return Reflect.get(target, name, receiver);
    },
  });
}

export function models(reply: Reply): Models {
  return { ...common(reply, "model"), models: reply.models ?? [], givenUp: reply.given_up ?? null };
}

export function optimum(reply: Reply): Optimum {
  return { ...models(reply), ...common(reply, "priorities", "proven", "updates"), cost: reply.cost.map(fromTyped) };
}

export function revisions(reply: Reply): Revisions {
  return common(reply, "revisions", "updates");
}

export function explanation(reply: Reply): Explanation {
  return { ...common(reply, "truth"), tree: reply.explanation };
}

export function history(reply: Reply): History {
  const change = (each: Reply): Change => {
    const cut = each.more && { more: true };
    const attribution = { time: each.time ? new Date(each.time) : null, author: each.author ?? null };
    return { state: each.state, truth: each.truth, answers: bindings(each), ...attribution, ...delta(each), ...cut };
  };
  return { ...common(reply), changes: reply.changes.map(change) };
}

export function diff(reply: Reply): Diff<any> {
  const lists = reply.moved ? {} : { asserted: [], retracted: [], moved: [], ...delta(reply) };
  return { ...common(reply, "asserted", "retracted", "moved", "gained", "lost"), ...lists };
}

export function rules(reply: Reply): Rules {
  return common(reply, "rules", "standing", "counts");
}

export function graph(reply: Reply): Graph {
  return common(reply, "predicates", "edges");
}

export function erasure(reply: Reply): Erasure {
  return { ...common(reply, "states", "touched", "places"), standIn: parseTerm(reply.stand_in) };
}

export function pruning(reply: Reply): Pruning {
  return common(reply, "first", "pruned");
}

export function logEntries(reply: Reply): LogEntry[] {
  return reply.entries.map((raw: Reply): LogEntry => {
    const { state, author, text, params, effects, clock = false, matches = {} } = raw;
    return { state, time: new Date(raw.time), author, text, params, effects, clock, matches, raw };
  });
}

export type QueryResult = Answer | Explanation | Revisions | History | Diff | Optimum | Models;

/** The result of whichever kind of query was asked. */
export function anyQuery(reply: Reply, next?: NextPage): QueryResult {
  if ("holds" in reply) return answer(reply, next);
  const readers = { explanation, revisions, changes: history, gained: diff, proven: optimum };
  return (Object.entries(readers).find(([mark]) => mark in reply)?.[1] ?? models)(reply);
}

/** The batch's own warnings go with its first result. */
export function batch(reply: Reply, pager: (index: number) => NextPage | undefined): QueryResult[] {
  return reply.replies.map((each: Reply, index: number) => {
    if (!each.ok) {
      throw fromWire({ ...each.error, message: `in \`queries\`, at index ${index}: ${each.error.message}`, index });
    }
    const own = index ? each : { ...each, warnings: [...reply.warnings, ...each.warnings] };
    return anyQuery(own, each.cursor && pager(index));
  });
}
