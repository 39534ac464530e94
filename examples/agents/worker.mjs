// A JavaScript agent. It bids for the open task, and does it if it wins. worker.py is its twin.

import { once } from "node:events";

// In a project that has installed the client, this is "kbd-client".
import { Client, Name, UnmetError } from "../../clients/js/dist/index.js";

const me = new Name("javascript");
const kb = new Client(process.argv[2], { author: me.name });

let seen;
for await (seen of kb.watch("stage(T, open)", {}, { after: 0 })) if (seen.holds) break;
const task = seen.answers[0].T;
console.log(`sees ${task} open at state ${seen.state}`);
// run.py holds both agents here, so that they do race.
await once(process.stdin.resume(), "end");
try {
  await kb.update("require stage($task, open). assert owner($task, $me).", { task, me });
  await kb.update("assert event finished($task).", { task });
  console.log(`won ${task} and finished it`);
} catch (error) {
  if (!(error instanceof UnmetError)) throw error;
  const { answers } = await kb.holds("owner($task, A)", { task });
  console.log(`lost ${task} to ${answers[0].A}`);
} finally {
  kb.close();
}
