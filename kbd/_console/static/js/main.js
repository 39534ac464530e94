// Start-up: the token first, then each part of the page.

import { about, keepToken } from "./api.js";
import { startAsk } from "./ask.js";
import { startDeadlines } from "./deadlines.js";
import { startDiff } from "./diff.js";
import { $, onSubmit } from "./dom.js";
import { startEditor } from "./editor.js";
import { startFeed } from "./feed.js";
import { startForks } from "./forks.js";
import { startGraph } from "./graph.js";
import { restoreTheme, startHeader } from "./header.js";
import { startInspector } from "./inspector.js";
import { startKeys } from "./keys.js";
import { startPlayground } from "./playground.js";
import { startSearch } from "./search.js";
import { readAddress, takeToken } from "./store.js";
import { startStrip } from "./strip.js";
import { startSuggestions } from "./suggestions.js";
import { startTabs } from "./tabs.js";
import { startTimeline } from "./timeline.js";
import { startWhy } from "./why.js";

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
