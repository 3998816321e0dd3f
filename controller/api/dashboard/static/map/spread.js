// Pushing switches apart on the screen, until their names and the links between them can be read.

import { clamp } from "../units.js";
import { nearestOnSegment } from "./mesh.js";

const MOST_ROUNDS = 160;
const PAIR_BUDGET = 3_000_000; // large networks get fewer rounds
const WIDEST_GAP = 46; // pixels between switches, which is room for a badge and a host
const MOST_CLEARED = 250; // with more links, no switch can be kept clear of those that pass it

/** Moves the `boxes`, each an x, y, width and height, and keeps them within `reach` of 0, 0.
 * `links` are pairs of them. */
export function spread(boxes, links, reach) {
  const rounds = Math.min(Math.floor(PAIR_BUDGET / boxes.length ** 2), MOST_ROUNDS);
  const covered = boxes.reduce((sum, box) => sum + box.width * box.height, 0) / boxes.length;
  const room = Math.sqrt((4 * reach.x * reach.y) / boxes.length);
  const gap = clamp(0.95 * room - Math.sqrt(covered), 2, WIDEST_GAP);
  const isSparse = links.length <= Math.min(3 * boxes.length, MOST_CLEARED);
  for (let round = 0; round < rounds; round++) {
    if (isSparse && round < 0.95 * rounds)
      for (const [p, q] of links) for (const box of boxes) clearLink(box, p, q);
    boxes.forEach((box, rank) => {
      for (let other = 0; other < rank; other++) separate(box, boxes[other], gap, rank);
    });
    for (const box of boxes)
      for (const axis of "xy") box[axis] = clamp(box[axis], -reach[axis], reach[axis]);
  }
}

function move(box, dx, dy, share) {
  box.x += dx * share;
  box.y += dy * share;
}

/** The `turn` decides which way two part that are in the very same place. */
function separate(a, b, gap, turn) {
  const [dx, dy] = [a.x - b.x || Math.cos(turn) / 9, a.y - b.y || Math.sin(turn) / 9];
  const [x, y] = [dx / ((a.width + b.width) / 2 + gap), dy / (a.height + gap)];
  if (Math.abs(x) >= 1 || Math.abs(y) >= 1) return;
  const share = Math.max(1 / Math.hypot(x, y) - 1, 0) / 4;
  move(a, dx, dy, share);
  move(b, dx, dy, -share);
}

function clearLink(box, p, q) {
  if (box === p || box === q) return;
  const near = nearestOnSegment(box, p, q);
  const [dx, dy] = [box.x - near.x, box.y - near.y || 0.1];
  const apart = Math.hypot(dx, dy);
  const rim = (Math.abs(dx) * box.width + Math.abs(dy) * box.height) / (2 * apart);
  const needed = rim + box.height / 3;
  if (apart >= needed) return;
  const share = needed / apart - 1;
  move(box, dx, dy, share / 1.5);
  for (const end of [p, q]) move(end, dx, dy, -share / 3);
}
