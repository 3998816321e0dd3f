// Tabs. Each shows the elements that its aria-controls names.

import { byId, setAttributes } from "./dom.js";

export const isOpen = (id) => byId(id).getAttribute("aria-selected") === "true";

export function openTab(id) {
  const chosen = byId(id);
  for (const tab of chosen.parentElement.children) {
    setAttributes(tab, { "aria-selected": tab === chosen, tabindex: tab === chosen ? 0 : -1 });
    for (const id of tab.getAttribute("aria-controls").split(" ")) byId(id).hidden = tab !== chosen;
  }
}

export function setUpTabs(list) {
  for (const tab of list.children) {
    tab.onclick = () => openTab(tab.id);
    tab.onkeydown = ({ key }) => {
      const way = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (!way) return;
      const tabs = [...list.children].filter((each) => !each.hidden);
      const next = tabs.at((tabs.indexOf(tab) + way) % tabs.length);
      openTab(next.id);
      next.focus();
    };
  }
}
