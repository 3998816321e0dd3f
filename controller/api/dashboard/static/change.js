// The one way in which the page changes anything: it shows the dry run of a request, and sends that
// same request on condition that its outcome, and the flow's revision, are still those shown.

import { Problem, call } from "./api.js";
import { box, button, byId, fill, html, setAttributes } from "./dom.js";
import { Reading, distrust } from "./reading.js";
import { drawNow, isLive, mayChange, redraw, view } from "./state.js";
import { plain } from "./wording.js";

const SEEN_MS = 500; // an outcome must have been on the screen for this long: more than a double click
const FAILURE_MS = 10_000;
const CHANGED = "Nothing was done, since things had changed. This is how they are now.";

const send = ({ method, path, body, revision }, query) =>
  call(method, path, { query, body, revision });

/** A removal or a name has no dry run, and no outcome but the obvious. */
const rehearse = (request) => (request.isPlain ? {} : send(request, { dry_run: true }));

const mayHaveBeenMade = ({ code }) =>
  ["no_answer", "no_leader", "store_failed", "internal_error"].includes(code);

export class Change {
  isSending = false;
  preview;
  #request = null;
  #seen = {}; // the outcome on the screen, and since when
  #failure = null;

  constructor(options) {
    this.preview = new Reading(rehearse, options);
  }

  /** Say what the button would send now: `method`, `path`, `body`, `revision` and `isPlain`. For an
   * answer that gets lost, it also has the `words` for it, and `isMade()` to find out. */
  offer(request, { isTyping = false } = {}) {
    this.#request = isTyping ? null : request;
    if (this.isSending || (isTyping && request)) return;
    const { answer, problem, isCurrent } = this.preview.ask(request);
    if (request && !isCurrent) return;
    const outcome = answer && JSON.stringify([answer.outcome, request.path, request.revision]);
    if (outcome !== this.#seen.outcome) {
      this.#seen = { outcome, at: performance.now() };
      setTimeout(redraw, SEEN_MS + 10);
    }
    // A refusal that the preview repeats is left to the preview, which follows its cause.
    const { body, until, moved } = this.#failure ?? {};
    if (JSON.stringify(request?.body) !== body || performance.now() > until || (problem && !moved))
      this.#failure = null;
  }

  /** Whether the preview is of what the button would send. */
  get isCurrent() {
    return Boolean(this.#request) && this.preview.isCurrent && !this.isSending;
  }

  get isReady() {
    const isSeen = this.#seen.outcome && performance.now() >= this.#seen.at + SEEN_MS;
    return Boolean(this.isCurrent && isSeen && isLive() && mayChange());
  }

  /** Why the last press did nothing, if the preview does not say so. */
  get failure() {
    return this.#failure && box("notice", null, this.#failure.words);
  }

  /** Its button's attributes. One that is `disabled` would lose the focus. */
  get button() {
    return {
      "aria-disabled": !this.isReady,
      title: mayChange() ? null : "This token may only read",
    };
  }

  /** Send it, if it is ready. Gives the `answer`, or `isLost`, or neither if nothing was done. */
  async make() {
    drawNow();
    if (!this.isReady) return {};
    const request = this.#request;
    [this.isSending, this.#failure, view.lost] = [true, null, null];
    redraw();
    try {
      return { answer: (await send(request, { expect: this.preview.answer.outcome })) ?? {} };
    } catch (problem) {
      if (!(problem instanceof Problem)) throw problem;
      if (mayHaveBeenMade(problem)) {
        const cause = problem.code === "no_answer" ? "No answer came." : plain(problem.message);
        view.lost = { ...request, cause };
        return { isLost: true };
      }
      const isOvertaken = problem.status === 412 && !problem.moved;
      this.#failure = {
        words: isOvertaken ? CHANGED : `That failed. ${plain(problem.message)}`,
        body: JSON.stringify(request.body),
        moved: problem.moved,
        until: performance.now() + FAILURE_MS,
      };
      return {};
    } finally {
      [this.isSending, this.#seen] = [false, {}];
      distrust();
      setTimeout(redraw); // once the caller has dealt with the answer
    }
  }
}

// A controller that was only slow may yet make the change, so a "no" is asked again.
const verdict = new Reading(async () => {
  const { lost } = view;
  return lost && (lost.wasMade ||= await lost.isMade());
});

export function drawLostChange() {
  const { lost } = view;
  const { answer, isCurrent } = verdict.ask(lost?.words);
  byId("lost").hidden = !lost;
  if (!lost) return;
  const found = answer ? "It was done all the same." : "It has not been done.";
  const words = `${lost.words}: ${lost.cause} ${isCurrent ? found : "Finding out what happened…"}`;
  setAttributes(byId("lost"), { class: isCurrent && answer ? "granted" : "notice" });
  fill(
    byId("lost"),
    html("span", {}, words),
    button("Dismiss", () => (view.lost = null)),
  );
}
