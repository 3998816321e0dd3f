"""What a path must satisfy: a request with its names looked up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from controller.model.budget import Budget
from controller.model.elements import End, Link, Port
from controller.model.flow import Flow, Gateway, Placement, segment_ends
from controller.model.ledger import Ledger
from controller.model.names import find_ends, find_parts, find_switch
from controller.model.network import Network
from controller.model.problems import Problem
from controller.model.request import Constraints, FlowRequest
from controller.routing.gateways import follow_l3_path
from controller.routing.vlans import require_shared_vlans

_NOTHING: frozenset[int | Port] = frozenset()
_NO_ROUTERS: tuple[Gateway, ...] = ()
_MAY_BE_OFF = ("unknown_endpoint", "untraceable")


class PathSpec(NamedTuple):
    """Four sets bar switches and ports: ``avoid`` is the request's own, ``closed`` holds what is
    drained or faulty, ``apart`` the links of the flows that it must be diverse from, and
    ``off_path`` the ports that lead off its explicit path."""

    src: End
    dst: End
    rate: int  # at least 1, since a link that is barred counts as having 0
    reverse_rate: int = 0
    avoid: frozenset[int | Port] = frozenset()
    closed: frozenset[int | Port] = frozenset()
    metric: str = "hops"
    max_hops: int | None = None
    max_latency_ms: float | None = None
    protect: bool = False
    gateways: tuple[Gateway, ...] = ()
    owners: tuple[str, str] | None = None  # its addresses' hosts, if routers change the MACs
    via: tuple[int, ...] = ()
    apart: frozenset[int | Port] = frozenset()
    share_no_switch: bool = False
    off_path: frozenset[int | Port] = frozenset()
    share_no_risk: bool = False

    @property
    def forbidden(self) -> frozenset[int | Port]:
        """What it must never use. A placed flow may stay on what is merely ``closed``."""
        return (
            self.avoid | self.apart | self.off_path if self.apart or self.off_path else self.avoid
        )

    @property
    def unprotected(self) -> "PathSpec":
        return self._replace(protect=False) if self.protect else self

    @property
    def keys(self) -> tuple[str, str]:
        """The hosts or switches that the request's ``src`` and ``dst`` stand for."""
        return self.owners or (self.src.key, self.dst.key)

    @property
    def end_switches(self) -> set[int]:
        return {
            end.dpid for ends in segment_ends(self.src, self.dst, self.gateways) for end in ends
        }

    @property
    def segments(self) -> list["PathSpec"]:
        """A spec for each L2 segment. Across routers each keeps the whole bounds, but no via."""
        if not self.gateways:
            return [self]
        ends = segment_ends(self.src, self.dst, self.gateways)
        return [self._replace(src=src, dst=dst, gateways=(), via=()) for src, dst in ends]

    def has_l3_path_of(self, placement: Placement) -> bool:
        l3_path = (placement.src, placement.dst, placement.gateways)
        return l3_path == (self.src, self.dst, self.gateways)

    def only_tightens(self, old: "PathSpec") -> bool:
        """Whether it differs from ``old``, if at all, by ruling out more paths."""
        bounds = ((self.max_hops, old.max_hops), (self.max_latency_ms, old.max_latency_ms))
        unbounded = self._replace(max_hops=old.max_hops, max_latency_ms=old.max_latency_ms)
        return (
            unbounded._replace(avoid=old.avoid, apart=old.apart, off_path=old.off_path) == old
            and self.forbidden >= old.forbidden
            and all(was is None or (new is not None and new <= was) for new, was in bounds)
        )


def touches(link: Link, parts: frozenset[int | Port]) -> bool:
    src, dst = link
    return src in parts or dst in parts or src.dpid in parts or dst.dpid in parts


@dataclass(slots=True)
class Adjusted:
    """A ``Residual`` whose parts the compiled search can read: the available bandwidth plus one
    flow's own, and zero on the links that touch ``barred``."""

    available: Callable[[Link], int]
    own: Mapping[Link, int]
    barred: frozenset[int | Port] = _NOTHING

    def __call__(self, link: Link) -> int:
        if self.barred and touches(link, self.barred):
            return 0
        return self.available(link) + self.own.get(link, 0)


