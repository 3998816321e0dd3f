// The controller's REST API. Paths are relative, so that a proxy may put a prefix before them.

import { noteDate } from "./time/clock.js";

const TOKEN = "fitroute-token";
const PATIENCE_MS = 20_000;

/** A refusal, with the members of the controller's problem document. */
export class Problem extends Error {
  constructor(document) {
    super(document.detail);
    Object.assign(this, document);
  }

  /** Whether it is about reaching the controller, and not about what was asked. */
  get isOutage() {
    return ["no_answer", "not_leader", "no_leader", "unauthorized"].includes(this.code);
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

/** Loading the page afresh drops all that was read with the token. */
export function signOut() {
  sessionStorage.removeItem(TOKEN);
  location.reload();
}

export function setToken(token) {
  // A header holds bytes, and the controller compares them as UTF-8.
  sessionStorage.setItem(TOKEN, String.fromCharCode(...new TextEncoder().encode(token)));
}

const silence = () => new Problem({ code: "no_answer", detail: "The controller does not answer." });
const orSilence = (promise) => promise.catch(() => Promise.reject(silence()));

async function send(method, path, { query = {}, body, revision, signal }) {
  const parameters = Object.entries(query).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => [name, value]),
  );
  const url = parameters.length ? `${path}?${new URLSearchParams(parameters)}` : path;
  const headers = body ? { "Content-Type": "application/json" } : {};
  if (revision !== undefined) headers["If-Match"] = `"${revision}"`;
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem(TOKEN)}`;
  const options = { method, headers, signal, body: JSON.stringify(body), cache: "no-store" };
  const sent = Date.now();
  const response = await orSilence(fetch(url, { ...options, redirect: "manual" }));
  noteDate(response.headers.get("Date"), sent);
  if (response.ok) return response;
  if (response.type === "opaqueredirect") {
    throw new Problem({ code: "not_leader", detail: "This controller no longer leads." });
  }
  const document = await orSilence(response.json());
  throw document?.code ? new Problem(document) : silence();
}

/** The answer's JSON. Every failure is thrown as a Problem. */
export async function call(method, path, options = {}) {
  const response = await send(method, path, {
    ...options,
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  return response.status === 204 ? null : orSilence(response.json());
}

export const get = (path, query) => call("GET", path, { query });
export const flowPath = (id) => `v1/flows/${encodeURIComponent(id)}`;

/** The flow, or null if it is gone. */
export const getFlow = (id) =>
  get(flowPath(id)).catch((problem) =>
    problem.code === "unknown_flow" ? null : Promise.reject(problem),
  );

/** Hand over events as they come, until the stream ends. From `opened()` on, none is lost unsaid.
 * EventSource could not send the token. */
export async function followEvents(recent, signal, { opened, receive }) {
  const response = await send("GET", "v1/events", { query: { recent }, signal });
  opened();
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ;) {
    const { value, done } = await orSilence(reader.read());
    if (done) return;
    const lines = (rest + value).split("\n");
    rest = lines.pop();
    const data = lines.filter((line) => line.startsWith("data:"));
    if (data.length) receive(data.map((line) => JSON.parse(line.slice("data:".length))));
  }
}
