// Fat trees, leaf-spine fabrics and trees, recognised by their shape and drawn in layers.
// A graph is a list of neighbour lists.

const MOST_LAYERS = 6;
const GROUP_GAP = 0.45;

/** A point for each node, or null if the graph is not layered. */
export function layered(graph, withHosts) {
  const nodes = [...graph.keys()];
  const degrees = [...new Set(graph.map((each) => each.length))].sort((a, b) => a - b);
  const guesses = degrees.map((most) => nodes.filter((node) => graph[node].length <= most));
  for (const bottom of [...guesses, withHosts]) {
    const level = levelsAbove(graph, bottom);
    if (isLayered(graph, bottom, level)) return place(graph, level);
  }
  return null;
}

function levelsAbove(graph, bottom) {
  const level = graph.map(() => Infinity);
  const queue = [...bottom];
  for (const node of bottom) level[node] = 0;
  for (const node of queue) {
    for (const other of graph[node]) {
      if (level[other] === Infinity) {
        level[other] = level[node] + 1;
        queue.push(other);
      }
    }
  }
  return level;
}

/** The tests leave some slack, for links that are missing and links between peers. */
function isLayered(graph, bottom, level) {
  const top = Math.max(...level);
  if (graph.length < 5 || top < 1 || top >= MOST_LAYERS) return false;
  const widths = Array(top + 1).fill(0);
  for (const each of level) widths[each]++;
  const rises = graph.flatMap((others, node) => others.map((other) => level[other] - level[node]));
  const parents = (node) => graph[node].filter((other) => level[other] > level[node]);
  const orphans = level.filter((each, node) => each < top && !parents(node).length);
  const families = bottom.map((node) => parents(node).join());
  const siblings = families.filter((each) => families.indexOf(each) !== families.lastIndexOf(each));
  return (
    widths.every((width) => width <= bottom.length) &&
    rises.filter((rise) => rise === 0).length <= 0.15 * rises.length &&
    orphans.length <= 0.1 * graph.length &&
    siblings.length >= 0.5 * bottom.length
  );
}

function components(graph, nodes) {
  const unseen = new Set(nodes);
  const found = [];
  for (const first of unseen) {
    unseen.delete(first);
    const part = [first];
    for (const node of part) part.push(...graph[node].filter((other) => unseen.delete(other)));
    found.push(part.sort((a, b) => a - b));
  }
  return found;
}

/** Without its top layer a network falls into pods: set those side by side, and the top above. */
function place(graph, level) {
  const points = [];
  function placeGroup(nodes, height, left) {
    const gap = height > 1 ? GROUP_GAP : 0;
    let right = left - gap;
    for (const pod of components(
      graph,
      nodes.filter((node) => level[node] < height),
    )) {
      right = placeGroup(pod, height - 1, right + gap);
    }
    const tops = nodes.filter((node) => level[node] === height);
    const width = Math.max(right - left, tops.length);
    const centre = (node) => {
      const below = graph[node].filter((other) => level[other] < height);
      return below.reduce((sum, other) => sum + points[other].x, 0) / (below.length || 1);
    };
    const centres = new Map(tops.map((node) => [node, centre(node).toFixed(6)]));
    tops.sort((a, b) => centres.get(a) - centres.get(b));
    tops.forEach((node, rank) => {
      points[node] = { x: left + ((rank + 0.5) * width) / tops.length, y: -height };
    });
    return left + width;
  }
  placeGroup([...graph.keys()], Math.max(...level), 0);
  return points;
}
