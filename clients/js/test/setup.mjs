// These tests are run by tests/clients/test_js.py, which starts the daemons and describes them in $TEST_SETUP.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";

import { Client } from "../dist/index.js";

if (!process.env.TEST_SETUP) throw new Error("run these tests with `pytest tests/clients/test_js.py`");
export const setup = JSON.parse(process.env.TEST_SETUP);
let bases = 0;

export function connect(t, endpoints, options) {
  const client = new Client(endpoints, options);
  t.after(() => client.close());
  return client;
}

export async function newBase(t, settings, endpoints = setup.daemon) {
  const client = connect(t, endpoints, { kb: `js${process.pid}-${bases++}`, author: "ann" });
  await client.create(undefined, settings);
  return client;
}

/** A daemon for a test to stop or kill. */
export async function serve(t, file, bind = "tcp://127.0.0.1:*") {
  const [command, ...args] = [...setup.kbd, "serve", "--db", `${setup.folder}/${file}`, "--bind", bind];
  const child = spawn(command, args, { stdio: ["ignore", "pipe", "ignore"] });
  t.after(() => child.kill("SIGKILL"));
  const exited = once(child, "exit");
  for await (const line of createInterface(child.stdout)) {
    return { endpoint: line.split(" ").at(-1), signal: (name) => child.kill(name), exited };
  }
  throw new Error("the daemon did not start");
}

export async function take(feed, count) {
  const items = [];
  for await (const item of feed) if (items.push(item) === count) return items;
}
