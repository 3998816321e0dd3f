// Any graph, drawn so that distances on the page follow distances in the graph: stress, lowered by
// moving one pair of nodes at a time. Its random numbers are seeded, so a graph has one drawing.

const ROUNDS = 30;
const MOST_ATTEMPTS = 40;
const PAIR_BUDGET = 60_000; // small graphs get several attempts, and the tidiest is kept

/** A point for each node of a graph, which is a list of neighbour lists. */
export function mesh(graph) {
  const pairs = distances(graph);
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const count = Math.min(Math.ceil(PAIR_BUDGET / (pairs.length + 1)), MOST_ATTEMPTS);
  const attempts = Array.from({ length: count }, () => relax(graph, pairs, random));
  const faults = attempts.map((points) => (count > 1 ? clutter(graph, points) : 0));
  return level(attempts[faults.indexOf(Math.min(...faults))]);
}

/** Every pair with its distance. Links between busy switches count as longer, to give them room. */
function distances(graph) {
  const length = (a, b) =>
    (graph[a].length + graph[b].length + graph[a].length * graph[b].length) ** 0.25;
  const lengths = graph.map((others, node) => others.map((other) => length(node, other)));
  const pairs = [];
  let longest = 0;
  for (const start of graph.keys()) {
    const far = graph.map((_, node) => (node === start ? 0 : Infinity));
    const queue = new Set([start]);
    for (const node of queue) {
      queue.delete(node);
      graph[node].forEach((other, index) => {
        if (far[node] + lengths[node][index] >= far[other]) return;
        far[other] = far[node] + lengths[node][index];
        longest = Math.max(longest, far[other]);
        queue.add(other);
      });
    }
    for (let end = 0; end < start; end++) pairs.push({ a: start, b: end, far: far[end] });
  }
  for (const pair of pairs) if (pair.far === Infinity) pair.far = 0.7 * longest + 2;
  return pairs;
}

function relax(graph, pairs, random) {
  const points = graph.map(() => ({ x: random(), y: random() }));
  const firstStep = pairs.reduce((most, { far }) => Math.max(most, far * far), 1);
  for (let round = 0; round < ROUNDS; round++) {
    if (round === 0 || pairs.length < PAIR_BUDGET) shuffle(pairs, random);
    const step = firstStep * (0.02 / firstStep) ** (round / (ROUNDS - 1));
    for (const { a, b, far } of pairs) {
      const p = points[a];
      const q = points[b];
      const dx = p.x - q.x;
      const dy = p.y - q.y;
      const apart = Math.sqrt(dx * dx + dy * dy) || 1e-9;
      const pull = (Math.min(step / (far * far), 1) * (apart - far)) / (2 * apart);
      p.x -= pull * dx;
      p.y -= pull * dy;
      q.x += pull * dx;
      q.y += pull * dy;
    }
  }
  return points;
}

function shuffle(list, random) {
  for (let last = list.length - 1; last > 0; last--) {
    const other = Math.floor(random() * (last + 1));
    [list[last], list[other]] = [list[other], list[last]];
  }
}

export function nearestOnSegment(point, p, q) {
  const [dx, dy] = [q.x - p.x, q.y - p.y];
  const along = ((point.x - p.x) * dx + (point.y - p.y) * dy) / (dx * dx + dy * dy || 1);
  const t = Math.min(Math.max(along, 0), 1);
  return { x: p.x + t * dx, y: p.y + t * dy };
}

export function distanceToSegment(point, p, q) {
  const { x, y } = nearestOnSegment(point, p, q);
  return Math.hypot(x - point.x, y - point.y);
}

/** Links that cross, and worse, links that graze a switch they do not end at. */
function clutter(graph, points) {
  const edges = graph.flatMap((others, a) =>
    others.filter((b) => a < b).map((b) => [points[a], points[b]]),
  );
  const side = (p, q, r) => Math.sign((q.x - p.x) * (r.y - p.y) - (q.y - p.y) * (r.x - p.x));
  let faults = 0;
  for (const [p, q] of edges) {
    for (const [r, s] of edges) {
      if (side(p, q, r) * side(p, q, s) < 0 && side(r, s, p) * side(r, s, q) < 0) faults += 0.5;
    }
    for (const r of points) {
      if (r !== p && r !== q) faults += 12 * Math.max(0.5 - distanceToSegment(r, p, q), 0);
    }
  }
  return faults;
}

/** Turn the drawing so that it is as flat as can be, with the first switch up and to the left. */
function level(points) {
  const mean = (list, axis) => list.reduce((sum, point) => sum + point[axis], 0) / list.length;
  const turns = Array.from({ length: 180 }, (_, degrees) => {
    const [sin, cos] = [Math.sin((degrees * Math.PI) / 180), Math.cos((degrees * Math.PI) / 180)];
    return points.map(({ x, y }) => ({ x: x * cos - y * sin, y: x * sin + y * cos }));
  });
  const heights = turns.map(
    (turn) => Math.max(...turn.map((p) => p.y)) - Math.min(...turn.map((p) => p.y)),
  );
  const flat = turns[heights.indexOf(Math.min(...heights))];
  const [flipX, flipY] = ["x", "y"].map((axis) => (flat[0][axis] > mean(flat, axis) ? -1 : 1));
  return flat.map(({ x, y }) => ({ x: x * flipX, y: y * flipY }));
}
