// The panel with the details of whatever is selected.

import { byId, fill, html } from "../dom.js";
import { known, view } from "../state.js";
import { isOpen } from "../tabs.js";
import { flowDetails } from "./flow.js";
import { partDetails } from "./part.js";
import { noteRates } from "./rate-chart.js";
import { offerNoResize } from "./resize.js";

const EVENTS = 20;

/** Gives the marks for the map, if the panel is open. `maintain(part)` is for a click. */
export function drawDetails(time, maintain) {
  const { flow: id, part: key } = view.selected;
  const isShown = isOpen("details-tab");
  known.selected.ask(id);
  known.history.ask(isShown && id && { flow: id, order: "newest", limit: EVENTS });
  noteRates([known.selected.answer, ...(known.page.answer?.flows ?? [])]);
  if (!id) offerNoResize();
  byId("details-tab").hidden = !id && !key;
  if (!id && !key) return null;
  const {
    title,
    parts,
    form,
    marks = {},
  } = id ? flowDetails(id, time) : partDetails(key, maintain);
  fill(byId("details-tab"), title);
  const heading = html("h2", { class: title.length > 22 ? null : "unseen" }, title);
  fill(
    byId("details"),
    html("div", { class: "body", "data-key": id ?? key }, heading, ...parts),
    form,
  );
  return isShown ? marks : null;
}
