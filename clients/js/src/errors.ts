// One class for each error code of the protocol.

export class KbdError extends Error {
  static readonly code: string = "internal";
  readonly code: string;
  /** The whole error map, with such fields as `rules` and `cancel`. */
  readonly details: Record<string, any>;
  /** `line` and `column` count from 1. */
  readonly line: number | undefined;
  readonly column: number | undefined;

  constructor(message: string, details: Record<string, any> = {}) {
    super(message);
    this.name = new.target.name;
    this.code = details.code ?? new.target.code;
    this.details = { ...details };
    this.line = details.line;
    this.column = details.column;
  }

  /** The key of the update that failed. Sending the update again with it is always safe. */
  get key(): string | undefined {
    return this.details.key;
  }
}

export class ParseError extends KbdError {
  static override readonly code = "syntax";
}

export class UnsafeError extends KbdError {
  static override readonly code = "unsafe";
}

export class UnsupportedError extends KbdError {
  static override readonly code = "unsupported";
}

export class ClashError extends KbdError {
  static override readonly code = "clash";
}

export class InconsistentError extends KbdError {
  static override readonly code = "inconsistent";
}

export class NoSuchStateError extends KbdError {
  static override readonly code = "no_such_state";
}

export class NoSuchKbError extends KbdError {
  static override readonly code = "no_such_kb";
}

export class ExistsError extends KbdError {
  static override readonly code = "exists";
}

export class StaleError extends KbdError {
  static override readonly code = "stale";
}

/** A `require` of the update did not hold. */
export class UnmetError extends KbdError {
  static override readonly code = "unmet";
}

/** The update has warnings, which are in `details`, and `onWarning` is "refuse". */
export class SuspectError extends KbdError {
  static override readonly code = "suspect";
}

export class LimitError extends KbdError {
  static override readonly code = "limit";
}

export class BusyError extends KbdError {
  static override readonly code = "busy";
}

export class DeniedError extends KbdError {
  static override readonly code = "denied";
}

export class StorageError extends KbdError {
  static override readonly code = "storage";
}

export class BadRequestError extends KbdError {
  static override readonly code = "bad_request";
}

export class InternalError extends KbdError {
  static override readonly code = "internal";
}

/** No reply came in time. An update may still have been applied: send it again with `key` to find out. */
export class DeadlineError extends KbdError {
  static override readonly code = "deadline";
}
