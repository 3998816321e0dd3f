// Switches at their own coordinates. A graph is a list of neighbour lists.

const BY_RANK = 0.75;

/** A point for each node, or null unless most have a position. */
export function geographic(graph, positions) {
  const known = positions.filter(Boolean);
  const isSpread = new Set(known.map(({ x, y }) => `${x} ${y}`)).size > 1;
  if (!isSpread || 2 * known.length <= graph.length) return null;
  const [across, up] = ["x", "y"].map((axis) => known.map((point) => point[axis]));
  const span = Math.max(...[across, up].map((all) => Math.max(...all) - Math.min(...all)));
  const [x, y] = [evened(across), evened(up)];
  const unit = Math.sqrt(graph.length) / span;
  const points = positions.map((at) => at && { x: x(at.x) * unit, y: -y(at.y) * unit });
  return points.map((point, node) => point ?? amid(graph[node].map((other) => points[other])));
}

/** Cities cluster, so values are moved towards even steps. What lay east or north still does. */
function evened(values) {
  const sorted = [...values].sort((a, b) => a - b);
  const step = (sorted.at(-1) - sorted[0]) / (sorted.length - 1);
  const rank = (value) => (sorted.indexOf(value) + sorted.lastIndexOf(value)) / 2;
  return (value) => BY_RANK * rank(value) * step + (1 - BY_RANK) * (value - sorted[0]);
}

function amid(neighbours) {
  const placed = neighbours.filter(Boolean);
  const mean = (axis) => placed.reduce((sum, point) => sum + point[axis] / placed.length, 0);
  return { x: mean("x"), y: mean("y") };
}
