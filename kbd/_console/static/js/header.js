// The top bar: the base and its settings, the link, and the theme.

import { request } from "./api.js";
import { $, fill, h } from "./dom.js";
import { base, chosen, go, learn, link, subscribe, view } from "./store.js";
import { tag } from "./widgets.js";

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
  $("base").onfocus = () => request("bases").then(({ bases }) => learn({ bases: bases.map((each) => each.kb) }), () => {});

  subscribe(() => {
    const names = [...new Set([...base.bases, view.kb])];
    if (listed !== (listed = names.join(" "))) fill($("base"), names.map((name) => h("option", { value: name }, name)));
    $("base").value = view.kb;
    document.title = `${view.kb} · kbd console`;
    const { semantics, dialect, consistent } = base.status ?? {};
    fill($("settings"),
      [semantics, dialect, allowUpdates ? "updates allowed" : "read-only"].filter(Boolean).map(tag),
      consistent === false && h("span.badge", { "data-truth": "inconsistent" }, "newest state inconsistent"));
  });
}
