// Every call: the request that it makes, and how its reply is read.

import { Remote } from "./connection.js";
import { endpointsOf } from "./endpoint.js";
import { BadRequestError, LimitError } from "./errors.js";
import { Exchange, isTransient } from "./exchange.js";
import type { At, CallOptions, ClientOptions, LogOptions, QuestionOptions, Sought, UpdateOptions } from "./options.js";
import * as results from "./results.js";
import type { Reply } from "./results.js";
import { facts, type Row } from "./rows.js";
import { encodeParams, type Params, showTime } from "./terms.js";

const POLL_SECONDS = 20;
// For some questions the daemon works out the whole answer for each page, so later pages are larger.
const GROWTH = 8;
const LARGEST_PAGE = 64_000;
const OPTION =
  /^(after|assume|at|author|delta|dryRun|end|ifState|impact|key|limit|maxChanges|onWarning|signal|standIn|start|timeout|under)$/;

type Limited = CallOptions & { limit?: number };
type DiffOptions = Limited & { params?: Params; under?: string; typed?: boolean };
type RowOptions = UpdateOptions & { columns?: readonly string[] };
type FeedOptions = { signal?: AbortSignal };

/** A connection to a base. Any number of calls may be in flight. It keeps the process alive until it is closed. */
export class Client {
  private readonly remote: Remote;
  private readonly defaults: { kb: string; author: string | undefined; timeout: number };

  /** `endpoints` is one endpoint or several to fail over between; by default $KBD_CONNECT or the daemon's default. */
  constructor(endpoints?: string | readonly string[], options: ClientOptions = {}) {
    const { kb = "default", author, timeout = 30, keyFile, ...unknown } = options;
    for (const name in unknown) throw new BadRequestError(`a client has no option ${name}`);
    this.remote = new Remote(endpointsOf(endpoints, keyFile));
    this.defaults = { kb, author, timeout };
  }

  /** A client for another base that shares this one's connection. Closing either closes both. */
  using(kb: string): this {
    return Object.assign(Object.create(Object.getPrototypeOf(this)), this, { defaults: { ...this.defaults, kb } });
  }

  close(): void {
    this.remote.close();
  }

  /** Any operation of the protocol, with its reply as it came. */
  async request(op: string, fields: Reply & CallOptions = {}): Promise<Reply> {
    const { signal, ...rest } = fields;
    return this.remote.ask(new Exchange({ ...rest, op }, this.defaults), signal);
  }

  /** The base's newest state and its settings. */
  async status(options: CallOptions = {}): Promise<results.Status> {
    return results.status(await this.call("status", options));
  }

  /** Every base that the caller may read. */
  async bases(options: CallOptions = {}): Promise<results.Status[]> {
    return (await this.call("bases", options)).bases.map(results.status);
  }

  /** Create a base, by default the client's own. Its settings are fixed for life. */
  async create(
    kb?: string,
    options: CallOptions & {
      semantics?: string;
      dialect?: string;
      onInconsistency?: "refuse" | "keep";
      onWarning?: "accept" | "refuse";
      clock?: "wall" | "manual";
    } = {},
  ): Promise<results.Status> {
    return results.status(await this.call("create", { ...options, kb }));
  }

  /** Send one update. It gets a key if it has none, so that retries never apply it twice. */
  async update(text: string, params?: Params, options: UpdateOptions = {}): Promise<results.Receipt> {
    return results.receipt(await this.call("update", { ...options, text, params: encodeParams(params) }));
  }

  /**
   * Assert a logic program as one update, read as clingo reads it.
   * `constants` take the place of the program's own `#const` values.
   */
  async load(program: string, constants: Params = {}, options: UpdateOptions = {}): Promise<results.Receipt> {
    const overrides = Object.keys(constants).map((name) => {
      if (!/^_*[a-z]\w*$/.test(name)) throw new BadRequestError(`"${name}" is not the name of a constant, such as size`);
      return `#const ${name}=$${name}. [override]`;
    });
    const text = overrides.length ? `${program}\n${overrides.join(" ")}` : program;
    return this.update(text, constants, { ...options, load: true } as UpdateOptions);
  }

  /** Assert a fact for each row, in one update. A row is an array, or an object whose `columns` are taken. */
  async insert(predicate: string, rows: Iterable<Row>, options: RowOptions = {}): Promise<results.Receipt> {
    const { columns, ...rest } = options;
    return this.update(facts(predicate, rows, columns).text, undefined, rest);
  }

