// A panel is a region of the page that shows the reply to whatever the view asks for.

import { request } from "./api.js";
import { base, subscribe, view } from "./store.js";
import { failure, fill } from "./widgets.js";

// After a load a panel rests four times as long as the load took, so that watching does not starve a base's writers.
const REST_PER_LOAD = 4;

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const subject = (wanted) => wanted && { ...wanted, state: null };

/**
 * `wants()` gives the panel's parameters, or null to leave it empty. `load(ask, wanted)` fetches, and
 * `draw(reply, wanted)` gives the children. A costly panel waits `settle` milliseconds for scrubbing to stop.
 *
 * One load is in flight at a time, so scrubbing cannot pile up work in the daemon: a change of `state` alone waits
 * for its turn, and any other change abandons the load. Returns a function that looks at `wants()` again,
 * and with `retry` repeats a load that failed.
 */
export function panel(element, { wants, load, draw, failed = failure, settle = 0 }) {
  let last = { wanted: null };
  let loading = null;
  let drawn = null;
  let due = 0;
  let timer;

  const current = () => {
    const wanted = base.head === null ? null : wants();
    return wanted && { ...wanted, kb: view.kb, visit: base.visit };
  };

  function refresh({ retry } = {}) {
    const wanted = current();
    clearTimeout(timer);
    if (!same(subject(wanted), subject(last.wanted)) || (retry && !loading && !drawn)) return start(wanted);
    if (loading) return;
    if (same(wanted, last.wanted) && !last.dropped) return element.setAttribute("aria-busy", false);
    const moved = view.at !== last.at || last.dropped;
    if (moved) element.setAttribute("aria-busy", true);
    const delay = moved ? settle : due - performance.now();
    if (delay > 0) timer = setTimeout(() => start(wanted), delay);
    else start(wanted);
  }

  async function start(wanted) {
    loading?.abort();
    last = { wanted, at: view.at };
    element.setAttribute("aria-busy", Boolean(wanted));
    if (!wanted) {
      loading = drawn = null;
      return fill(element);
    }
    const mine = (loading = new AbortController());
    const began = performance.now();
    const ask = (op, fields) => request(op, { kb: wanted.kb, ...fields }, mine.signal);
    const outcome = await load(ask, wanted).then((reply) => ({ reply }), (error) => ({ error }));
    if (mine !== loading) return;
    loading = null;
    due = performance.now() + REST_PER_LOAD * (performance.now() - began);
    // Only the reader's own moves make a reply stale. On a busy base every reply is behind the newest state.
    last.dropped = view.at !== last.at && !same(wanted, current());
    if (!last.dropped) {
      show(outcome, wanted);
      element.setAttribute("aria-busy", false);
    }
    refresh();
  }

  function show({ reply, error }, wanted) {
    // The same reply is not drawn twice, which keeps what the reader has opened or selected.
    const next = error ? null : [subject(wanted), reply];
    if (next && same(next, drawn)) return;
    const scrolled = same(next?.[0], drawn?.[0]) && element.querySelector(".table")?.scrollTop;
    drawn = next;
    fill(element, error ? failed(error) : draw(reply, wanted));
    if (scrolled) element.querySelector(".table")?.scrollTo(0, scrolled);
  }

  subscribe(refresh);
  return refresh;
}

/** The cursors of the pages that the reader has turned to, up to the one shown. `turned` is called on each turn. */
export function pageStack(turned) {
  let subject;
  let cursors = [];
  const turn = (next) => {
    cursors = next;
    turned();
  };
  return {
    /** The cursor of the page shown, or undefined for the first. Another subject starts again at the first page. */
    cursorFor(wanted) {
      if (!same(wanted, subject)) [subject, cursors] = [wanted, []];
      return cursors.at(-1);
    },
    hasPrevious: () => cursors.length > 0,
    back: () => turn(cursors.slice(0, -1)),
    forward: (cursor) => turn([...cursors, cursor]),
  };
}
