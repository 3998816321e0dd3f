// What typing does in every form: half a word is not looked up, and Enter sends nothing.

import { redraw } from "./state.js";

const PAUSE_MS = 200;
let timer = null;

export const isTyping = () => timer !== null;

function noteTyping({ inputType }) {
  if (!inputType) return; // a slider, a tick or a choice
  clearTimeout(timer);
  timer = setTimeout(() => {
    timer = null;
    redraw();
  }, PAUSE_MS);
}

/** Enter in a field leads to the form's button. A key that is held down does not press that. */
function noteEnter(event) {
  const { key, target, repeat } = event;
  const send = key === "Enter" && target.form?.querySelector(".send");
  if (!send || !(repeat || target instanceof HTMLInputElement)) return;
  event.preventDefault();
  send.focus();
}

export function watchTyping() {
  document.addEventListener("input", noteTyping, { capture: true });
  document.addEventListener("keydown", noteEnter);
}
