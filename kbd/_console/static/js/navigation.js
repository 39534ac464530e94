// Getting around: the top bar, the tabs, the forks of the base, and the keyboard shortcuts.

import { request } from "./api.js";
import { base, chosen, go, learn, link, moveTo, subscribe, TABS, view } from "./store.js";
import { step } from "./timeline.js";
import { $, action, failure, fill, h, joined, number, onSubmit, tag } from "./widgets.js";

const THEME = "kbd.theme";

export function restoreTheme() {
  document.documentElement.dataset.theme = localStorage.getItem(THEME) ?? "";
}

function switchTheme() {
  const dark = (localStorage.getItem(THEME) ?? (matchMedia("(prefers-color-scheme: dark)").matches && "dark")) === "dark";
  localStorage.setItem(THEME, dark ? "light" : "dark");
  restoreTheme();
}

/** The link names the state even in the live view, so that its reader sees the same. */
async function copyLink() {
  const address = link({ at: chosen() });
  try {
    await navigator.clipboard.writeText(address);
    $("copy").textContent = "Copied";
    setTimeout(() => ($("copy").textContent = "Copy link"), 1500);
  } catch {
    prompt("Copy this link", address);
  }
}

export function startHeader(allowUpdates) {
  let listed;
  $("theme").onclick = switchTheme;
  $("copy").onclick = copyLink;
  $("base").onchange = () => go({ kb: $("base").value, at: null, from: null, why: "" });
  // Nothing announces a new base, so the list is fetched on focus. The feed reports any failure.
  $("base").onfocus = () => request("bases").then(({ bases }) => learn({ bases }), () => {});

  subscribe(() => {
    const names = [...new Set([...base.bases.map((each) => each.kb), view.kb])];
    if (listed !== (listed = names.join(" "))) fill($("base"), names.map((name) => h("option", { value: name }, name)));
    $("base").value = view.kb;
    document.title = `${view.kb} · kbd console`;
    const { semantics, dialect, consistent, clock, overdue = [], overdue_count, forked_from: parent } = base.status ?? {};
    fill($("settings"),
      [semantics, dialect, clock === "manual" && "manual clock", allowUpdates ? "updates allowed" : "read-only"].filter(Boolean).map(tag),
      parent && tag(`fork of ${parent.kb} at ${number(parent.state)}`),
      overdue_count > 0 && h("span.badge", { "data-truth": "inconsistent", title: overdue.map((each) => each.command).join("\n") },
        `${number(overdue_count)} overdue`),
      consistent === false && h("span.badge", { "data-truth": "inconsistent" }, "newest state inconsistent"));
  });
}

export function startTabs() {
  TABS.forEach((tab, position) => {
    $(`tab-${tab}`).onclick = () => go({ tab });
    $(`tab-${tab}`).onkeydown = (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!step || event.altKey) return;
      const next = TABS.at((position + step) % TABS.length);
      go({ tab: next });
      $(`tab-${next}`).focus();
    };
  });
  subscribe(() => {
    for (const tab of TABS) {
      $(tab).hidden = tab !== view.tab;
      $(`tab-${tab}`).setAttribute("aria-selected", tab === view.tab);
      $(`tab-${tab}`).tabIndex = tab === view.tab ? 0 : -1;
    }
  });
}

const openBase = (kb, at = null) => go({ kb, at, from: null, why: "" });

/** Lists the forks of the base, and makes one at the chosen state. */
export function startForks(allowUpdates) {
  let shown;
  $("fork-form").hidden = !allowUpdates;
  onSubmit($("fork-form"), async () => {
    try {
      const { kb } = await request("fork", { kb: view.kb, to: $("fork-name").value.trim(), at: chosen() });
      $("fork-name").value = "";
      openBase(kb);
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
      parent && h("p.muted", "Forked from ", isThere ? action(parent.kb, () => openBase(parent.kb, parent.state)) : parent.kb,
        ` at state ${number(parent.state)}`),
      forks.length > 0 && h("p.muted", "Forks: ",
        joined(forks.map(({ kb, forked_from: from }) => [action(kb, () => openBase(kb)), ` (state ${number(from.state)})`]), ", ")));
  });
}

const openTab = (tab, field) => () => {
  go({ tab });
  $(field).focus();
};

const SHORTCUTS = {
  "[": ["Previous state", () => step(-1)],
  "]": ["Next state", () => step(1)],
  g: ["Go to a state by number", () => $("state").select()],
  l: ["Follow the newest state", () => moveTo(null)],
  "/": ["Ask", openTab("ask", "query")],
  d: ["Diff", openTab("diff", "tab-diff")],
  u: ["Write an update", openTab("update", "draft")],
  s: ["Search the log", openTab("search", "search-mentions")],
  p: ["Playground", openTab("playground", "sequence")],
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
