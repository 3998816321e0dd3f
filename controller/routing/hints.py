"""Whether moving other flows might make room for a request that was refused."""

from collections.abc import Collection

from controller.model.elements import Link
from controller.model.flow import host_links
from controller.model.timeline import Window
from controller.routing.router import Router
from controller.routing.search import Residual, reached_from
from controller.routing.spec import PathSpec


def might_fit_after_moves(router: Router, spec: PathSpec, flow_id: str, window: Window) -> bool:
    """False only where no moves can help: a host's port is full, the flows that have to cross some
    cut leave too little of it, or no path would have room even without the flows that may move."""
    residual = router.available_in(window, flow_id)
    for part in spec.segments:
        if any(residual(link) < spec.rate for link in host_links(part.src, part.dst)):
            return False
        if _is_cut_off(router, part, residual):
            return False
    return router.find(spec, without_movable(router, spec, flow_id, window)) is not None


def without_movable(router: Router, spec: PathSpec, flow_id: str, window: Window) -> Residual:
    """An upper bound on what the flow could have of each link if all movable flows left it."""
    ledger, residual = router.ledger, router.available_in(window, flow_id)

    def usable(link: Link) -> int:
        if (free := residual(link)) >= spec.rate + spec.reverse_rate or not link.joins_switches:
            return free
        router.budget.spend(2 + len(shares := ledger.shares(link)))
        others = ((ledger.flows[x], n) for x, n in shares.items() if x != flow_id)
        return free + sum(
            n for x, n in others if not x.request.pinned and x.window.overlaps(window)
        )

    return usable


def _is_cut_off(router: Router, spec: PathSpec, residual: Residual) -> bool:
    """Whether a cut stays too full whatever moves. Two cuts are tried: the one around the switches
    that src can reach at its rate, and the one around those that can reach dst."""
    network, src, dst = router.network, spec.src.dpid, spec.dst.dpid
    for links, start, other in ((network.out, src, dst), (network.into, dst, src)):
        side = reached_from(links, start, lambda link: residual(link) >= spec.rate, router.budget)
        if other in side:
            return False
        cut = [link for dpid in side for link, far in links[dpid].items() if far not in side]
        router.budget.spend(len(cut))
        near = side if start == src else network.switches.keys() - side
        if not _could_be_freed(router, cut, near, spec.rate - sum(map(residual, cut))):
            return True
    return False


def _could_be_freed(router: Router, cut: list[Link], near: Collection[int], lack: int) -> bool:
    """Whether moves could free ``lack`` bit/s of the cut. A flow with an end on each side has to
    cross it once, so only its further crossings count."""
    ledger, shares = router.ledger, dict[str, int]()
    if any(link in ledger.booked_on for link in cut):
        return True  # flows at different times could share one link of it
    for link in cut if lack > 0 else ():
        router.budget.spend(len(ledger.on_link.get(link, ())))
        for flow_id, share in ledger.on_link.get(link, {}).items():
            shares[flow_id] = shares.get(flow_id, 0) + share
    for flow_id, share in shares.items():
        flow = ledger.flows[flow_id]
        if (at := flow.placement) and not flow.request.pinned:
            crosses = (at.src.dpid in near) - (at.dst.dpid in near)
            lack -= share - (0, flow.rate, flow.reverse_rate)[crosses]
    return lack <= 0
