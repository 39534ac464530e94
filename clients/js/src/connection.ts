// A DEALER to one endpoint. Any number of requests share it, and their replies are matched by id.

import type { Dealer } from "zeromq";

import { type Endpoint, Lost } from "./endpoint.js";
import { BadRequestError } from "./errors.js";
import type { Exchange } from "./exchange.js";
import type { Reply } from "./results.js";
import { unpack } from "./scalars.js";

// A longer timer would fire at once.
const LONGEST_TIMER_MS = 2 ** 31 - 1;
const ENDINGS = /^(handshake:error|disconnect|connect:retry)/;

export class Connection {
  /** Set once the connection is of no more use. */
  lost: Lost | undefined;
  private readonly socket: Dealer;
  private readonly pending = new Map<number, { exchange: Exchange; settle: (outcome: Reply | Lost) => void }>();
  private readonly impatience: NodeJS.Timeout | undefined;
  private greeted = false;
  private unanswered = 0;
  private sending = Promise.resolve();

  constructor(private readonly endpoint: Endpoint) {
    this.socket = endpoint.socket();
    const drop = () => this.close(new Lost());
    this.supervise(endpoint.suspected).catch(drop);
    try {
      this.socket.connect(endpoint.address);
    } catch (error) {
      drop();
      throw new BadRequestError(`cannot connect to ${endpoint.address}: ${(error as Error).message}`);
    }
    this.read().catch(drop);
    if (endpoint.patience) this.impatience = setTimeout(drop, endpoint.patience);
  }

  /** A call that is aborted or out of time is `Lost` too. It leaves nothing behind, and its late reply finds no one. */
  ask(exchange: Exchange, signal: AbortSignal | undefined): Promise<Reply | Lost> {
    return new Promise((resolve) => {
      const giveUp = () => settle(new Lost());
      const timer = setTimeout(giveUp, Math.min(1000 * exchange.secondsLeft, LONGEST_TIMER_MS));
      const settle = (outcome: Reply | Lost) => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", giveUp);
        this.pending.delete(exchange.id);
        resolve(outcome);
      };
      signal?.addEventListener("abort", giveUp);
      this.pending.set(exchange.id, { exchange, settle });
      if (this.greeted) this.send(exchange);
    });
  }

  close(lost: Lost): void {
    if (this.lost) return;
    this.lost = lost;
    clearTimeout(this.impatience);
    this.socket.close();
    for (const { settle } of this.pending.values()) settle(lost);
  }

  private send(exchange: Exchange): void {
    const frame = exchange.depart();
    this.unanswered++;
    // The socket takes one send at a time.
    this.sending = this.sending.then(() => this.socket.send(frame)).catch(() => this.close(new Lost()));
  }

  private async read(): Promise<void> {
    for await (const [frame] of this.socket) {
      const reply = unpack(frame!) as Reply;
      this.unanswered--;
      // A request that the daemon could not decode gets no id back, which matters only among several.
      const id = reply.id ?? (this.unanswered ? undefined : this.pending.keys().next().value);
      this.pending.get(id)?.settle(reply);
    }
  }

  /** Reads the events to their end, since one that has no reader blocks libzmq's thread. */
  private async supervise(suspected: boolean): Promise<void> {
    for await (const { type } of this.socket.events) {
      if (this.lost) continue;
      if (type === "handshake") {
        clearTimeout(this.impatience);
        this.greeted = true;
        this.endpoint.suspected = false;
        for (const { exchange } of this.pending.values()) this.send(exchange);
      } else if (ENDINGS.test(type)) {
        this.close(await this.endpoint.diagnose(type, suspected));
      }
    }
  }
}
