// The transport: a connection to each endpoint, and failing over from one to the next.

import { setTimeout as sleep } from "node:timers/promises";
import type { Dealer } from "zeromq";

import { ConnectionLost, type Endpoint } from "./endpoint.js";
import { BadRequestError, KbdError } from "./errors.js";
import type { Exchange } from "./exchange.js";
import type { Reply } from "./results.js";
import { unpack } from "./terms.js";

// Node fires a longer timer at once.
const LONGEST_TIMER_MS = 2 ** 31 - 1;
const FATAL_EVENTS = /^(handshake:error|disconnect|connect:retry)/;

type Outcome = Reply | ConnectionLost;

/** A DEALER socket to one endpoint. Any number of requests share it, and their replies are matched by id. */
class Connection {
  /** Set once the connection cannot be used any more. */
  lost: ConnectionLost | undefined;
  private readonly socket: Dealer;
  private readonly pending = new Map<number, { exchange: Exchange; settle: (outcome: Outcome) => void }>();
  private readonly failoverTimer: NodeJS.Timeout | undefined;
  private isConnected = false;
  private unanswered = 0;
  private sending = Promise.resolve();

  constructor(private readonly endpoint: Endpoint) {
    this.socket = endpoint.socket();
    const drop = () => this.close(new ConnectionLost());
    this.supervise(endpoint.keyInDoubt).catch(drop);
    try {
      this.socket.connect(endpoint.address);
    } catch (error) {
      drop();
      throw new BadRequestError(`cannot connect to ${endpoint.address}: ${(error as Error).message}`);
    }
    this.read().catch(drop);
    if (endpoint.failoverMs) this.failoverTimer = setTimeout(drop, endpoint.failoverMs);
  }

  /** A call that is aborted or out of time also gives `ConnectionLost`, and its late reply is ignored. */
  ask(exchange: Exchange, signal: AbortSignal | undefined): Promise<Outcome> {
    return new Promise((resolve) => {
      const giveUp = () => settle(new ConnectionLost());
      const timer = setTimeout(giveUp, Math.min(1000 * exchange.secondsLeft, LONGEST_TIMER_MS));
      const settle = (outcome: Outcome) => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", giveUp);
        this.pending.delete(exchange.id);
        resolve(outcome);
      };
      signal?.addEventListener("abort", giveUp);
      this.pending.set(exchange.id, { exchange, settle });
      if (this.isConnected) this.send(exchange);
    });
  }

  close(lost: ConnectionLost): void {
    if (this.lost) return;
    this.lost = lost;
    clearTimeout(this.failoverTimer);
    this.socket.close();
    for (const { settle } of this.pending.values()) settle(lost);
  }

  private send(exchange: Exchange): void {
    const frame = exchange.nextFrame();
    this.unanswered++;
    // The socket takes one send at a time.
    this.sending = this.sending.then(() => this.socket.send(frame)).catch(() => this.close(new ConnectionLost()));
  }

  private async read(): Promise<void> {
    for await (const [frame] of this.socket) {
      const reply = unpack(frame!) as Reply;
      this.unanswered--;
      // The reply to a request that could not be decoded has no id. It is matched only if no other is awaited.
      const id = reply.id ?? (this.unanswered ? undefined : this.pending.keys().next().value);
      this.pending.get(id)?.settle(reply);
    }
  }

  /** Reads the events to their end, since an event that has no reader blocks libzmq's thread. */
  private async supervise(keyInDoubt: boolean): Promise<void> {
    for await (const { type } of this.socket.events) {
      if (this.lost) continue;
      if (type === "handshake") {
        clearTimeout(this.failoverTimer);
        this.isConnected = true;
        this.endpoint.keyInDoubt = false;
        for (const { exchange } of this.pending.values()) this.send(exchange);
      } else if (FATAL_EVENTS.test(type)) {
        this.close(await this.endpoint.diagnose(type, keyInDoubt));
      }
    }
  }
}

/** Carries a request to one endpoint after another, until it is answered or its time is up. */
export class Remote {
  private readonly connections: (Connection | undefined)[] = [];
  private position = 0;
  private closed = false;

  constructor(private readonly endpoints: Endpoint[]) {}

  async ask(exchange: Exchange, signal: AbortSignal | undefined): Promise<Reply> {
    while (!this.closed) {
      signal?.throwIfAborted();
      const position = this.position;
      const outcome = await this.connection(position).ask(exchange, signal);
      if (outcome instanceof ConnectionLost) {
        signal?.throwIfAborted();
        exchange.recordLoss(this.endpoints[position]!, outcome);
      } else {
        const reply = exchange.accept(outcome);
        if (reply) return reply;
      }
      // Calls that fail together on one endpoint move on to the next only once.
      if (this.position === position) this.position = (position + 1) % this.endpoints.length;
      if (!this.closed) await sleep(1000 * exchange.pause(this.endpoints.map((each) => each.address).join(" or ")));
    }
    throw exchange.withKey(new KbdError("this client has been closed", { code: "closed" }));
  }

  close(): void {
    this.closed = true;
    for (const connection of this.connections) connection?.close(new ConnectionLost());
  }

  private connection(position: number): Connection {
    const known = this.connections[position];
    return known && !known.lost ? known : (this.connections[position] = new Connection(this.endpoints[position]!));
  }
}
