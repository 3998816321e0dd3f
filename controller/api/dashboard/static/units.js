// Rates and counts as people read and write them.

const PREFIXES = [
  ["T", 1e12],
  ["G", 1e9],
  ["M", 1e6],
  ["k", 1e3],
  ["", 1],
];

function split(bps, digits) {
  const rounded = Number(bps.toPrecision(digits));
  const [prefix, size] = PREFIXES.find(([, size]) => rounded >= size) ?? PREFIXES.at(-1);
  return [Number((rounded / size).toPrecision(digits)), prefix];
}

export const formatRate = (bps) => `${split(bps, 4).join(" ")}bit/s`;
export const shortRate = (bps) => split(bps, 3).join("");

/** Whole bit/s, cut off after so many digits. */
function roundDown(bps, digits) {
  const unit = 10 ** Math.max(String(Math.floor(bps)).length - digits, 0);
  return bps - (bps % unit);
}

/** For a capacity or what is free: rounded down, so that it fits when it is typed back. */
export const formatLimit = (bps) => formatRate(roundDown(bps, 4));
export const shortLimit = (bps) => shortRate(roundDown(bps, 3));

/** For a measured rate, whose fourth digit is noise. */
export const formatMeasured = (bps) => formatRate(Number(bps.toPrecision(3)));

/** For a field that may be sent back: every digit is kept. */
export const exactRate = (bps) => split(bps, 15).join("");

/** Bit/s, or null. The controller has the last word: it gets the text, and knows more forms. */
export function parseRate(text) {
  const found = /^\s*([\d.]+(?:e[+-]?\d+)?)\s*([kmgt]?)(.*?)\s*$/i.exec(text);
  if (!found || !/^((b|bits?)(ps|\/s)?)?$/.test(found[3])) return null;
  const [, size] = PREFIXES.find(([prefix]) => prefix.toLowerCase() === found[2].toLowerCase());
  const bps = Number(found[1]) * size;
  return bps >= 1 && bps <= 1e15 ? Math.round(bps) : null;
}

/** Whether it is a small number with no unit, such as 20. That means bit/s, but is seldom meant so. */
export const lacksUnit = (text) => /^\s*[\d.]+\s*$/.test(text) && Number(text) < 10_000;

export const count = (number, one, many = `${one}s`) =>
  `${number.toLocaleString("en")} ${number === 1 ? one : many}`;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
