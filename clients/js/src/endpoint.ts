// The daemons that a client may connect to: how a socket is set up, and why a handshake failed.

import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { capability, Dealer, type EventType } from "zeromq";

import { BadRequestError, DeniedError, UnsupportedError } from "./errors.js";

const DEFAULT_ENDPOINT = "tcp://127.0.0.1:5577";
const FAILOVER_MS = 3000;
const Z85_KEY = /^[0-9a-zA-Z.\-:+=^!/*?&<>()[\]{}@%$#]{40}$/;
// ZMTP's signature and major version. The peer answers with its whole greeting, and has nothing to refuse yet.
const OPENING = Uint8Array.of(0xff, 0, 0, 0, 0, 0, 0, 0, 0, 0x7f, 3);

interface Keys {
  curvePublicKey: string;
  curveSecretKey: string;
  curveServerKey: string;
}

/** The connection broke or was never made. `denial` is the reason, if the daemon refused this client. */
export class ConnectionLost {
  constructor(readonly denial?: string) {}
}

export class Endpoint {
  /** The last handshake failed although a CURVE server was listening. */
  keyInDoubt = false;

  /** `failoverMs` is how long the daemon may be silent before the next is tried, if there is another. */
  constructor(
    readonly address: string,
    private readonly keys: Keys | undefined,
    readonly failoverMs: number | undefined,
  ) {
    const found = /^(?:tcp:\/\/.+:(\d{1,5})|ipc:\/\/.+)$/.exec(address);
    const port = Number(found?.[1] ?? 1);
    // libzmq would take a port past 65535 modulo 65536.
    if (!found || port < 1 || port > 65535) {
      throw new BadRequestError(`"${address}" is no endpoint; write it as ${DEFAULT_ENDPOINT} or ipc:///run/kbd.sock`);
    }
  }

  socket(): Dealer {
    return new Dealer({
      linger: 0,
      // Without a high-water mark a send never blocks, and a reply is never refused.
      sendHighWaterMark: 0,
      receiveHighWaterMark: 0,
      ipv6: this.address.includes("["),
      // The client reconnects by itself, with a new socket.
      reconnectInterval: 86_400_000,
      // libzmq's own thread answers heartbeats, so a daemon that is only busy is not taken for dead.
      heartbeatInterval: 1000,
      heartbeatTimeout: this.failoverMs ?? 8000,
      ...this.keys,
    });
  }

  /** Finds out why a connection ended. `keyInDoubt` is the field as it was when the connection began. */
  async diagnose(event: EventType, keyInDoubt: boolean): Promise<ConnectionLost> {
    if (event === "handshake:error:auth") {
      return new ConnectionLost(`${this.address} refused this key: it is not on the allow-list, or has been revoked`);
    }
    // A refusal looks like a daemon that is stopping, or a proxy with none behind it, so probe the address.
    const mechanism = event.startsWith("handshake:error") ? await mechanismAt(this.address) : undefined;
    const daemon = `the daemon at ${this.address}`;
    this.keyInDoubt = mechanism === "CURVE";
    if (mechanism === "CURVE" && !this.keys) {
      return new ConnectionLost(`${daemon} needs a key file; \`kbd keygen NAME\` makes one`);
    }
    if (mechanism === "NULL" && this.keys) {
      return new ConnectionLost(`${daemon} takes no keys; connect without a key file`);
    }
    // A single failure may mean that the daemon restarted between the handshake and the probe.
    if (mechanism === "CURVE" && keyInDoubt) {
      return new ConnectionLost(`${daemon} has another server key than the key file names`);
    }
    return new ConnectionLost();
  }
}

export function endpointsOf(given: string | readonly string[] | undefined, keyFile: string | undefined): Endpoint[] {
  const named = given?.length ? given : process.env.KBD_CONNECT || DEFAULT_ENDPOINT;
  const addresses = typeof named === "string" ? named.split(",") : named;
  const path = keyFile || process.env.KBD_KEY_FILE;
  const keys = path ? readKeys(path) : undefined;
  return addresses.map((each) => new Endpoint(each.trim(), keys, addresses.length > 1 ? FAILOVER_MS : undefined));
}

function readKeys(path: string): Keys {
  if (!capability.curve) throw new UnsupportedError("this build of zeromq has no CURVE, so it cannot use a key file");
  let keys: any;
  try {
    keys = JSON.parse(readFileSync(path, "utf8").replace(/^\ufeff/, ""));
  } catch (error) {
    if (!(error instanceof SyntaxError)) {
      throw new DeniedError(`cannot read the key file ${path}: ${(error as Error).message}`);
    }
  }
  if (!["public", "secret", "server"].every((part) => Z85_KEY.test(keys?.[part]))) {
    throw new DeniedError(`${path} is not a client's key file; \`kbd keygen NAME\` makes one`);
  }
  return { curvePublicKey: keys.public, curveSecretKey: keys.secret, curveServerKey: keys.server };
}

/**
 * Reads the security mechanism from a daemon's ZMTP greeting, which libzmq does not pass on.
 * It is `NULL` or `CURVE`, or undefined if no ZeroMQ socket answers.
 */
function mechanismAt(address: string): Promise<string | undefined> {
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
