"""The frontier between two switches as links gain and lose room, compiled.

``availability.by_search`` is the plain version. The loops here stand for array expressions, which
take numba several seconds to compile.
"""

import numpy as np

from topology.paths.kernels import Array, allocating_kernel, inner

LOOKS_PER_UNIT = 1000
"""The kernel looks at about so many array entries for one unit of a budget."""
_LOOKS_PER_PERIOD = 40 * LOOKS_PER_UNIT  # for turning it into an answer, in Python


@inner
def _widest(
    starts: Array, heads: Array, residual: Array, src: int, dst: int, widths: Array, via: Array
) -> int:
    """Fill ``widths[hops, switch]`` with the widest path of at most so many hops, and ``via`` with
    its last link. Paths that are no wider than a shorter one to dst are left out. Return the last
    row, beyond which nothing changes."""
    size = len(starts) - 1
    for node in range(size):
        widths[0, node] = max(min(residual[-1], residual[-2]), 0) if node == src else 0
    for hops in range(1, len(widths)):
        best, has_changed = widths[hops - 1, dst], False
        for node in range(size):
            widths[hops, node] = widths[hops - 1, node]
        for node in range(size):
            here = widths[hops - 1, node]
            if here <= best or (hops > 1 and here == widths[hops - 2, node]):
                continue
            for link in range(starts[node], starts[node + 1]):
                width = min(here, residual[link])
                if width > best and width > widths[hops, heads[link]]:
                    widths[hops, heads[link]], via[hops, heads[link]] = width, link
                    has_changed = True
        if not has_changed:
            return hops - 1
    return len(widths) - 1


@inner
def _count_hops(tails: Array, heads: Array, dst: int, hops: Array) -> None:
    for node in range(len(hops)):
        hops[node] = 0 if node == dst else len(hops)
    has_changed = True
    while has_changed:
        has_changed = False
        for link in range(len(tails)):
            if hops[heads[link]] + 1 < hops[tails[link]]:
                hops[tails[link]], has_changed = hops[heads[link]] + 1, True


@allocating_kernel
def sweep(
    starts: Array,
    tails: Array,
    heads: Array,
    residual: Array,
    ends: tuple[int, int],
    max_hops: int,
    changes: tuple[Array, Array, Array],
    limits: tuple[int, int],
) -> list[int]:
    """The links that leave a switch are numbered from ``starts[switch]``. ``residual`` has an entry
    for each, and then for the two host ports. ``changes`` are times, links and their new room.
    ``limits`` are the most periods, and the looks at array entries after which to stop.

    The result is a flat list. It starts with the number of changes applied when the sweep stopped
    short (-1 if it did not), and the looks taken. The periods follow: each is the number of changes
    before it, its number of routes, and the routes. A route is its width, its hops, and its links
    from last to first.

    Invariant: no path that ``widths`` lacks could improve the frontier, even if every link had the
    most room that it has had since they were filled. So they are filled again only when a route
    loses room, a port changes, or a link gains enough to break that.
    """
    (src, dst), (times, links, amounts), size = ends, changes, len(starts) - 1
    rows = min(max_hops, size - 1) + 1
    widths, via = np.empty((rows, size), np.int64), np.empty((rows, size), np.int64)
    remaining, shown = np.empty(size, np.int64), np.empty(rows, np.int64)
    needed = np.empty(len(residual), np.int64)  # by the routes of this period
    _count_hops(tails, heads, dst, remaining)
    (most, most_looks), found, done, depth = limits, [-1, 0], 0, 0
    is_over = is_stale = True  # the period, and the widths
    while True:
        if is_stale or is_over:
            depth = _widest(starts, heads, residual, src, dst, widths, via)
            found[1] += (depth + 2) * size + 2 * len(heads) + rows
            for hops in range(rows):
                is_over |= shown[hops] != widths[min(hops, depth), dst]
                shown[hops] = widths[min(hops, depth), dst]
        if is_over and not most:
            found[0] = done
            return found
        if is_over:
            most -= 1
            found[1] += _LOOKS_PER_PERIOD
            for link in range(len(needed)):
                needed[link] = 0
            found.append(done)
            found.append(0)
            count = len(found) - 1
            for hops in range(depth + 1):
                if shown[hops] > (shown[hops - 1] if hops else 0):
                    found[count] += 1
                    found.append(shown[hops])
                    found.append(hops)
                    node = dst
                    for step in range(hops, 0, -1):
                        link = via[step, node]
                        found.append(link)
                        needed[link], node = shown[hops], tails[link]
        if done == len(times):
            return found
        moment, is_over, is_stale = times[done], False, False
        while done < len(times) and times[done] == moment:
            link, amount = links[done], amounts[done]
            is_gain, residual[link], done = amount > residual[link], amount, done + 1
            found[1] += 4 * depth + 8
            is_over |= needed[link] > max(amount, 0)
            is_stale |= link >= len(heads)
            for hops in range(1, min(depth + 2, rows) if is_gain and not is_stale else 0):
                head = heads[link]
                known = widths[min(hops, depth), head]
                reached = widths[min(hops + remaining[head], depth), dst]
                is_stale |= min(widths[hops - 1, tails[link]], amount) > max(known, reached)
        if found[1] > most_looks:
            found[0] = done
            return found
