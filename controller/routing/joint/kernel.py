"""Cheapest paths for many demands at once, compiled. ``search.cheapest`` is the plain version."""

from heapq import heappop, heappush

import numpy as np

from topology.paths.kernels import Array, allocating_kernel

SRC, DST, RATE, REVERSE_RATE, BARRED, METRIC = range(6)
"""The columns of a query. The last two are row numbers in ``barred`` and in ``costs``."""


@allocating_kernel
def cheapest_paths(
    starts: Array,
    ends: Array,
    residual: Array,
    prices: Array,
    costs: Array,
    barred: Array,
    queries: Array,
    totals: Array,
    paths: Array,
) -> None:
    """Dijkstra's search for each query, over the links that have room for it and are not barred.

    The links that leave a switch are numbered from ``starts[switch]``, and ``ends[link]`` holds the
    switch that it leaves, the one that it reaches, and its opposite link. A link costs its entry in
    ``costs``, plus its opposite's price in proportion to the reverse rate.

    ``totals`` gets each path's cost, or infinity. ``paths`` gets its number of links, and then the
    links, last first.

    Invariant: the tree in ``via`` is right for a rate no higher than this query's. A higher rate
    only takes links away, so if the tree's path still has room it is a cheapest one. Queries that
    are sorted by source and then rate thus share most searches.
    """
    size = len(starts) - 1
    distance, via = np.empty(size), np.empty(size, np.int64)
    is_shared = False
    for number in range(len(queries)):
        src, dst, rate, back, bars, metric = queries[number]
        is_valid, node = is_shared, dst
        while is_valid and node != src and distance[node] < np.inf:
            is_valid, node = residual[via[node]] >= rate, ends[via[node], 0]
        is_shared = number + 1 < len(queries) and not back
        if is_shared:
            after = queries[number + 1]
            is_shared = after[SRC] == src and after[RATE] >= rate and not after[REVERSE_RATE]
            is_shared = is_shared and after[BARRED] == bars and after[METRIC] == metric

        if not is_valid:
            for node in range(size):
                distance[node] = np.inf
            distance[src] = 0.0
            heap = [(0.0, src)]
            while heap:
                total, node = heappop(heap)
                if node == dst and not is_shared:
                    break
                if total > distance[node]:
                    continue
                for link in range(starts[node], starts[node + 1]):
                    far, opposite = ends[link, 1], ends[link, 2]
                    if (
                        residual[link] < rate
                        or barred[bars, link]
                        or (back and residual[opposite] < back)
                    ):
                        continue
                    there = total + costs[metric, link] + prices[opposite] * back / rate
                    if there < distance[far]:
                        distance[far], via[far] = there, link
                        heappush(heap, (there, far))

        totals[number], hops, node = distance[dst], 0, dst
        while node != src and distance[node] < np.inf:
            hops += 1
            paths[number, hops], node = via[node], ends[via[node], 0]
        paths[number, 0] = hops
