// Keeping the page's demands on the controller and the browser small.

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** `work`, but not done again while the arguments are the same as last time. */
export function remembered(work) {
  let last = null;
  return (...given) => {
    if (!last || given.some((each, index) => each !== last.given[index]))
      last = { given, result: work(...given) };
    return last.result;
  };
}
