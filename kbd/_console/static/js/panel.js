// A region of the page that shows the reply to whatever the view now asks for.

import { request } from "./api.js";
import { fill } from "./dom.js";
import { base, subscribe, view } from "./store.js";
import { failure } from "./widgets.js";

/**
 * `wants()` gives the panel's parameters, or null to leave it empty. `load(ask, wanted)` fetches, and
 * `draw(reply, wanted)` gives the children.
 *
 * One load is in flight at a time, so scrubbing cannot pile up work in the daemon: a change of `state` alone waits
 * for its turn, and any other change abandons the load. Returns a function that looks at `wants()` again,
 * and with `retry` repeats a load that failed.
 */
export function panel(element, { wants, load, draw, failed = failure }) {
  let started = null;
  let flight = null;
  let drawn = null;

  const current = () => {
    const wanted = base.head === null ? null : wants();
    return wanted && { ...wanted, kb: view.kb, visit: base.visit };
  };
  const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
  const subject = (wanted) => wanted && { ...wanted, state: null };

  async function refresh({ retry } = {}) {
    if (retry && !flight && !drawn) started = undefined;
    const wanted = current();
    if (same(wanted, started) || (flight && same(subject(wanted), subject(started)))) return;
    flight?.abort();
    started = wanted;
    element.setAttribute("aria-busy", Boolean(wanted));
    if (!wanted) {
      flight = drawn = null;
      return fill(element);
    }
    const at = view.at;
    const mine = (flight = new AbortController());
    const ask = (op, fields) => request(op, { kb: wanted.kb, ...fields }, mine.signal);
    const outcome = await load(ask, wanted).then((reply) => ({ reply }), (error) => ({ error }));
    if (mine !== flight) return;
    flight = null;
    // Only the reader's own moves make a reply stale. On a busy base every reply is behind the newest state.
    if (view.at === at || same(wanted, current())) {
      show(outcome, wanted);
      element.setAttribute("aria-busy", false);
    } else {
      started = undefined;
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
