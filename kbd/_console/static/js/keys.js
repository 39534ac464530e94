// Keyboard shortcuts, and the dialog that lists them.

import { $, fill, h } from "./dom.js";
import { copyLink, switchTheme } from "./header.js";
import { go, moveTo } from "./store.js";
import { step } from "./timeline.js";

const open = (tab, field) => () => {
  go({ tab });
  $(field).focus();
};

const SHORTCUTS = {
  "[": ["Previous state", () => step(-1)],
  "]": ["Next state", () => step(1)],
  g: ["Go to a state by number", () => $("state").select()],
  l: ["Follow the newest state", () => moveTo(null)],
  "/": ["Ask", open("ask", "query")],
  d: ["Diff", open("diff", "tab-diff")],
  u: ["Write an update", open("update", "draft")],
  s: ["Search the log", open("search", "search-mentions")],
  p: ["Playground", open("playground", "sequence")],
  b: ["Choose a base", () => $("base").focus()],
  c: ["Copy a link", copyLink],
  t: ["Light or dark", switchTheme],
  "?": ["This list", () => $("keys").showModal()],
};
const IN_FIELDS = { "Ctrl Enter": ["Ask, preview or run"], Esc: ["Leave a field"] };

export function startKeys() {
  fill($("key-list"), Object.entries({ ...SHORTCUTS, ...IN_FIELDS }).map(([key, [what]]) => [h("dt", h("kbd", key)), h("dd", what)]));
  $("show-keys").onclick = () => $("keys").showModal();
  document.addEventListener("keydown", (event) => {
    // Many layouts type brackets with AltGr, which some systems report as Ctrl and Alt.
    const modified = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph");
    if (modified || $("keys").open) return;
    if (event.target.matches("textarea, select, input:not([type=range], [type=checkbox])")) {
      if (event.key === "Escape") event.target.blur();
    } else if (Object.hasOwn(SHORTCUTS, event.key)) {
      event.preventDefault();
      SHORTCUTS[event.key][1]();
    }
  });
}
