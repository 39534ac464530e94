// Reads a daemon's ZMTP greeting, which names its security mechanism. libzmq does not pass that on.

import { connect } from "node:net";

// A signature and the major version. The peer answers with its whole greeting, and has nothing to refuse yet.
const OPENING = Uint8Array.of(0xff, 0, 0, 0, 0, 0, 0, 0, 0, 0x7f, 3);

/** `NULL` or `CURVE`, or undefined if no ZeroMQ socket answers. */
export function mechanismAt(address: string): Promise<string | undefined> {
  const tcp = /^tcp:\/\/\[?(.+?)\]?:(\d+)$/.exec(address);
  const peer = tcp ? connect(Number(tcp[2]), tcp[1]) : connect({ path: address.slice(6).replace(/^@/, "\0") });
  let greeting = Buffer.alloc(0);
  return new Promise((resolve) => {
    peer.setTimeout(1000, () => peer.destroy());
    peer.on("error", () => peer.destroy());
    peer.on("data", (data) => {
      greeting = Buffer.concat([greeting, data]);
      if (greeting.length >= 32) peer.destroy();
    });
    peer.on("close", () => {
      const whole = greeting.length >= 32 && greeting[0] === 0xff;
      resolve(whole ? greeting.toString("latin1", 12, 32).replaceAll("\0", "") : undefined);
    });
    peer.write(OPENING);
  });
}
