// The scrubber, the strip under it, and the window of the log around the chosen state.

import { asSent, literalsOf, readQuery, writeQuery } from "./language.js";
import { pageStack, panel } from "./panel.js";
import { base, chosen, moveTo, oldest, subscribe, view } from "./store.js";
import { $, action, code, h, note, number } from "./widgets.js";

const WINDOW = 40;
const EXCERPT = 120;
const MOST_TICKS = 50;
const CHANGES = 100;
const LISTED_SPANS = 6;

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

function question() {
  const query = readQuery(view.q);
  const literal = view.why || literalsOf(query);
  return literal ? { literal, under: query.under, assume: view.assume || undefined } : null;
}

/** A change of answers alone does not start a new span. */
function spansOf(changes, end) {
  const starts = changes.filter((change, n) => change.truth !== changes[n - 1]?.truth);
  return starts.map(({ state, truth }, n) => ({ truth, first: state, last: (starts[n + 1]?.state ?? end + 1) - 1 }));
}

const range = ({ first, last }) => (first === last ? number(first) : `${number(first)}–${number(last)}`);
const states = (span) => `${span.first === span.last ? "state" : "states"} ${range(span)}`;

/** The strip shows when the literal in question held, to the scale of the scrubber above it. */
export function startStrip() {
  const pages = pageStack(() => refresh());

  function drawStrip({ changes, next }, { literal, state: head }) {
    const spans = spansOf(changes, next ? next - 1 : head);
    const share = (count) => `${(100 * count) / (head - oldest() + 1)}%`;
    const held = spans.filter(({ truth }) => truth !== "false");
    const partial = next || pages.hasPrevious();
    return [
      h("div.subject", { title: literal }, code(literal)),
      h("div.bar", spans.map((span) => h("button", {
        "data-truth": span.truth,
        "data-key": `span ${span.first}`,
        "aria-label": `${span.truth} in ${states(span)}`,
        title: `${span.truth} in ${states(span)}`,
        tabindex: spans.length > 2 * LISTED_SPANS && -1,
        style: { left: share(span.first - oldest()), width: share(span.last - span.first + 1) },
        onclick: () => moveTo(span.first),
      }))),
      h("div.legend",
        held.length === 0 && h("span", partial ? "false throughout this stretch" : "never held"),
        held.slice(0, LISTED_SPANS).map((span) => h("span", `${span.truth} in `, action(range(span), () => moveTo(span.first)))),
        held.length > LISTED_SPANS && h("span", `and ${held.length - LISTED_SPANS} more spans`),
        partial && h("span", `(read for ${states({ first: spans[0].first, last: spans.at(-1).last })})`),
        pages.hasPrevious() && action("Earlier changes", pages.back),
        next && action("Later changes", () => pages.forward(next))),
    ];
  }

  const refresh = panel($("strip"), {
    wants() {
      const asked = question();
      const from = pages.cursorFor([view.kb, asked]) ?? oldest();
      return asked && { ...asked, from, state: base.head };
    },
    load: (ask, { literal, under, assume, from, state }) =>
      ask("query", { text: writeQuery({ kind: "history", body: `${literal} from ${from} to ${state}`, under }), assume, limit: CHANGES }),
    draw: drawStrip,
    // A fault in the text is shown once, with the answers.
    failed: (error) => !error.details?.line && note(`No history: ${error.message}`),
  });
  subscribe(() => ($("strip").hidden = !question()));
}
