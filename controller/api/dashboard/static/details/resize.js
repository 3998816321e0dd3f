// The field for a flow's new rate, with what that rate would do.

import { flowPath, getFlow } from "../api.js";
import { Change } from "../change.js";
import { box, button, byId, html, small } from "../dom.js";
import { previewed, warned } from "../planner/answer.js";
import { unitProblem } from "../planner/request.js";
import { refusal } from "../refusal.js";
import { redraw, view } from "../state.js";
import { isTyping } from "../typing.js";
import { exactRate, formatRate } from "../units.js";

const change = new Change();

function asRequest({ id, revision }, rate) {
  const wanted = change.preview.answer?.rate_bps;
  return {
    method: "PATCH",
    path: flowPath(id),
    body: { rate },
    revision,
    words: `Resizing flow ${id} to ${rate}`,
    async isMade() {
      const flow = await getFlow(id);
      return flow?.revision > revision && flow.rate_bps === wanted;
    },
  };
}

export const offerNoResize = () => change.offer(null);

/** The `form`, and the `value` or `problem` of its preview. What is typed is kept with the selection,
 * with the revision that the flow had then. */
export function resizeForm(flow) {
  const { selected } = view;
  const { text = "", revision } = selected.draft ?? {};
  const type = (typed) => {
    selected.draft = typed.trim() ? { text: typed.trim(), revision: flow?.revision } : null;
  };
  const useRate = (typed) => type((byId("new-rate").value = typed));
  const mistake = unitProblem(text, useRate);
  change.offer(flow && text && !mistake ? asRequest(flow, text) : null, { isTyping: isTyping() });
  const { value, problem } = mistake ? { problem: mistake } : change.preview.latest;
  const resize = async () => {
    const { answer, isLost } = await change.make();
    if ((answer || isLost) && view.selected === selected && selected.draft?.text === text)
      useRate("");
    redraw();
  };
  const input = html("input", {
    id: "new-rate",
    class: text ? "draft" : null,
    value: text,
    placeholder: flow && exactRate(flow.rate_bps),
    autocomplete: "off",
    oninput: ({ target }) => type(target.value),
  });
  const isOvertaken =
    text && flow && revision !== undefined && flow.revision !== revision && !change.isSending;
  const form = html(
    "form",
    { class: "sending", "data-key": selected.flow },
    html(
      "output",
      { id: "resize-answer", "aria-busy": Boolean(text) && !mistake && !change.isCurrent },
      isOvertaken &&
        box("notice", null, `Somebody has changed this flow. It has ${formatRate(flow.rate_bps)}.`),
      change.failure,
      // The flow is read again after such a change, and then so is the preview.
      problem && problem.code !== "revision_mismatch" && refusal(problem, { useRate }),
      value && previewed(value),
      value && flow?.auto && !value.auto && small("It would no longer follow its traffic."),
    ),
    html(
      "div",
      { class: "submit" },
      html("label", {}, "New rate", input),
      button(warned("Resize", change.preview.answer), resize, {
        id: "resize",
        class: "primary send",
        ...change.button,
      }),
    ),
  );
  return { form, value, problem };
}
