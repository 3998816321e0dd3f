// A refusal in words: the controller's detail, and the links that stand in the way.

import { forgetToken, hasToken } from "./api.js";
import { html } from "./dom.js";
import { formatMoment, withLocalTimes } from "./time/moments.js";
import { count, exactRate, formatLimit } from "./units.js";

const MOST_LINKS = 3;

// `fill` keeps a button that looks the same, so its value must tell apart what its words round off.
const button = (words, value, onclick) => html("button", { type: "button", value, onclick }, words);

function remedies(problem, { useRate, startAt, chosen }) {
  const most = problem.max_rate_bps && exactRate(problem.max_rate_bps);
  const earliest = problem.earliest_start_at && Date.parse(problem.earliest_start_at);
  const choices = (problem.choices ?? []).map(({ moment, choose }) =>
    button(formatMoment(moment), moment, () => {
      choose();
      chosen();
    }),
  );
  return [
    most && button(`Use ${most}`, most, () => useRate(most)),
    earliest && button(`Book from ${formatMoment(earliest)}`, earliest, () => startAt(earliest)),
    ...choices,
  ].filter(Boolean);
}

/** `offers`, if given, has what its buttons do: `useRate(text)` for the highest rate that would fit,
 * `startAt(moment)` for the earliest start, and `chosen()` after one of a problem's `choices`. */
export function refusal(network, problem, offers) {
  const links = problem.limiting_links ?? [];
  const lines = links.slice(0, MOST_LINKS).map((link) => {
    const free = formatLimit(Math.max(link.available_bps, 0));
    return `${network.describeLink(link)} has ${free} free`;
  });
  if (links.length > MOST_LINKS) lines.push(`and ${count(links.length - MOST_LINKS, "more link")}`);
  const buttons = offers ? remedies(problem, offers) : [];
  if (problem.code === "forbidden" && hasToken())
    buttons.push(button("Use another token", "token", forgetToken));
  return html(
    "div",
    { class: "problem" },
    html("p", {}, withLocalTimes(problem.detail ?? problem.message)),
    buttons.length && html("div", { class: "remedies" }, ...buttons),
    lines.length && html("ul", {}, ...lines.map((line) => html("li", {}, line))),
  );
}
