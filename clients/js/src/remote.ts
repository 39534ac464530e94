// Carries a request to one endpoint after another, until it is answered or its time is up.

import { setTimeout as sleep } from "node:timers/promises";

import { Connection } from "./connection.js";
import { type Endpoint, Lost } from "./endpoint.js";
import { KbdError } from "./errors.js";
import type { Exchange } from "./exchange.js";
import type { Reply } from "./results.js";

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
      if (outcome instanceof Lost) {
        signal?.throwIfAborted();
        exchange.lose(this.endpoints[position]!, outcome);
      } else {
        const reply = exchange.accept(outcome);
        if (reply) return reply;
      }
      // Calls that fail together move on by one endpoint between them.
      if (this.position === position) this.position = (position + 1) % this.endpoints.length;
      if (!this.closed) await sleep(1000 * exchange.pause(this.endpoints.map((each) => each.address).join(" or ")));
    }
    throw exchange.keyed(new KbdError("this client has been closed", { code: "closed" }));
  }

  close(): void {
    this.closed = true;
    for (const connection of this.connections) connection?.close(new Lost());
  }

  private connection(position: number): Connection {
    const known = this.connections[position];
    return known && !known.lost ? known : (this.connections[position] = new Connection(this.endpoints[position]!));
  }
}
