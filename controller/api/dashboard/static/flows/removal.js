// Removing a flow, or cancelling a booking. It asks first, since the bandwidth may go to another.

import { flowPath, getFlow } from "../api.js";
import { openDialog } from "../dialog.js";
import { box, html } from "../dom.js";
import { known } from "../state.js";
import { formatWindow, windowOf } from "../time/moments.js";
import { formatRate } from "../units.js";
import { packets, stateBadge } from "./words.js";

export function askToRemove(id) {
  let first; // the flow as it was when the dialog opened
  openDialog(() => {
    const [title, flow] = [`Remove flow ${id}?`, known.doomed.ask(id).answer];
    if (!flow)
      return { title, parts: [html("p", {}, flow === null ? "It is gone already." : "…")] };
    first ??= flow;
    const isOther = flow.revision !== first.revision || flow.created_at !== first.created_at;
    return {
      title,
      parts: [
        isOther && box("notice", null, "Somebody has just changed this flow."),
        html("p", {}, stateBadge(flow), ` ${formatRate(flow.rate_bps)}, ${packets(flow)}`),
        (flow.start_at || flow.end_at) && html("p", {}, formatWindow(windowOf(flow))),
        html("p", { class: "hint" }, "Its bandwidth may go to another flow at once."),
      ],
      verb: "Remove",
      isHarmful: true,
      request: {
        method: "DELETE",
        path: flowPath(id),
        revision: flow.revision,
        isPlain: true,
        words: `Removing flow ${id}`,
        isMade: async () => (await getFlow(id))?.created_at !== flow.created_at,
      },
    };
  });
}
