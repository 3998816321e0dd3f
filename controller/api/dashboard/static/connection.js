// Staying in touch with the controller, through restarts, failovers and changes of token.

import { Problem, followEvents, get, hasToken, setToken } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { sleep } from "./pacing.js";
import { keepReading } from "./reading.js";
import { isLive, redraw, view } from "./state.js";

const RETRY_MS = 1000;
const RECENT_EVENTS = 100;
const OUT_OF_DATE = "What you see may be out of date.";

function enter(state, more) {
  view.connection = { state, ...more };
  redraw();
}

function describe({ state, leader, problem }) {
  if (state === "connecting") return ["Connecting"];
  if (state === "locked") return ["Token needed"];
  if (state === "offline")
    return ["Reconnecting", `${problem.message} ${OUT_OF_DATE} Trying again.`];
  if (state === "live")
    return isLive()
      ? ["Live"]
      : ["Not answering", `The controller is slow to answer. ${OUT_OF_DATE}`];
  const link = html("a", { href: /^https?:\/\//i.test(leader) ? leader : null }, leader);
  const where = leader ? ["The leader is at ", link, "."] : ["No controller leads at the moment."];
  return ["Standby", "This controller is a standby. ", ...where];
}

export function drawConnection() {
  const [label, ...explanation] = describe(view.connection);
  document.body.classList.toggle("live", isLive());
  fill(byId("status"), label);
  fill(byId("banner"), ...explanation);
  byId("banner").hidden = !explanation.length;
}

function askForToken() {
  const dialog = byId("login");
  const form = dialog.querySelector("form");
  enter("locked");
  byId("login-problem").hidden = !hasToken();
  dialog.onclose = () => dialog.showModal(); // there is nothing to see without it
  dialog.showModal();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      setToken(form.elements.token.value.trim());
      form.reset();
      dialog.onclose = null;
      dialog.close();
      resolve();
    };
  });
}

const visibilityChange = (signal) =>
  new Promise((resolve) =>
    document.addEventListener("visibilitychange", resolve, { once: true, signal }),
  );

/** Follow the controller until something fails, or the tab is hidden. */
async function follow(listener) {
  const health = await get("healthz");
  if (health.role !== "leader") return enter("standby", { leader: health.leader });
  if (document.hidden) return;
  const ending = new AbortController();
  const { signal } = ending;
  try {
    // Reading begins once events are heard, so that no change can fall between the two.
    await new Promise((resolve, reject) => {
      const opened = () => {
        listener.opened();
        keepReading(signal).catch(reject);
        enter("live");
      };
      followEvents(RECENT_EVENTS, signal, { ...listener, opened }).then(resolve, reject);
      visibilityChange(signal).then(resolve);
    });
    enter("connecting");
  } finally {
    ending.abort();
  }
}

export async function stayConnected(listener) {
  for (;;) {
    // A hidden tab costs the controller nothing, and frees one of the browser's six connections.
    if (document.hidden) await visibilityChange();
    try {
      await follow(listener);
    } catch (problem) {
      if (!(problem instanceof Problem)) reportError(problem);
      if (problem.code === "unauthorized") {
        await askForToken();
        continue;
      }
      enter("offline", { problem });
    }
    await sleep(RETRY_MS);
  }
}
