// One request through all its attempts: its fields, when to send it again, and which error to throw if it fails.

import { randomBytes } from "node:crypto";
import { encode } from "@msgpack/msgpack";

import type { ConnectionLost, Endpoint } from "./endpoint.js";
import * as errors from "./errors.js";
import { BadRequestError, BusyError, DeadlineError, DeniedError, KbdError } from "./errors.js";
import type { Reply } from "./results.js";

// The daemon's own `limit` error should arrive before the client gives up.
const GRACE_SECONDS = 1;
const LARGEST_FRAME = 128 << 20;

const now = () => performance.now() / 1000;
let lastId = 0;

export class Exchange {
  readonly id = ++lastId;
  private readonly fields: Reply;
  private readonly timeout: number;
  private readonly wait: number;
  private readonly deadline: number;
  private readonly deniedBy = new Set<Endpoint>();
  private frame: Uint8Array;
  private lastError: KbdError | undefined;
  private attempts = 0;
  private unanswered = 0;

  constructor(fields: Reply, defaults: { kb: string; author: string | undefined; timeout: number }) {
    this.timeout = fields.timeout ?? defaults.timeout;
    this.wait = fields.wait ?? 0;
    if (!(this.timeout > 0 && this.wait >= 0)) {
      throw new BadRequestError("`timeout` is a number of seconds above 0, and `wait` is not below 0");
    }
    this.deadline = now() + this.timeout + this.wait;
    this.fields = { ...fields, kb: fields.kb ?? defaults.kb, timeout: this.timeout, id: this.id };
    if (fields.op === "erase") this.fields.author ??= defaults.author;
    if (fields.op === "update") {
      this.fields.author ??= defaults.author;
      if (!fields.dry_run) this.fields.key ??= newKey();
    }
    try {
      this.frame = pack(this.fields);
    } catch (error) {
      throw new BadRequestError(`the request cannot be sent: ${(error as Error).message}`);
    }
  }

  get secondsLeft(): number {
    return Math.max(0, this.deadline + GRACE_SECONDS - now());
  }

  /** The frame to send now. A later attempt asks only for the time that is left. */
  nextFrame(): Uint8Array {
    if (this.attempts) {
      const left = Math.max(0.001, this.deadline - now());
      this.fields.timeout = Math.min(this.timeout, left);
      if (this.wait) this.fields.wait = Math.max(0, left - this.timeout);
      this.frame = pack(this.fields);
    }
    this.unanswered++;
    return this.frame;
  }

  /** The reply, or undefined if the request should be sent again. Throws an error that no retry would cure. */
  accept(reply: Reply): Reply | undefined {
    this.unanswered--;
    delete reply.id;
    if (reply.ok) return reply;
    const error = fromWire(reply.error);
    if (!isTransient(error)) throw this.withKey(error);
    // `busy` promises that nothing was done, so it must not hide an attempt that may have done something.
    if (!this.lastError || error.code !== "busy") this.lastError = error;
    return undefined;
  }

  /** Notes a lost connection. A denial is thrown only once every other endpoint has been tried. */
  recordLoss(endpoint: Endpoint, lost: ConnectionLost): void {
    if (!lost.denial) return;
    if (!endpoint.failoverMs || this.deniedBy.has(endpoint)) throw this.withKey(new DeniedError(lost.denial));
    this.deniedBy.add(endpoint);
  }

  /** Seconds to wait before the next attempt. Throws if there is no time for one. */
  pause(where: string): number {
    const pause = Math.min(0.5, 0.005 * 2 ** ++this.attempts) * (0.5 + Math.random() / 2);
    if (now() + pause > this.deadline) throw this.withKey(this.failure(where));
    return pause;
  }

  withKey(error: KbdError): KbdError {
    if (this.fields.key) error.details.key = this.fields.key;
    return error;
  }

  private failure(where: string): KbdError {
    if (this.lastError && !this.unanswered) return this.lastError;
    let message = `no reply from ${where} within ${this.timeout + this.wait} s; is \`kbd serve\` running there?`;
    if (this.frame.length > LARGEST_FRAME) {
      message += " A daemon also hangs up on a request far past its --max-request, as this one may be.";
    }
    if (this.unanswered && this.fields.key) {
      message += ` The update may have been applied; its key is ${this.fields.key}.`;
    }
    return new DeadlineError(message);
  }
}

/** Whether the same request may succeed later. */
export function isTransient(error: unknown): boolean {
  if (error instanceof DeadlineError || error instanceof BusyError) return true;
  return error instanceof KbdError && error.details.retry === true;
}

function pack(fields: Reply): Uint8Array {
  return encode(fields, { ignoreUndefined: true });
}

/** Keys that grow with time land on the same page of the daemon's index, which keeps commits cheap. */
function newKey(): string {
  return Date.now().toString(16).padStart(12, "0") + randomBytes(10).toString("hex");
}

const BY_CODE = new Map<string, typeof KbdError>(
  Object.values(errors)
    .filter((each) => each !== KbdError)
    .map((each) => [each.code, each]),
);

export function fromWire(error: Record<string, any>): KbdError {
  return new (BY_CODE.get(error.code) ?? KbdError)(error.message, error);
}
