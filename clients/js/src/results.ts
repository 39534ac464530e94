// Replies as typed values. Each keeps the wire's own map in `raw`.

import { parseTerm, type Value } from "./terms.js";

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
}

/** What an update did. The lists hold up to 100 rules each, and `counts` the whole numbers. */
export interface Receipt extends Result {
  time: Date | null;
  asserted: string[];
  retracted: string[];
  cancelled: string[];
  standing: string[];
  counts: Record<string, number>;
}

/** Test `holds`: like any object, an answer is itself always truthy. */
export interface Answer extends Result {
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

/** `updates[n]` is the text that enacts `revisions[n]`. */
export interface Revisions extends Result {
  revisions: Record<string, string>[];
  updates: string[];
}

export interface Explanation extends Result {
  truth: Truth;
  tree: Reply;
}

export interface Change {
  state: number;
  truth: Truth;
  answers: Bindings[];
}

export interface History extends Result {
  changes: Change[];
}

export interface Diff extends Result {
  asserted: string[];
  retracted: string[];
  moved: string[];
  gained: string[];
  lost: string[];
}

export interface Rules extends Result {
  rules: Reply[];
  standing: Reply[];
  counts: Record<string, number>;
}

export interface LogEntry {
  state: number;
  time: Date;
  author: string | null;
  text: string;
  params: Reply;
  effects: Reply;
  raw: Reply;
}

function common<K extends string = never>(reply: Reply, ...names: K[]): Result & Record<K, any> {
  const named = Object.fromEntries(names.map((name) => [name, reply[name] ?? null])) as Record<K, any>;
  return { state: reply.state, ...named, warnings: reply.warnings ?? [], more: reply.more ?? false, raw: reply };
}

function bindings(reply: Reply): Bindings[] {
  return (reply.answers ?? []).map((answer: Record<string, string>) =>
    Object.fromEntries(Object.entries(answer).map(([name, term]) => [name, parseTerm(term)])),
  );
}

export function status(reply: Reply): Status {
  return { ...common(reply, "kb", "semantics", "dialect"), onInconsistency: reply.on_inconsistency };
}

export function receipt(reply: Reply): Receipt {
  const time = reply.time ? new Date(reply.time) : null;
  return { ...common(reply, "asserted", "retracted", "cancelled", "standing", "counts"), time };
}

export function answer(reply: Reply): Answer {
  return { ...common(reply, "holds", "truth"), answers: bindings(reply) };
}

export function models(reply: Reply): Models {
  return { ...common(reply, "model"), models: reply.models ?? [], givenUp: reply.given_up ?? null };
}

export function revisions(reply: Reply): Revisions {
  return common(reply, "revisions", "updates");
}

export function explanation(reply: Reply): Explanation {
  return { ...common(reply, "truth"), tree: reply.explanation };
}

export function history(reply: Reply): History {
  const change = (each: Reply): Change => ({ state: each.state, truth: each.truth, answers: bindings(each) });
  return { ...common(reply), changes: reply.changes.map(change) };
}

export function diff(reply: Reply): Diff {
  return common(reply, "asserted", "retracted", "moved", "gained", "lost");
}

export function rules(reply: Reply): Rules {
  return common(reply, "rules", "standing", "counts");
}

export function logEntries(reply: Reply): LogEntry[] {
  return reply.entries.map((raw: Reply): LogEntry => {
    const { state, author, text, params, effects } = raw;
    return { state, time: new Date(raw.time), author, text, params, effects, raw };
  });
}

/** The result of whichever kind of query was asked. */
export function anyQuery(reply: Reply): Answer | Explanation | Revisions | History | Diff | Models {
  const readers = { holds: answer, explanation, revisions, changes: history, gained: diff };
  return (Object.entries(readers).find(([mark]) => mark in reply)?.[1] ?? models)(reply);
}
