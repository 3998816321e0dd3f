"""ECMP for a demand of a matrix. That stands for many flows, which a hash spreads evenly."""

from controller.experiments.description import ExperimentError
from controller.model.elements import Path
from controller.routing.policy.layout import Layout

MOST_PATHS = 1024


def split(layout: Layout, src: int, dst: int) -> list[tuple[Path, float]]:
    """The paths of the least cost, with their shares if each switch splits what it gets evenly."""
    cheapest, found = layout.equal_cost(dst, "cost", frozenset()), []
    under_way: list[tuple[int, Path, float]] = [(src, (), 1.0)]
    while under_way:
        here, path, share = under_way.pop()
        onward = [link for link in layout.network.out[here] if link in cheapest]
        under_way += [(link.dst.dpid, (*path, link), share / len(onward)) for link in onward]
        if here == dst:
            found.append((path, share))
        if len(found) > MOST_PATHS:
            ends = f"from {layout.names[src]} to {layout.names[dst]}"
            raise ExperimentError(
                f"ecmp has over {MOST_PATHS:,} paths {ends}: use arrivals instead"
            )
    return found
