// The selected booking in words, and what can be done with it.

import { byId, fill, html } from "../dom.js";
import { stateBadge } from "../flow-state.js";
import { remover } from "../remover.js";
import { formatWindow, windowOf, withLocalTimes } from "../time/moments.js";
import { formatRate } from "../units.js";

export class BookingDetails {
  #flow = null;
  #actions;

  /** The actions are `visit(moment)` and `cancel(flow)`. */
  constructor(actions) {
    this.#actions = actions;
    byId("booking-visit").onclick = () => actions.visit(windowOf(this.#flow).start);
  }

  show(network, flow) {
    const isOther = flow?.id !== this.#flow?.id;
    this.#flow = flow;
    byId("booking").hidden = !flow;
    if (!flow) return;
    if (isOther) {
      const cancel = () => this.#actions.cancel(this.#flow);
      byId("booking-cancel").replaceChildren(
        remover(flow.id, cancel, ["Cancel booking", "cancelling"]),
      );
    }
    const backup = flow.backup ? `, backup ${network.describeRoute(flow.backup)}` : "";
    const way = flow.route ? network.describeRoute(flow.route) + backup : flow.detail;
    fill(
      byId("booking-words"),
      html("b", {}, flow.id),
      " ",
      stateBadge(flow),
      ` ${formatRate(flow.rate_bps)}, ${formatWindow(windowOf(flow))}`,
      way && html("small", {}, flow.route ? way : withLocalTimes(way)),
    );
  }
}
