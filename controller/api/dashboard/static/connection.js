// Staying in touch with the controller, through restarts, failovers and changes of token.

import { Problem, followEvents, get, hasToken, setToken } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { sleep } from "./pacing.js";

const RETRY_MS = 1000;
const RECENT_EVENTS = 100;

function show(state, label, ...explanation) {
  document.body.dataset.connection = state;
  fill(byId("status"), label);
  fill(byId("banner"), ...explanation);
  byId("banner").hidden = !explanation.length;
}

function showStandby(leader) {
  const link = html("a", { href: /^https?:\/\//i.test(leader) ? leader : null }, leader);
  const where = leader ? ["The leader is at ", link, "."] : ["No controller leads at the moment."];
  show("standby", "Standby", "This controller is a standby. ", ...where);
}

function askForToken() {
  const dialog = byId("login");
  const form = dialog.querySelector("form");
  show("locked", "Token needed");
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
async function follow(pollers, listener) {
  const health = await get("healthz");
  if (health.role !== "leader") return showStandby(health.leader);
  await get("v1/flows", { limit: 1 }); // if a token is needed, let one call fail and not all
  if (document.hidden) return;
  show("live", "Live");
  const ending = new AbortController();
  try {
    await Promise.race([
      followEvents(RECENT_EVENTS, ending.signal, listener),
      ...pollers.map((poller) => poller.run(ending.signal)),
      visibilityChange(ending.signal),
    ]);
  } finally {
    ending.abort();
  }
}

export async function stayConnected(pollers, listener) {
  for (;;) {
    // A hidden tab costs the controller nothing, and frees one of the browser's six connections.
    if (document.hidden) await visibilityChange();
    try {
      await follow(pollers, listener);
    } catch (problem) {
      if (!(problem instanceof Problem)) reportError(problem);
      if (problem.code === "unauthorized") {
        await askForToken();
        continue;
      }
      show(
        "offline",
        "Reconnecting",
        `${problem.message} What you see may be out of date. Trying again.`,
      );
    }
    await sleep(RETRY_MS);
  }
}
