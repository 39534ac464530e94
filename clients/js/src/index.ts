export { Client } from "./client.js";
export type { At, CallOptions, ClientOptions, LogOptions, QuestionOptions, UpdateOptions } from "./options.js";
export * from "./errors.js";
export type {
  Answer,
  Bindings,
  Change,
  Diff,
  Erasure,
  Explanation,
  Graph,
  History,
  LogEntry,
  Models,
  Optimum,
  Pruning,
  QueryResult,
  Receipt,
  Reply,
  Result,
  Revisions,
  Rules,
  Status,
  Truth,
} from "./results.js";
export type { Row } from "./rows.js";
export { Compound, Decimal, Name, parseTerm } from "./terms.js";
export type { Params, Value } from "./terms.js";
