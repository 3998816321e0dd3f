// A refusal in words: the controller's detail, and the links that stand in the way.

import { html } from "./dom.js";
import { count, exactRate, formatRate } from "./units.js";

const MOST_LINKS = 3;

/** `retry`, if given, is offered the highest rate that would fit. */
export function refusal(network, problem, retry) {
  const links = problem.limiting_links ?? [];
  const lines = links.slice(0, MOST_LINKS).map((link) => {
    const free = formatRate(Math.max(link.available_bps, 0));
    return `${network.describeLink(link)} has ${free} free`;
  });
  if (links.length > MOST_LINKS) lines.push(`and ${count(links.length - MOST_LINKS, "more link")}`);
  const most = retry && problem.max_rate_bps && exactRate(problem.max_rate_bps);
  return html(
    "div",
    { class: "problem" },
    html("p", {}, problem.detail ?? problem.message),
    most && html("button", { type: "button", onclick: () => retry(most) }, `Use ${most}`),
    lines.length && html("ul", {}, ...lines.map((line) => html("li", {}, line))),
  );
}