class Resolver:
    def __init__(self, network: Network, ledger: Ledger) -> None:
        self.network = network
        self.ledger = ledger
        self.budget = Budget()

    def resolve(
        self, request: Constraints, rate: int, *, strict: bool = True, flow_id: str | None = None
    ) -> PathSpec:
        """Look up a request's names. Unless strict, a switch to avoid may be gone."""
        network = self.network
        src, dst = self._ends(request)
        found = src, dst, _NO_ROUTERS
        if network.l3_paths and src != dst and (pair := request.pair):
            found = follow_l3_path(network, pair, src, dst, two_way=bool(request.reverse_rate))
        l3_path = Placement(found[0], found[1], (), (), found[2])
        if network.has_vlans:
            require_shared_vlans(network, request, l3_path)
        spec = self._spec(request, rate, l3_path, flow_id, strict=strict)
        is_same = found[:2] == (src, dst) or spec.keys == (src.key, dst.key)
        return spec if is_same else spec._replace(owners=(src.key, dst.key))

    def resolve_flow(self, flow: Flow) -> PathSpec:
        """Until a flow starts, a host or router that is off counts as being where it was."""
        try:
            return self.resolve(flow.request, flow.rate, strict=False, flow_id=flow.id)
        except Problem as problem:
            l3_path = flow.placement or flow.l3_path
            if flow.has_started or not l3_path or problem.code not in _MAY_BE_OFF:
                raise
            if any(end.dpid not in self.network.switches for end in l3_path.ends):
                raise
        spec = self._spec(flow.request, flow.rate, l3_path, flow.id, strict=False)
        return spec if spec.keys == flow.selector.ends else spec._replace(owners=flow.selector.ends)

    def _spec(
        self,
        request: Constraints,
        rate: int,
        l3_path: Placement,
        flow_id: str | None,
        *,
        strict: bool,
    ) -> PathSpec:
        network = self.network
        self.budget.spend(25)  # also for the rest of a request that needs no search
        avoid = _NOTHING
        for text in request.avoid:
            self.budget.spend(5)
            try:
                avoid |= find_parts(network, text)
            except Problem:
                if strict:
                    raise
        closed = _NOTHING
        if network.drained or network.trouble:
            # A switch that is closed to through traffic still serves its own hosts.
            closed = frozenset(
                {*network.drained, *network.trouble} - {x.dpid for x in l3_path.ends}
            )
        apart = _NOTHING
        if request.diverse_from or flow_id in self.ledger.named_by:
            partners = len(request.diverse_from) + len(self.ledger.named_by.get(flow_id or "", ()))
            self.budget.spend(3 * partners)
            links = self.ledger.kept_apart_from(flow_id, request.diverse_from)
            apart = frozenset(port for link in links for port in link)
        return PathSpec(
            l3_path.src,
            l3_path.dst,
            rate or 1,
            request.reverse_rate or 0,
            avoid,
            closed,
            request.metric,
            request.max_hops,
            request.max_latency_ms,
            request.protect,
            l3_path.gateways,
            via=self._switches("via", request.via) if request.via else (),
            apart=apart,
            share_no_switch=request.disjoint == "switches",
            share_no_risk=request.disjoint == "risks",
            off_path=self.off_path(request, l3_path, strict=strict) if request.path else _NOTHING,
        )

    def off_path(
        self, request: Constraints, ends: Placement, *, strict: bool
    ) -> frozenset[int | Port]:
        """What to bar so that only the request's ``path`` is left. Unless strict, a path that has
        become impossible bars everything."""
        network, first, last = self.network, ends.src.dpid, ends.dst.dpid
        try:
            dpids = self._switches("path", request.path)
            if ends.gateways:
                raise Problem("invalid_request", "path cannot cross a router. Use via.")
            if (dpids[0], dpids[-1]) != (first, last):
                detail = f"path must lead from {network.name(first)} to {network.name(last)}."
                raise Problem("invalid_request", detail)
        except Problem:
            if strict:
                raise
            return frozenset((first,))
        off: set[int | Port] = set()
        for before, here, after in zip((None, *dpids), dpids, dpids[1:], strict=False):
            if strict and after not in network.out[here].values():
                detail = f"No link leads from {network.name(here)} to {network.name(after)}."
                raise Problem("unreachable", f"{detail} Check path against /v1/topology.")
            self.budget.spend(len(network.out[here]))
            off.update(x.src for x, far in network.out[here].items() if far not in (before, after))
        return frozenset(off)

    def _switches(self, field: str, names: tuple[str, ...]) -> tuple[int, ...]:
        self.budget.spend(5 * len(names))
        dpids = tuple(find_switch(self.network, name) for name in names)
        if twice := next((x for x in dpids if dpids.count(x) > 1), None):
            detail = f"{field} names {self.network.name(twice)} twice, and a path cannot loop."
            raise Problem("invalid_request", detail)
        return dpids

    def _ends(self, request: Constraints) -> tuple[End, End]:
        if not isinstance(request, FlowRequest):
            return find_ends(self.network, request.src, request.dst)

        def is_in_use(src: str, dst: str) -> bool:
            """A flow stays with its hosts when their addresses turn up in another VLAN."""
            self.budget.spend(len(self.ledger.at_end.get(src, ())))
            flows = (self.ledger.flows[each] for each in self.ledger.at_end.get(src, ()))
            alike = (flow.request for flow in flows if flow.selector.ends == (src, dst))
            return any(x.addresses == request.addresses and x.match == request.match for x in alike)

        return find_ends(self.network, request.src, request.dst, request.match.vlan, is_in_use)
