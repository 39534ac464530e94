// The forks of the base, and making one at the chosen state.

import { request } from "./api.js";
import { $, fill, h, onSubmit } from "./dom.js";
import { base, chosen, go, subscribe, view } from "./store.js";
import { action, failure, joined, number } from "./widgets.js";

const open = (kb, at = null) => go({ kb, at, from: null, why: "" });

export function startForks(allowUpdates) {
  let shown;
  $("fork-form").hidden = !allowUpdates;
  onSubmit($("fork-form"), async () => {
    try {
      const { kb } = await request("fork", { kb: view.kb, to: $("fork-name").value.trim(), at: chosen() });
      $("fork-name").value = "";
      open(kb);
    } catch (error) {
      fill($("fork-failure"), failure(error));
    }
  });
  subscribe(() => {
    const parent = base.status?.forked_from;
    const forks = base.bases.filter((each) => each.forked_from?.kb === view.kb);
    if (shown === (shown = JSON.stringify([view.kb, parent, forks]))) return;
    const isThere = base.bases.some((each) => each.kb === parent?.kb);
    fill($("fork-failure"));
    fill($("forks"),
      parent && h("p.muted", "Forked from ", isThere ? action(parent.kb, () => open(parent.kb, parent.state)) : parent.kb,
        ` at state ${number(parent.state)}`),
      forks.length > 0 && h("p.muted", "Forks: ",
        joined(forks.map(({ kb, forked_from: from }) => [action(kb, () => open(kb)), ` (state ${number(from.state)})`]), ", ")));
  });
}
