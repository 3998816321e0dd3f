"""The frontiers towards a *strip* of 32 destinations, as the rows that the products left."""

from typing import NamedTuple

import numpy as np

from topology.paths.graph import Adjacency
from topology.paths.kernels import Array, kernel, lookup, signed, unsigned
from topology.paths.products import LANES, Log
from topology.paths.vector import BYTES, claim, load, store, vectors

_ROW_BYTES = BYTES + 2


class Strip(NamedTuple):
    """Node x has the rows ``spans[x, 0]:spans[x, 1]``: one for each hop count that widens a lane.

    An updated strip has its own ``spans`` and shares the rest. A row in a span never changes.
    """

    spans: Array
    hops: Array
    rows: Array
    claimed: Array
    """One counter: updates claim the spare rows that they will write by advancing it."""
    longest: int
    """No row in a span has more hops."""

    @property
    def nbytes(self) -> int:
        return self.spans.nbytes + _ROW_BYTES * min(int(self.claimed[0]), len(self.rows))

    def without_spare(self) -> "Strip":
        used = int(self.spans.max())
        return Strip(self.spans, self.hops[:used], self.rows[:used], np.array([used]), self.longest)

    def frontier(self, node: int, lane: int, levels: dict[int, int]) -> list[tuple[float, int]]:
        """Return each worthwhile (hops, level), given the ``levels`` of the widths."""
        start, stop = self.spans[node].tolist()
        entries: list[tuple[float, int]] = []
        widest = 0
        for row, width in enumerate(self.rows[start:stop, lane].tolist(), start):
            if width > widest:
                entries.append((self.hops.item(row), levels[width]))
                widest = width
        return entries

    def path(
        self, leaving: Adjacency, node: int, lane: int, width: int
    ) -> tuple[int, list[int]] | None:
        """Return the width and edges of the shortest path from ``node`` that is this wide."""
        edges = np.empty(self.longest, np.int32)
        starts, heads, _, ids = leaving
        hops, width = _walk(
            self.spans, self.hops, self.rows, starts, heads, ids, node, lane, width, edges
        )
        return None if hops < 0 else (width, edges[:hops].tolist())

    def entries(self, width: int | None) -> tuple[Array, Array]:
        """Return the hops and width of each node's first entry this wide, or with None its last.

        Where there is none, the width is 0.
        """
        lengths, widths = np.zeros((2, len(self.spans), LANES), np.uint16)
        starts, stops = self.spans.T
        nodes = np.flatnonzero(starts < stops)
        at = starts[nodes]
        while len(nodes):
            rows, found = self.rows[at], widths[nodes]
            better = rows > found if width is None else (rows >= width) & (found == 0)
            lengths[nodes] = np.where(better, self.hops[at, None], lengths[nodes])
            widths[nodes] = np.where(better, rows, found)
            more = at + 1 < stops[nodes]
            nodes, at = nodes[more], at[more] + 1
        return lengths, widths


def size(n: int, rows: int) -> int:
    """Return the bytes that a strip takes."""
    return 8 * n + _ROW_BYTES * rows


def from_log(n: int, log: Log, spare: int) -> Strip:
    """Return the strip of a whole log, with ``spare`` rows for updates."""
    room = len(log.rows) + spare
    hops, rows = np.empty(room, np.uint16), vectors(room, np.uint16)
    strip = Strip(np.zeros((n, 2), np.uint32), hops, rows, np.array([0]), int(log.notes[-1, 1]))
    append(strip, log)
    return strip


def append(strip: Strip, log: Log) -> bool:
    """Give each node in the log those rows for its span. Return whether there was room."""
    cursors, order = np.zeros(len(strip.spans), np.uint32), np.empty(len(log.rows), np.uint32)
    return _append(log.notes, log.rows, cursors, order, *strip[:4])


@kernel
def _append(
    notes: Array,
    logged: Array,
    cursors: Array,
    order: Array,
    spans: Array,
    hops: Array,
    rows: Array,
    claimed: Array,
) -> bool:
    start = claim(claimed, len(notes))
    if start + len(notes) > len(rows):
        return False
    for i in range(len(notes)):
        cursors[notes[i, 0]] += 1
    stop = 0
    for x in range(len(spans)):
        first, stop = stop, stop + cursors[x]
        cursors[x] = first
        if first < stop:
            spans[x, 0], spans[x, 1] = start + first, start + stop
    for i in range(len(notes)):
        place = cursors[notes[i, 0]]
        order[place], cursors[notes[i, 0]] = i, place + 1
    # The log is in the cache and the strip is not, so it is the strip that is visited in order.
    for i in range(len(notes)):
        hops[unsigned(start + i)] = notes[order[i], 1]
        store(rows, start + i, load(logged, order[i]))
    return True


@lookup
def _walk(
    spans: Array,
    hops: Array,
    rows: Array,
    starts: Array,
    heads: Array,
    edges: Array,
    node: int,
    lane: int,
    width: int,
    path: Array,
) -> tuple[int, int]:
    row = signed(spans[node, 0])
    while row < spans[node, 1] and rows[row, lane] < width:
        row += 1
    if row == spans[node, 1]:
        return -1, -1
    length, width = signed(hops[row]), rows[row, lane]
    for hop in range(length):
        # Slots run widest first, so the first that leads one hop nearer is wide enough.
        for slot in range(starts[node], starts[node + 1]):
            head = unsigned(heads[slot])
            row = signed(spans[head, 0])
            while row < spans[head, 1] and hops[row] < length - hop:
                row += 1
            if row > spans[head, 0] and rows[row - 1, lane] >= width:
                node, path[hop] = heads[slot], edges[slot]
                break
    return length, width
