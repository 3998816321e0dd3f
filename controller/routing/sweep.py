"""The frontier between two switches as links gain and lose room, compiled.

``availability.by_search`` is the plain version.
"""

import numpy as np

from topology.paths.kernels import Array, allocating_kernel


@allocating_kernel
def _widest(
    starts: Array, heads: Array, room: Array, src: int, dst: int, widths: Array, via: Array
) -> int:
    """Fill ``widths[hops, switch]`` with the widest way of at most so many hops, and ``via`` with
    its last link. Ways that are no wider than a shorter one to dst are left out. Return the last
    row, beyond which nothing changes."""
    widths[0, :] = 0
    widths[0, src] = max(min(room[-1], room[-2]), 0)
    for hops in range(1, len(widths)):
        before, best, has_changed = widths[hops - 1], widths[hops - 1, dst], False
        widths[hops, :] = before
        for node in range(len(before)):
            if before[node] <= best or (hops > 1 and before[node] == widths[hops - 2, node]):
                continue
            for link in range(starts[node], starts[node + 1]):
                width = min(before[node], room[link])
                if width > best and width > widths[hops, heads[link]]:
                    widths[hops, heads[link]], via[hops, heads[link]] = width, link
                    has_changed = True
        if not has_changed:
            return hops - 1
    return len(widths) - 1


@allocating_kernel
def _hops_to(tails: Array, heads: Array, size: int, dst: int) -> Array:
    hops = np.full(size, size, np.int64)
    hops[dst], has_changed = 0, True
    while has_changed:
        has_changed = False
        for link in range(len(tails)):
            if hops[heads[link]] + 1 < hops[tails[link]]:
                hops[tails[link]], has_changed = hops[heads[link]] + 1, True
    return hops


@allocating_kernel
def sweep(
    starts: Array,
    tails: Array,
    heads: Array,
    room: Array,
    ends: tuple[int, int],
    max_hops: int,
    changes: tuple[Array, Array, Array],
    most: int,
) -> tuple[list[int], int]:
    """The links that leave a switch are numbered from ``starts[switch]``. ``room`` has an entry
    for each, and then for the two host ports. ``changes`` are times, links and their new room.

    Return up to ``most`` periods, and the number of changes before the next, or -1 for none. Each
    period is the number of changes before it, and its number of routes. Each route is its width,
    its hops, and its links, last first.

    Invariant: no way that ``widths`` lacks could improve the frontier, even if every link had the
    most room that it has had since they were filled. So they are filled again only when a route
    loses room, a port changes, or a link gains enough to break that.
    """
    (src, dst), (times, links, amounts), size = ends, changes, len(starts) - 1
    rows = min(max_hops, size - 1) + 1
    widths, via = np.empty((rows, size), np.int64), np.empty((rows, size), np.int64)
    remaining, shown = _hops_to(tails, heads, size, dst), np.full(rows, -1, np.int64)
    needed = np.zeros(len(room), np.int64)  # by the routes of this period
    periods, count, done, depth = [0][:0], 0, 0, 0
    is_broken = is_stale = True
    while True:
        if is_stale or is_broken:
            depth = _widest(starts, heads, room, src, dst, widths, via)
            frontier = np.full(rows, widths[depth, dst], np.int64)
            frontier[: depth + 1] = widths[: depth + 1, dst]
            if is_broken or (frontier != shown).any():
                if count == most:
                    return periods, done
                count, shown, needed[:], header = count + 1, frontier, 0, len(periods)
                periods.extend([done, 0])
                for hops in range(depth + 1):
                    if frontier[hops] > (frontier[hops - 1] if hops else 0):
                        periods[header + 1] += 1
                        periods.extend([frontier[hops], hops])
                        node = dst
                        for step in range(hops, 0, -1):
                            link = via[step, node]
                            periods.append(link)
                            needed[link], node = frontier[hops], tails[link]
        if done == len(times):
            return periods, -1
        moment, is_broken, is_stale = times[done], False, False
        while done < len(times) and times[done] == moment:
            link, amount = links[done], amounts[done]
            is_gain, room[link], done = amount > room[link], amount, done + 1
            is_broken |= needed[link] > max(amount, 0)
            is_stale |= link >= len(heads)
            for hops in range(1, min(depth + 2, rows) if is_gain and not is_stale else 0):
                head = heads[link]
                known = widths[min(hops, depth), head]
                reached = widths[min(hops + remaining[head], depth), dst]
                is_stale |= min(widths[hops - 1, tails[link]], amount) > max(known, reached)
