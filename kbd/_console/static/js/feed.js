// Following the chosen base, and saying so when the daemon is away.

import { request } from "./api.js";
import { $ } from "./dom.js";
import { base, learn, oldest, subscribe, view } from "./store.js";

const WAIT_SECONDS = 2;
const PAUSE_MS = 150;
const RETRY_MS = 700;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function report(state, label, message = "") {
  $("connection").dataset.state = state;
  if ($("connection").textContent !== label) $("connection").textContent = label;
  if ($("banner").textContent !== message) $("banner").textContent = message;
  $("banner").hidden = !message;
}

async function follow(kb, signal, onLocked) {
  const ask = (op, fields) => request(op, { kb, ...fields }, signal);
  let connected = false;
  while (!signal.aborted) {
    try {
      if (!connected) {
        const { bases } = await request("bases", {}, signal);
        learn({ bases });
      }
      const news = connected && await ask("log", { after: base.head, limit: 1, excerpt: 1, wait: WAIT_SECONDS });
      if (!connected || news.state !== base.head || (news.first ?? 0) !== oldest()) {
        const status = await ask("status");
        if (signal.aborted) return;
        learn({ head: status.state, status, visit: base.visit + (connected ? 0 : 1) });
        report("up", "Connected");
        connected = true;
        await sleep(PAUSE_MS);
      }
      // A browser has few connections for each server, and a hidden tab should not hold one.
      while (document.hidden && !signal.aborted) await sleep(PAUSE_MS);
    } catch (error) {
      if (signal.aborted) return;
      if (error.code === "token") return onLocked();
      connected = false;
      if (error.code === "deadline") report("down", "Reconnecting", `The daemon does not answer: ${error.message}`);
      else report("down", error.code === "offline" ? "Reconnecting" : "Unavailable", error.message);
      await sleep(RETRY_MS);
    }
  }
}

export function startFeed(onLocked) {
  let followed, following;
  subscribe(() => {
    if (view.kb === followed) return;
    followed = view.kb;
    following?.abort();
    following = new AbortController();
    report("waiting", "Connecting");
    follow(followed, following.signal, onLocked);
  });
}
