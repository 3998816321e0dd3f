// Rearranging all flows, after showing what that would do.

import { getFlow } from "../api.js";
import { openDialog } from "../dialog.js";
import { html } from "../dom.js";
import { refusal } from "../refusal.js";
import { network } from "../state.js";
import { count, formatRate } from "../units.js";

const MOST_ROWS = 200;

const flowsOf = (result) => [...result.admitted, ...result.moved];

function describe(result, isPreview) {
  const flows = flowsOf(result);
  const [move, admit] = isPreview ? ["This would move", "admit"] : ["Moved", "admitted"];
  const title = flows.length
    ? `${move} ${count(result.moved.length, "flow")} and ${admit} ${result.admitted.length}.`
    : "No better arrangement was found.";
  const path = (route) => (route ? network().describeRoute(route) : "waiting");
  const line = (flow) =>
    html("li", {}, html("b", {}, flow.id), `: ${path(flow.previous_route)} → ${path(flow.route)}`);
  const rates = `${formatRate(result.carried_bps)}, of at most ${formatRate(result.bound_bps)}`;
  return [
    html("p", {}, title),
    flows.length && html("ul", { class: "scroll" }, ...flows.slice(0, MOST_ROWS).map(line)),
    flows.length > MOST_ROWS && html("p", {}, `and ${flows.length - MOST_ROWS} more`),
    result.waiting && html("p", {}, `Still waiting: ${result.waiting}. Carried: ${rates}.`),
    !result.complete && html("p", {}, "Time ran out, or the network changed meanwhile."),
  ];
}

async function areMade(moves) {
  for (const { id, route } of moves)
    if (String((await getFlow(id))?.route?.switches) !== String(route.switches)) return false;
  return true;
}

export function askToOptimize() {
  const title = "Rearrange all flows";
  const ask = ({ answer: plan, problem, isCurrent }, result) => {
    if (result) return { title, parts: describe(result, false) };
    const request = {
      method: "POST",
      path: "v1/optimize",
      words: "Rearranging all flows",
      isMade: () => areMade(flowsOf(plan)),
    };
    if (problem) return { title, request, parts: [refusal(problem)] };
    if (!isCurrent)
      return {
        title,
        request,
        parts: [html("p", { class: "hint" }, "Looking for a better arrangement…")],
      };
    return { title, request, parts: describe(plan, true), verb: flowsOf(plan).length && "Apply" };
  };
  openDialog(ask, { staysOpen: true });
}
