// The endpoints, how a socket for one is set up, and what its events mean.

import { readFileSync } from "node:fs";
import { capability, Dealer, type EventType } from "zeromq";

import { BadRequestError, DeniedError, UnsupportedError } from "./errors.js";
import { mechanismAt } from "./greeting.js";

const DEFAULT_ENDPOINT = "tcp://127.0.0.1:5577";
const PATIENCE_MS = 3000;
const Z85_KEY = /^[0-9a-zA-Z.\-:+=^!/*?&<>()[\]{}@%$#]{40}$/;

interface Keys {
  curvePublicKey: string;
  curveSecretKey: string;
  curveServerKey: string;
}

/** The connection is gone, or never came. `denial` is the reason, if the daemon would not have this client. */
export class Lost {
  constructor(readonly denial?: string) {}
}

export class Endpoint {
  suspected = false;

  /** `patience` is how many milliseconds it may be silent before the next is tried, if there is another. */
  constructor(
    readonly address: string,
    private readonly keys: Keys | undefined,
    readonly patience: number | undefined,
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
      // libzmq's own thread answers these, so a daemon that is only busy is not taken for dead.
      heartbeatInterval: 1000,
      heartbeatTimeout: this.patience ?? 8000,
      ...this.keys,
    });
  }

  /** What ended a connection. `suspected` is the field as it was when the connection began. */
  async diagnose(event: EventType, suspected: boolean): Promise<Lost> {
    if (event === "handshake:error:auth") {
      return new Lost(`${this.address} refused this key: it is not on the allow-list, or has been revoked`);
    }
    // A refusal looks like a daemon that is stopping, or a proxy with none behind it, so ask who is there.
    const mechanism = event.startsWith("handshake:error") ? await mechanismAt(this.address) : undefined;
    const daemon = `the daemon at ${this.address}`;
    this.suspected = mechanism === "CURVE";
    if (mechanism === "CURVE" && !this.keys) {
      return new Lost(`${daemon} needs a key file; \`kbd keygen NAME\` makes one`);
    }
    if (mechanism === "NULL" && this.keys) return new Lost(`${daemon} takes no keys; connect without a key file`);
    // Once may be a restart between the handshake and the question.
    if (mechanism === "CURVE" && suspected) return new Lost(`${daemon} has another server key than the key file names`);
    return new Lost();
  }
}

export function endpointsOf(given: string | readonly string[] | undefined, keyFile: string | undefined): Endpoint[] {
  const named = given?.length ? given : process.env.KBD_CONNECT || DEFAULT_ENDPOINT;
  const addresses = typeof named === "string" ? named.split(",") : named;
  const path = keyFile || process.env.KBD_KEY_FILE;
  const keys = path ? readKeys(path) : undefined;
  return addresses.map((each) => new Endpoint(each.trim(), keys, addresses.length > 1 ? PATIENCE_MS : undefined));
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
