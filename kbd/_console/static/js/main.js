// Start-up: the token first, then each part of the page, and then following the base.

import { about, keepToken, request } from "./api.js";
import { startAsk, startSuggestions } from "./ask.js";
import { startDiff } from "./diff.js";
import { startEditor } from "./editor.js";
import { startGraph } from "./graph.js";
import { startDeadlines, startInspector } from "./inspector.js";
import { restoreTheme, startForks, startHeader, startKeys, startTabs } from "./navigation.js";
import { startPlayground } from "./playground.js";
import { startSearch } from "./search.js";
import { base, learn, oldest, readAddress, subscribe, takeToken, view } from "./store.js";
import { startStrip, startTimeline } from "./timeline.js";
import { startWhy } from "./why.js";
import { $, onSubmit } from "./widgets.js";

const WAIT_SECONDS = 2;
const PAUSE_MS = 150;
const RETRY_MS = 700;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function showConnection(state, label, message = "") {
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
        showConnection("up", "Connected");
        connected = true;
        await sleep(PAUSE_MS);
      }
      // A browser has few connections for each server, and a hidden tab should not hold one.
      while (document.hidden && !signal.aborted) await sleep(PAUSE_MS);
    } catch (error) {
      if (signal.aborted) return;
      if (error.code === "token") return onLocked();
      connected = false;
      if (error.code === "deadline") showConnection("down", "Reconnecting", `The daemon does not answer: ${error.message}`);
      else showConnection("down", error.code === "offline" ? "Reconnecting" : "Unavailable", error.message);
      await sleep(RETRY_MS);
    }
  }
}

/** Follows the chosen base with long polls, and says so when the daemon is away. */
function startFeed(onLocked) {
  let followed, following;
  subscribe(() => {
    if (view.kb === followed) return;
    followed = view.kb;
    following?.abort();
    following = new AbortController();
    showConnection("waiting", "Connecting");
    follow(followed, following.signal, onLocked);
  });
}

function lock(reason) {
  $("console").hidden = true;
  $("unlock").hidden = false;
  $("unlock-note").textContent = reason;
  $("token").focus();
}

async function unlock(token) {
  try {
    await keepToken(token);
    location.reload();
  } catch (error) {
    $("unlock-note").textContent = error.code === "token" ? "That is not this console's token." : error.message;
  }
}

function start({ kb, allow_updates: allowUpdates }) {
  $("console").hidden = false;
  startHeader(allowUpdates);
  startTabs();
  startTimeline();
  startAsk();
  startWhy();
  startStrip();
  startInspector();
  startSuggestions();
  startDiff();
  startEditor(allowUpdates);
  startSearch();
  startDeadlines();
  startGraph();
  startForks(allowUpdates);
  startPlayground();
  startKeys();
  startFeed(() => lock("The console has been restarted."));
  addEventListener("popstate", () => readAddress(kb));
  readAddress(kb);
}

restoreTheme();
onSubmit($("unlock"), () => unlock($("token").value));
// Opening a new start-up address in this tab changes only the fragment, which loads nothing by itself.
addEventListener("popstate", () => {
  const token = takeToken();
  if (token) unlock(token);
});
const offered = takeToken();
// An address from an earlier start still opens if this browser has the present token.
if (offered) await keepToken(offered).catch(() => {});
about().then(start, (error) => lock(error.code === "token" ? "" : error.message));