  /** Make a predicate's facts equal to the rows, in one update that changes only what differs. */
  async sync(predicate: string, rows: Iterable<Row>, options: RowOptions = {}): Promise<results.Receipt> {
    const { columns, ...rest } = options;
    const { text, signature } = facts(predicate, rows, columns);
    return this.update(text, undefined, { ...rest, sync: signature } as UpdateOptions);
  }

  /** Ask any query, written in full. The result's fields follow from its kind. */
  async query(
    text: string,
    params?: Params,
    options: Limited & { assume?: string; engine?: "auto" | "clingo"; local?: boolean; typed?: boolean } = {},
  ): Promise<results.QueryResult> {
    const fields = { ...options, text, params: encodeParams(params) };
    return results.anyQuery(await this.call("query", fields), this.pager(fields));
  }

  /**
   * Ask many queries about one state, in one request. Each is written in full, alone or with its own parameters.
   * The results come in the same order. If a query is refused, its error is thrown.
   */
  async batch<R extends results.QueryResult = results.Answer>(
    queries: Iterable<string | readonly [string, Params]>,
    params?: Params,
    options: Omit<QuestionOptions, "under"> = {},
  ): Promise<R[]> {
    if (typeof queries === "string") throw new BadRequestError("`queries` is a list of queries, and not one text");
    const { at, ...rest } = options;
    const asked = Array.from(queries, (each) =>
      typeof each === "string" ? { text: each } : { text: each[0], params: encodeParams(each[1]) },
    );
    const shared = encodeParams(params);
    const reply = await this.call("batch", { ...rest, at, params: shared, queries: asked });
    const pagerFor = (own: Reply) => this.pager({ ...rest, ...own, params: { ...shared, ...own.params } });
    return results.batch(reply, (index) => pagerFor(asked[index]!)) as R[];
  }

  /** Whether a conjunction holds in every model, and for which values. */
  async holds(body: string, params?: Params, options: QuestionOptions = {}): Promise<results.Answer> {
    return this.list(`holds ${body}`, params, options);
  }

  /** Whether a conjunction holds in some model, and for which values. */
  async possibly(body: string, params?: Params, options: QuestionOptions = {}): Promise<results.Answer> {
    return this.list(`possibly ${body}`, params, options);
  }

  /** Why a conjunction is true, false, unknown or contradictory. With `all`, a rule shows every failed condition. */
  async why(
    body: string,
    params?: Params,
    options: QuestionOptions & { all?: boolean } = {},
  ): Promise<results.Explanation> {
    return results.explanation(await this.ask(`why ${body}`, params, options));
  }

  /** A state's models. */
  async models(options: Omit<QuestionOptions, "local" | "typed"> = {}): Promise<results.Models> {
    return results.models(await this.ask("models", undefined, options));
  }

  /** A state's best models by its weak constraints, or the best so far when the `timeout` is near. */
  async optimal(options: Omit<QuestionOptions, "local" | "typed"> = {}): Promise<results.Optimum> {
    return results.optimum(await this.ask("optimal", undefined, options));
  }

  /** The minimal changes to `atoms` that make a state consistent, those with the fewest changes first. */
  async revise(
    atoms: string,
    params?: Params,
    options: Limited & { at?: At; assume?: string; twoValued?: boolean; fewest?: boolean; maxChanges?: number } = {},
  ): Promise<results.Revisions> {
    return results.revisions(await this.ask(`revise ${atoms}`, params, options));
  }

  /** The states at which a conjunction's answer changed. With `delta`, each has the answers `gained` and `lost`. */
  async history(
    body: string,
    params?: Params,
    options: Limited & { start?: At; end?: At; under?: string; assume?: string; typed?: boolean; delta?: boolean } = {},
  ): Promise<results.History> {
    const { start, end, ...rest } = options;
    return results.history(await this.ask(`history ${body}`, params, rest, { from: start, to: end }));
  }

  /** The rules and atoms that differ between two states, or the answers to the conjunction `of`. */
  diff(start: At, end: At, options: DiffOptions & { of: string }): Promise<results.Diff<results.Bindings>>;
  diff(start: At, end: At, options?: DiffOptions): Promise<results.Diff>;
  async diff(start: At, end: At, options: DiffOptions & { of?: string } = {}): Promise<results.Diff<unknown>> {
    const { of, params, ...rest } = options;
    const text = `diff $_from_ to $_to_${of == null ? "" : ` of ${of}`}`;
    return results.diff(await this.ask(text, { ...params, _from_: stateOf(start)!, _to_: stateOf(end)! }, rest));
  }

  /** The rules in force and the standing commands, newest first. With `deadlines`, what has one, soonest first. */
  async rules(
    predicate?: string,
    options: Limited & { at?: At; offset?: number; deadlines?: boolean } = {},
  ): Promise<results.Rules> {
    return results.rules(await this.call("rules", { ...options, predicate }));
  }

