// Tabs. Each shows the elements that its aria-controls names.

import { byId, setAttributes } from "./dom.js";

export function openTab(chosen) {
  for (const tab of chosen.parentElement.children) {
    setAttributes(tab, { "aria-selected": tab === chosen, tabindex: tab === chosen ? 0 : -1 });
    for (const id of tab.getAttribute("aria-controls").split(" ")) byId(id).hidden = tab !== chosen;
  }
}

export function setUpTabs(list) {
  const tabs = [...list.children];
  tabs.forEach((tab, index) => {
    tab.onclick = () => openTab(tab);
    tab.onkeydown = ({ key }) => {
      const way = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (!way) return;
      const next = tabs.at((index + way) % tabs.length);
      openTab(next);
      next.focus();
    };
  });
}
