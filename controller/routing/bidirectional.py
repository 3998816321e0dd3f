"""The kernel of ``free_links``: a breadth-first search from both ends, over links with room.

It has a file of its own because a kernel is compiled again when anything that it imports changes.
"""

from topology.paths.kernels import Array, inner, lookup

UNLIMITED = 2**62
_AHEAD, _BEHIND = 0, 1
_DEPTH, _WIDTH, _LINK, _PARENT, _QUEUE = range(5)
ROWS = _QUEUE + 1


@inner
def _next_layer(
    starts: Array, arcs: Array, free: Array, side: Array, first: int, last: int, rate: int
) -> int:
    """The layer is the queue from first to last. Append the next one, and return where it ends."""
    end = last
    for place in range(first, last):
        node = side[_QUEUE, place]
        depth, width = side[_DEPTH, node] + 1, side[_WIDTH, node]
        for arc in range(starts[node], starts[node + 1]):
            link, far = arcs[arc, 0], arcs[arc, 1]
            if free[link] < rate:
                continue
            if side[_DEPTH, far] < 0:
                side[_QUEUE, end], side[_DEPTH, far] = far, depth
                end += 1
            elif side[_DEPTH, far] < depth or side[_WIDTH, far] >= min(width, free[link]):
                continue
            side[_WIDTH, far] = min(width, free[link])
            side[_LINK, far], side[_PARENT, far] = link, node
    return end


@lookup
def search_both_ways(
    starts: Array,
    arcs: Array,
    free: Array,
    sides: Array,
    src: int,
    dst: int,
    rate: int,
    path: Array,
) -> int:
    """Write the path's links, and return their number, or -1."""
    for direction in range(2):
        for node in range(sides.shape[2]):
            sides[direction, _DEPTH, node] = -1
        end = dst if direction else src
        (
            sides[direction, _DEPTH, end],
            sides[direction, _WIDTH, end],
            sides[direction, _QUEUE, 0],
        ) = 0, UNLIMITED, end
    first, last, back_first, back_last = 0, 1, 0, 1
    middle = src if src == dst else -1
    while middle < 0:
        if first == last or back_first == back_last:
            return -1
        direction = _AHEAD if last - first <= back_last - back_first else _BEHIND
        start, stop = (back_first, back_last) if direction else (first, last)
        end = _next_layer(
            starts[direction], arcs[direction], free, sides[direction], start, stop, rate
        )
        if direction:
            back_first, back_last = stop, end
        else:
            first, last = stop, end
        best = -UNLIMITED
        for place in range(stop, end):
            node = sides[direction, _QUEUE, place]
            if sides[1 - direction, _DEPTH, node] >= 0:
                width = min(sides[_AHEAD, _WIDTH, node], sides[_BEHIND, _WIDTH, node])
                if width > best or (width == best and node < middle):
                    best, middle = width, node
    before = sides[_AHEAD, _DEPTH, middle]
    for direction in range(2):
        node = middle
        for step in range(sides[direction, _DEPTH, middle]):
            path[before + step if direction else before - 1 - step] = sides[direction, _LINK, node]
            node = sides[direction, _PARENT, node]
    return int(before + sides[_BEHIND, _DEPTH, middle])
