"""Updating a strip after a few edges changed: the products again, for only the nodes affected.

A node's next row depends on nothing but its own edges and its neighbours' present rows. So the
tails of the changed edges are *active* from the start, and any other node follows its old rows
until an active neighbour could make it depart from them.
"""

import numpy as np

from topology.paths.kernels import Array, inner, kernel, signed, slots, unsigned
from topology.paths.products import Edges, Log
from topology.paths.strip import Strip, append
from topology.paths.vector import Vector, above, least, load, most, splat, store, vectors

_PATIENCE = 2
"""Visits per edge and node after which it is quicker to make all the products anew."""
_LEAST_STEPS = 5000
_SAME, _TOO_MUCH = -1, -2
"""What the kernel returns in place of a size."""


class Replay:
    """One thread's room to update strips in. ``changed`` are the changed edges' distinct tails."""

    def __init__(self, edges: Edges, changed: Array) -> None:
        n = len(edges.out_starts) - 1
        steps = max(_LEAST_STEPS, _PATIENCE * (len(edges.heads) + n))
        self._change = (*edges, changed, steps)
        width, offer = vectors(n, np.uint16), vectors(n, np.uint16)
        cursors, active = np.empty((2, n), np.uint32)
        self._scratch = width, offer, cursors, active, np.empty(n, np.bool_)
        self._log = Log.empty(4 * n + 256, np.uint16)

    def updated(self, old: Strip) -> Strip | None:
        """Return the strip after the change, or None if it is better made anew."""
        spans = old.spans.copy()
        size, longest = _replay(
            *self._change, spans, old.hops, old.rows, old.longest, *self._scratch, *self._log
        )
        if size == _SAME:
            return old
        new = Strip(spans, old.hops, old.rows, old.claimed, longest)
        return new if size != _TOO_MUCH and append(new, self._log.first(size)) else None


@kernel
def _replay(
    out_starts: Array,
    heads: Array,
    out_widths: Array,
    in_starts: Array,
    tails: Array,
    in_widths: Array,
    changed: Array,
    steps: int,
    spans: Array,
    hops: Array,
    rows: Array,
    longest: int,
    width: Array,
    offer: Array,
    cursors: Array,
    active: Array,
    is_active: Array,
    notes: Array,
    logged: Array,
) -> tuple[int, int]:
    """Log all the rows of the active nodes, without masks, and empty their ``spans``.

    At the start of round h, an active node's row is ``width[x]``, and any other's is its old one
    for h hops. Return the size of the log and the strip's new ``longest``.
    """
    old, zero = (spans, hops, rows, cursors), splat(rows, 0)
    for x in range(len(spans)):
        cursors[x], is_active[x] = spans[x, 0], False
    for i in range(len(changed)):
        active[i], is_active[changed[i]] = changed[i], True
    count, known, size, h = len(changed), 0, 0, signed(0)
    differs, grown = False, True
    while grown or h <= longest:
        # Activate the nodes that the differences reach.
        for i in range(known):
            y = unsigned(active[i])
            was, now = _old_row(old, y, h), load(width, y)
            if not above(was ^ now, zero):
                continue
            differs = True
            for slot in slots(in_starts, y):
                x, edge = unsigned(tails[slot]), splat(rows, in_widths[slot])
                before, after = least(was, edge), least(now, edge)
                if not above(before ^ after, zero):
                    break  # and no narrower edge lets the difference through either
                steps -= 1
                if is_active[x]:
                    continue
                present = coming = _old_row(old, x, h)
                if cursors[x] < spans[x, 1] and hops[cursors[x]] == h + 1:
                    coming = load(rows, cursors[x])
                # x departs if y now offers more than it had, or less where it relied on y.
                relied = above(coming, present) & ~above(coming, before)
                if above(after, coming) | relied & above(before, after):
                    active[count], is_active[x] = x, True
                    count += 1

        # Their rows so far are the old ones.
        for i in range(known, count):
            x = unsigned(active[i])
            store(width, x, _old_row(old, x, h))
            if size + cursors[x] - spans[x, 0] > len(notes):
                return _TOO_MUCH, 0
            for row in range(spans[x, 0], cursors[x]):
                notes[size, 0], notes[size, 1] = x, hops[row]
                store(logged, size, load(rows, row))
                size += 1
        known = count
        if steps < 0 or size + count > len(notes):
            return _TOO_MUCH, 0

        # One product, for the active nodes alone.
        for i in range(count):
            x = unsigned(active[i])
            new = load(width, x)
            for slot in slots(out_starts, x):
                y = unsigned(heads[slot])
                theirs = load(width, y) if is_active[y] else _old_row(old, y, h)
                new = most(new, least(theirs, splat(rows, out_widths[slot])))
                steps -= 1
            store(offer, x, new)
        h += 1
        grown = False
        for i in range(count):
            x = unsigned(active[i])
            if above(load(offer, x), load(width, x)):
                store(width, x, load(offer, x))
                store(logged, size, load(offer, x))
                notes[size, 0], notes[size, 1] = x, h
                size += 1
                grown = True
    for i in range(count):
        spans[active[i], 1] = spans[active[i], 0]
    return size if differs else _SAME, h - 1


@inner
def _old_row(old: tuple[Array, Array, Array, Array], node: int, h: int) -> Vector:
    """Return the node's old row for h hops, and leave its cursor after it. h never falls."""
    spans, hops, rows, cursors = old
    row = signed(cursors[node])
    while row < spans[node, 1] and hops[unsigned(row)] <= h:
        row += 1
    cursors[node] = row
    return load(rows, row - 1) if row > spans[node, 0] else splat(rows, 0)
