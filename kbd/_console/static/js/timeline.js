// The scrubber, and the window of the log around the chosen state.

import { $, h } from "./dom.js";
import { asSent } from "./language.js";
import { panel } from "./panel.js";
import { base, chosen, moveTo, oldest, subscribe, view } from "./store.js";
import { action, code, note, number } from "./widgets.js";

const WINDOW = 40;
const EXCERPT = 120;
const MOST_TICKS = 50;

export const step = (by) => moveTo(chosen() + by);

/** The window moves by halves, so the list stays put while the reader steps through it. */
const windowEnd = () => Math.min(base.head, (Math.ceil(chosen() / (WINDOW / 2)) + 0.5) * (WINDOW / 2));

function item(entry) {
  const { state, time, author, effects: { counts } } = entry;
  const lost = counts.retracted + counts.cancelled;
  const won = counts.asserted + counts.standing;
  const isToday = time.slice(0, 10) === new Date().toISOString().slice(0, 10);
  return h("li", h("button", { "data-state": state, "data-key": state, tabindex: -1, onclick: () => moveTo(state) },
    h("span.ordinal", number(state)),
    h("time", { datetime: time, title: time }, isToday ? time.slice(11, 19) : `${time.slice(5, 10)} ${time.slice(11, 16)}`),
    h("span.author", { title: author ?? undefined }, author),
    h("span.tally", won > 0 && h("span.gain", `+${number(won)}`), lost > 0 && h("span.loss", ` −${number(lost)}`)),
    code(asSent(entry))));
}

function draw({ entries, capped }) {
  if (!entries.length) return note("No updates yet. They appear here as they arrive.");
  queueMicrotask(markChosen);
  const [first, last] = [entries[0].state, entries.at(-1).state];
  return [
    capped && action("Newer", () => moveTo(last + 1)),
    h("ol", entries.toReversed().map(item)),
    first > Math.max(1, oldest()) && action("Older", () => moveTo(first - 1)),
  ];
}

/** The list is one stop for the Tab key, and the arrows move within it. */
function markChosen() {
  const items = [...$("log").querySelectorAll("[data-state]")];
  const marked = items.find((each) => Number(each.dataset.state) === chosen());
  if (marked?.ariaCurrent === "true") return;
  for (const each of items) {
    each.ariaCurrent = String(each === marked);
    each.tabIndex = each === (marked ?? items.at(-1)) ? 0 : -1;
  }
  if (!marked) return;
  if (items.includes(document.activeElement)) marked.focus({ preventScroll: true });
  const [outer, inner] = [$("log-panel"), marked].map((each) => each.getBoundingClientRect());
  $("log-panel").scrollTop += Math.min(0, inner.top - outer.top - 48) + Math.max(0, inner.bottom - outer.bottom + 48);
}

export function startTimeline() {
  let shown;
  $("older").onclick = () => step(-1);
  $("newer").onclick = () => step(1);
  $("live").onclick = () => moveTo(view.at === null ? chosen() : null);
  $("scrubber").oninput = () => moveTo($("scrubber").valueAsNumber);
  $("state").onchange = () => {
    const typed = $("state").value.replace(/[,\s]/g, "");
    if (/^\d+$/.test(typed)) moveTo(Number(typed));
    $("state").value = chosen();
  };
  $("state").onblur = () => ($("state").value = chosen());
  $("log").onkeydown = (event) => {
    const by = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!by) return;
    event.preventDefault();
    step(by);
  };

  subscribe(() => {
    const head = base.head ?? 0;
    $("scrubber").min = oldest();
    $("scrubber").max = head;
    $("scrubber").classList.toggle("dense", head - oldest() > MOST_TICKS);
    $("scrubber").value = chosen();
    $("timeline").style.setProperty("--states", head - oldest() + 1);
    $("timeline").style.setProperty("--chosen-state", chosen() - oldest());
    const typing = document.activeElement === $("state") && view.at === null;
    if (shown !== chosen() && !typing) $("state").value = shown = chosen();
    $("head").textContent = base.head !== null && view.at > head ? `no state ${number(view.at)} yet` : `of ${number(head)}`;
    $("live").ariaPressed = String(view.at === null);
    markChosen();
  });

  panel($("log"), {
    wants: () => ({ state: [windowEnd(), windowEnd() < base.head], first: oldest() }),
    async load(ask, { state: [end, capped], first }) {
      if (end === 0) return { entries: [] };
      const after = Math.max(0, first - 1, end - WINDOW);
      return { entries: (await ask("log", { after, limit: end - after, excerpt: EXCERPT })).entries, capped };
    },
    draw,
  });
}
