// Which tool is in front.

import { $ } from "./dom.js";
import { TABS, go, subscribe, view } from "./store.js";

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
