// The base's predicates, offered in the query box and in the filter of rules.

import { request } from "./api.js";
import { $, fill, h } from "./dom.js";
import { pattern } from "./language.js";
import { view } from "./store.js";

const MOST = 500;

// Counting a large base takes time, so this waits until one of the boxes is used.
function offer(input, text) {
  input.addEventListener("focus", async () => {
    const { predicates } = await request("predicates", { kb: view.kb }).catch(() => ({ predicates: [] }));
    fill(input.list, predicates.slice(0, MOST).map(({ predicate }) => h("option", { value: text(predicate) })));
  });
}

export function startSuggestions() {
  offer($("query"), pattern);
  offer($("predicate"), String);
}
