// What the client and its calls can be told. Durations are in seconds, as on the wire.

import type { Params } from "./terms.js";

/** A state's number, or a time. */
export type At = number | string | Date;

export interface ClientOptions {
  kb?: string;
  author?: string;
  /** Seconds for which a call is retried; 30 by default. */
  timeout?: number;
  /** A file from `kbd keygen`; by default $KBD_KEY_FILE. */
  keyFile?: string;
}

export interface CallOptions {
  timeout?: number;
  /** Ends the call with the signal's reason. An update that was already sent may still be applied. */
  signal?: AbortSignal;
}

export interface UpdateOptions extends CallOptions {
  author?: string;
  key?: string;
  ifState?: number;
  dryRun?: boolean;
  onWarning?: "accept" | "refuse";
  /** For a manual clock, or for importing history. */
  time?: string | Date;
  /** Adds up to `limit` of the atoms that are `gained` and `lost`. */
  impact?: boolean;
  limit?: number;
}

export interface QuestionOptions extends CallOptions {
  at?: At;
  under?: string;
  assume?: string;
  limit?: number;
  local?: boolean;
  /** Gives the names `true` and `false` as booleans. */
  typed?: boolean;
}

/** `mentions` is a term, written as in an update, such as `ann` or `$who`. */
export interface Sought {
  mentions?: string;
  params?: Params;
  predicate?: string;
}

export interface LogOptions extends CallOptions, Sought {
  limit?: number;
  wait?: number;
  author?: string;
  since?: string | Date;
  until?: string | Date;
  before?: number;
  newestFirst?: boolean;
}
