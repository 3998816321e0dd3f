// A button that must be pressed twice, since a removed flow's bandwidth may go to another.

import { fill, html, setAttributes } from "./dom.js";

export function remover(id, remove, [verb, doing] = ["Remove", "removing"]) {
  const button = html("button");
  const arm = (isArmed) => {
    fill(button, isArmed ? "Confirm" : verb);
    const label = isArmed ? `Confirm ${doing} ${id}` : `${verb} ${id}`;
    setAttributes(button, { class: isArmed ? "remove armed" : "remove", "aria-label": label });
  };
  button.onclick = () => (button.matches(".armed") ? remove() : arm(true));
  button.onblur = () => arm(false);
  arm(false);
  return button;
}