  /** Each predicate that the base has seen, with its numbers of facts and rules. */
  async predicates(
    options: CallOptions & { at?: At } = {},
  ): Promise<{ predicate: string; facts: number; rules: number }[]> {
    return (await this.call("predicates", options)).predicates;
  }

  /**
   * One page of the updates after a state that pass every filter. With `wait`, waits that many seconds for the first.
   * For the next page, give the last entry's state as `after`, or with `newestFirst` as `before`.
   */
  async log(after = 0, options: LogOptions = {}): Promise<results.LogEntry[]> {
    return results.logEntries(await this.call("log", { ...options, after, params: encodeParams(options.params) }));
  }

  /** All that the update of a state did, a page of each list at a time. */
  async effects(at?: At, options: Limited & Sought & { offset?: number } = {}): Promise<results.Receipt> {
    return results.receipt(await this.call("effects", { ...options, at, params: encodeParams(options.params) }));
  }

  /** The facts, rules and standing commands that mention a term, such as `ann` or `$who`, newest first. */
  async about(
    term: string,
    params?: Params,
    options: Limited & { at?: At; offset?: number } = {},
  ): Promise<results.Rules> {
    return results.rules(await this.call("about", { ...options, term, params: encodeParams(params) }));
  }

  /** Which predicates depend on and override which: all, or those above and below one. */
  async graph(predicate?: string, options: Limited & { at?: At } = {}): Promise<results.Graph> {
    return results.graph(await this.call("graph", { ...options, predicate }));
  }

  /** Reverse what one update did, by a new update. A `dryRun` has its `impact`. */
  async undo(state: number, options: UpdateOptions = {}): Promise<results.Receipt> {
    return this.goBack("undo", state, options);
  }

  /** Put the rules, standing commands and deadlines of a state back, by a new update. A `dryRun` has its `impact`. */
  async restore(state: number, options: UpdateOptions = {}): Promise<results.Receipt> {
    return this.goBack("restore", state, options);
  }

  /** Make a new base that has this one's history up to a state, by default the newest. */
  async fork(
    to: string,
    options: CallOptions & { at?: At; clock?: "wall" | "manual"; onWarning?: "accept" | "refuse" } = {},
  ): Promise<results.Status> {
    return results.status(await this.call("fork", { ...options, to }));
  }

  /** Give the base another name. The client keeps the old one; `using` gives one for the new. */
  async rename(to: string, options: CallOptions = {}): Promise<results.Status> {
    return results.status(await this.call("rename", { ...options, to }));
  }

  /** Delete the base and all its history, for good. */
  async drop(options: CallOptions = {}): Promise<void> {
    await this.call("drop", options);
  }

  /** Replace a name or a string, such as `ann` or `$who`, by a stand-in in all of the base's history, for good. */
  async erase(
    term: string,
    params?: Params,
    options: CallOptions & { standIn?: string; author?: string; dryRun?: boolean } = {},
  ): Promise<results.Erasure> {
    return results.erasure(await this.call("erase", { ...options, term, params: encodeParams(params) }));
  }

  /** Delete the states before one, or before the one that was in force at a time, for good. */
  async prune(before: At, options: CallOptions & { dryRun?: boolean } = {}): Promise<results.Pruning> {
    return results.pruning(await this.call("prune", { ...options, before }));
  }

  /**
   * Each new answer to `holds body` after a state, by default the newest when iteration starts.
   * With `delta`, each has all that was `gained` and `lost`, in place of `answers`.
   */
  async *watch(
    body: string,
    params?: Params,
    options: FeedOptions & { after?: number; under?: string; limit?: number; typed?: boolean; delta?: boolean } = {},
  ): AsyncGenerator<results.Answer, void> {
    const { after, under, ...rest } = options;
    const fields = { ...rest, ...question(`holds ${body}`, params, {}, under) };
    let seen = after ?? (await this.poll("status", { signal: options.signal })).state;
    for (;;) {
      const reply = await this.poll("watch", { ...fields, after: seen, wait: POLL_SECONDS });
      seen = Math.max(seen, reply.state);
      if (!reply.changed) continue;
      yield options.delta ? results.answer(await this.whole(reply, fields)) : results.answer(reply, this.pager(fields));
    }
  }

  /** Each update after a state, by default the newest when iteration starts. */
  async *follow(
    after?: number,
    options: FeedOptions & Sought & { author?: string } = {},
  ): AsyncGenerator<results.LogEntry, void> {
    const fields = { ...options, params: encodeParams(options.params), wait: POLL_SECONDS };
    let seen = after ?? (await this.poll("status", { signal: options.signal })).state;
    for (;;) {
      const reply = await this.poll("log", { ...fields, after: seen });
      seen = Math.max(seen, reply.more ? reply.entries.at(-1).state : reply.state);
      yield* results.logEntries(reply);
    }
  }

