// The top bar: the base and its settings, the link, and the theme.

import { request } from "./api.js";
import { $, fill, h } from "./dom.js";
import { base, chosen, go, learn, link, subscribe, view } from "./store.js";
import { number, tag } from "./widgets.js";

const THEME = "kbd.theme";

export function restoreTheme() {
  document.documentElement.dataset.theme = localStorage.getItem(THEME) ?? "";
}

export function switchTheme() {
  const dark = (localStorage.getItem(THEME) ?? (matchMedia("(prefers-color-scheme: dark)").matches && "dark")) === "dark";
  localStorage.setItem(THEME, dark ? "light" : "dark");
  restoreTheme();
}

/** The link names the state even in the live view, so that its reader sees the same. */
export async function copyLink() {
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
  // Bases come without notice. A failure here is the feed's to report.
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
