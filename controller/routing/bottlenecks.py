"""For a request that does not fit: the highest rate that would, and the links that are too full."""

from bisect import bisect_left
from collections.abc import Sequence

from controller.model.elements import Link
from controller.model.flow import host_links
from controller.routing.router import Router
from controller.routing.search import Residual, reached_from, widest_bottleneck
from controller.routing.spec import PathSpec, touches

MAX_LIMITING_LINKS = 32


def max_rate(router: Router, spec: PathSpec, residual: Residual) -> int:
    """The highest lower rate that would be accepted with everything else unchanged."""
    is_bounded = spec.max_hops is not None or spec.max_latency_ms is not None or spec.via
    if not (is_bounded or spec.protect or spec.gateways or spec.src.dpid == spec.dst.dpid):
        width = widest_bottleneck(
            router.network,
            spec.src.dpid,
            spec.dst.dpid,
            router.usable(spec, residual),
            router.budget,
        )
        return max(int(min(spec.rate - 1, width, router.width(spec, (), residual))), 0)
    if router.is_impossible(spec._replace(rate=1), residual):
        return 0
    frontiers = (router.frontier(part, residual) for part in spec.segments)
    most = int(min(spec.rate - 1, *(x[-1].bottleneck if x else 0 for x in frontiers)))
    if most <= 0 or router.find(spec._replace(rate=most), residual):
        return max(most, 0)
    # A backup, or another segment, needs room as well.
    rates: Sequence[int] = range(1, most)
    if not spec.gateways and spec.src.dpid != spec.dst.dpid:  # the answer fills some link exactly
        router.budget.spend(len(router.network.capacity))
        rates = sorted(x for x in set(map(residual, router.network.capacity)) if 0 < x < most)
    fitting = bisect_left(
        rates, True, key=lambda x: not router.find(spec._replace(rate=x), residual)
    )
    return rates[fitting - 1] if fitting else 0


def shared_links(router: Router, spec: PathSpec, residual: Residual, most: int) -> list[Link]:
    """The links that have room for each segment, but not for all that cross them."""
    widest = router.find(spec._replace(rate=most), residual) if most and spec.gateways else None
    needs = widest.needs(spec.rate, spec.reverse_rate) if widest else {}
    return [link for link, need in needs.items() if need > residual(link)][:MAX_LIMITING_LINKS]


def limiting_links(router: Router, spec: PathSpec, residual: Residual) -> list[Link]:
    """The full links that stand between the two ends, with the most residual bandwidth first.
    Those that the request may not use are none of them."""
    network, barred = router.network, spec.forbidden | spec.closed

    def short_of_room(link: Link) -> list[Link]:
        needs = ((link, spec.rate), (link.reverse, spec.reverse_rate))
        return [each for each, need in needs if need and residual(each) < need]

    def leads_on(link: Link) -> bool:
        return link.src.dpid not in near and not (barred and touches(link, barred))

    usable = router.usable(spec, residual)
    near = reached_from(network.out, spec.src.dpid, lambda x: usable(x) >= spec.rate, router.budget)
    cut = []
    if spec.dst.dpid not in near:
        far = reached_from(network.into, spec.dst.dpid, leads_on, router.budget)
        cut = [link for node in near for link, to in network.out[node].items() if to in far]
        router.budget.spend(4 * len(cut))
        cut = [link for link in cut if not touches(link, barred)]
    return [
        each
        for link in (*host_links(spec.src, spec.dst), *sorted(cut, key=lambda x: (-residual(x), x)))
        for each in short_of_room(link)
        if each in network.capacity
    ]
