import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { BusyError, DeadlineError } from "../dist/index.js";
import { connect, newBase, serve, setup, take } from "./setup.mjs";

test("a lost reply is asked for again", async (t) => {
  const kb = await newBase(t, {}, setup.losesTwoReplies);
  assert.deepEqual([(await kb.update("p.")).state, (await kb.status()).state], [1, 1]);
});

test("dead and busy endpoints are passed over, or reported if they are all", async (t) => {
  assert.equal((await connect(t, `${setup.dead}, ${setup.busy},${setup.daemon}`).status()).kb, "default");
  const nowhere = connect(t, setup.dead, { timeout: 0.1 });
  await assert.rejects(nowhere.update("p."), { code: "deadline", message: /there\?$/ });
  await assert.rejects(connect(t, setup.busy, { timeout: 0.2 }).update("p."), BusyError);
});

test("writers and feeds outlast a restart and a move to another endpoint", async (t) => {
  let daemon = await serve(t, "restarts.db");
  const spare = `ipc://${setup.folder}/s`;
  const kb = connect(t, [daemon.endpoint, spare], { timeout: 120 });
  const states = [];
  const followed = [];
  let done = false;
  const writing = [0, 1, 2, 3].map(async (w) => {
    for (let n = 0; !done; n++, await sleep(10)) states.push((await kb.update("p($w, $n).", { w, n })).state);
  });
  const following = (async () => {
    for await (const entry of kb.follow(0)) {
      if (entry.text === "end.") return;
      followed.push(entry.state);
    }
  })();
  const watching = kb.watch("end", {}, { after: 0 }).next();
  for (const [signal, bind] of [["SIGTERM", daemon.endpoint], ["SIGKILL", spare]]) {
    await take(kb.follow(), 12);
    daemon.signal(signal);
    await daemon.exited;
    daemon = await serve(t, "restarts.db", bind);
  }
  await take(kb.follow(), 12);
  done = true;
  await Promise.all(writing);
  const last = (await kb.update("end.")).state;
  await following;
  const all = Array.from({ length: last - 1 }, (_, n) => n + 1);
  assert.deepEqual(states.sort((a, b) => a - b), all);
  assert.deepEqual(followed, all);
  assert.equal((await watching).value.state, last);
});

test("a stopped daemon", async (t) => {
  const daemon = await serve(t, "stopped.db");
  const alone = connect(t, daemon.endpoint);
  const pairs = [0, 1].map(() => connect(t, [daemon.endpoint, setup.daemon]));
  await alone.update("stopped.");
  assert.equal((await pairs[0].holds("stopped")).holds, true);
  daemon.signal("SIGSTOP");
  const late = alone.update("late.", {}, { timeout: 0.2 }).catch((error) => error);
  for (const answer of await Promise.all(pairs.map((kb) => kb.holds("stopped")))) assert.equal(answer.holds, false);
  const error = await late;
  daemon.signal("SIGCONT");
  assert.ok(error instanceof DeadlineError);
  assert.match(error.message, /may have been applied/);
  assert.equal((await alone.update("late.", {}, { key: error.key })).state, 2);
  assert.equal((await alone.status()).state, 2);
});
