// A refusal in words: the controller's detail, what would help, and the links in the way.

import { box, button, html } from "./dom.js";
import { network, select } from "./state.js";
import { formatMoment } from "./time/moments.js";
import { count, exactRate, formatLimit } from "./units.js";
import { plain } from "./wording.js";

const MOST_LINKS = 3;

function remedies(problem, { useRate, startAt, chosen }) {
  const most = problem.max_rate_bps && exactRate(problem.max_rate_bps);
  const earliest = problem.earliest_start_at && Date.parse(problem.earliest_start_at);
  const choice = ({ words, choose }) =>
    button(words, () => {
      choose();
      chosen?.();
    });
  return [
    most && useRate && button(`Use ${most}`, () => useRate(most)),
    earliest && startAt && button(`Book from ${formatMoment(earliest)}`, () => startAt(earliest)),
    problem.code === "overlap" &&
      problem.flow &&
      button("Show that flow", () => select({ flow: problem.flow })),
    ...(problem.choices ?? []).map(choice),
  ].filter(Boolean);
}

/** `offers` has what its buttons do: `useRate(text)` for the highest rate that would fit,
 * `startAt(moment)` for the earliest start, and `chosen()` after one of a problem's `choices`. */
export function refusal(problem, offers = {}) {
  const links = problem.limiting_links ?? [];
  const lines = links.slice(0, MOST_LINKS).map((link) => {
    const free = formatLimit(Math.max(link.available_bps, 0));
    return `${network().describeLink(link)} has ${free} free`;
  });
  if (links.length > MOST_LINKS) lines.push(`and ${count(links.length - MOST_LINKS, "more link")}`);
  const buttons = remedies(problem, offers);
  return box(
    "problem",
    null,
    plain(problem.message),
    buttons.length && html("div", { class: "remedies" }, ...buttons),
    lines.length && html("ul", {}, ...lines.map((line) => html("li", {}, line))),
  );
}
