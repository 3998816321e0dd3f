// Keeping the page's demands on the controller and the browser small.

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** One run of `work` at a time: any number of calls during a run cause one more run after it. */
export function coalesced(work) {
  let running = null;
  let wanted = false;
  async function run() {
    try {
      while (wanted) {
        wanted = false;
        await work();
      }
    } finally {
      running = null;
    }
  }
  return () => {
    wanted = true;
    return (running ??= run());
  };
}

/** `work`, but not done again while the arguments are the same as last time. */
export function remembered(work) {
  let last = null;
  return (...given) => {
    if (!last || given.some((each, index) => each !== last.given[index]))
      last = { given, result: work(...given) };
    return last.result;
  };
}

/** Repeats `work`, and rests in proportion to how long it took: briefly if there is news. */
export class Poller {
  #work;
  #hasNews = false;

  constructor(work) {
    this.#work = work;
  }

  hurry() {
    this.#hasNews = true;
  }

  async run(signal) {
    while (!signal.aborted) {
      this.#hasNews = false;
      const started = performance.now();
      await this.#work();
      const took = performance.now() - started;
      const rest = () =>
        this.#hasNews ? Math.min(2 * took, 3000) : Math.min(1000 + 8 * took, 10_000);
      do await sleep(100);
      while (performance.now() < started + took + rest() && !signal.aborted);
    }
  }
}