  private goBack(word: string, state: number, options: UpdateOptions): Promise<results.Receipt> {
    if (!Number.isSafeInteger(state)) throw new BadRequestError(`\`${word}\` takes the number of a state`);
    return this.update(`${word} ${state}.`, undefined, { impact: options.dryRun, ...options });
  }

  /** Sends every option, in snake case and with a Date as text, so that the daemon refuses one that is misspelt. */
  private call(op: string, options: Reply): Promise<Reply> {
    // The daemon ignores an unused parameter, so an `ifState` put among the parameters would guard nothing.
    const texts = [options.text, options.assume, options.term, options.mentions, options.standIn];
    texts.push(...(options.queries ?? []).map((each: Reply) => each.text));
    for (const name in options.params) {
      if (OPTION.test(name) && !texts.join(" ").includes(`$${name}`)) {
        throw new BadRequestError(`the text has no $${name}; options go after the parameters: (text, {}, { ${name} })`);
      }
    }
    const snake = (name: string) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    const fields = Object.entries(options).map(([name, value]) => [snake(name), stateOf(value)]);
    return this.request(op, Object.fromEntries(fields));
  }

  private ask(start: string, params: Params | undefined, options: Reply, states: States = {}): Promise<Reply> {
    const { at, under, ...rest } = options;
    return this.call("query", { ...rest, ...question(start, params, { ...states, at }, under) });
  }

  private async list(start: string, params: Params | undefined, options: Reply): Promise<results.Answer> {
    const { at, under, ...rest } = options;
    const fields = { ...rest, ...question(start, params, { at }, under) };
    return results.answer(await this.call("query", fields), this.pager(fields));
  }

  /** Fetches the later pages of an answer. With a `limit` there are none: the first page is all that was asked for. */
  private pager(fields: Reply): results.NextPage | undefined {
    return fields.limit == null ? growingPages((page) => this.call("query", { ...fields, ...page })) : undefined;
  }

  /** Collects all pages of a change before it is yielded, since half of one would mislead. */
  private async whole(first: Reply, fields: Reply): Promise<Reply> {
    const next = growingPages((page) => this.poll("watch", { ...fields, ...page }));
    const pages = [first];
    for (let page = first; page.cursor; ) pages.push((page = await next(page)));
    return { ...pages.at(-1), gained: pages.flatMap((each) => each.gained), lost: pages.flatMap((each) => each.lost) };
  }

  /** Retries without a deadline, so that a feed outlasts a daemon that is away. */
  private async poll(op: string, fields: Reply): Promise<Reply> {
    for (;;) {
      try {
        return await this.call(op, fields);
      } catch (error) {
        if (!isTransient(error)) throw error;
      }
    }
  }
}

/** Each page is larger than the last, until the daemon refuses one as too large. */
function growingPages(ask: (page: { cursor: string; limit: number }) => Promise<Reply>): results.NextPage {
  let largest = LARGEST_PAGE;
  return async ({ cursor, answers = [], gained = [], lost = [] }) => {
    const last = Math.max(answers.length, gained.length, lost.length);
    const limit = Math.min(GROWTH * last, largest);
    try {
      return await ask({ cursor, limit });
    } catch (error) {
      // A daemon may allow no larger page than the last.
      if (!(error instanceof LimitError) || limit <= last) throw error;
      largest = last;
      return ask({ cursor, limit: largest });
    }
  };
}

type States = Record<string, At | undefined>;

function stateOf(at: At | undefined): number | string | undefined {
  return at instanceof Date ? showTime(at) : at;
}

/** Adds the clauses `at`, `from`, `to` and `under`, on a line of their own in case the question ends in a comment. */
function question(start: string, params: Params | undefined, states: States, under: string | undefined): Reply {
  const all = encodeParams(params) ?? {};
  const tail: string[] = [];
  for (const [word, at] of Object.entries(states)) {
    const state = stateOf(at);
    if (state == null) continue;
    all[`_${word}_`] = state;
    tail.push(`${word} $_${word}_`);
  }
  if (under != null) {
    if (!/^\w+$/.test(under)) throw new TypeError(`"${under}" is not the name of a semantics`);
    tail.push(`under ${under}`);
  }
  const text = tail.length ? `${start.trimEnd().replace(/\?$/, "")}\n${tail.join(" ")}` : start;
  return { text, params: Object.keys(all).length ? all : undefined };
}
