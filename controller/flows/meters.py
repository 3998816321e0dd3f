"""Giving each flow a meter of its own at each switch that it enters.

A switch has meters for ``flow_meters`` directions of flows. A direction's number is twice its
flow's meter index, plus one for the reverse, and it gets the meter that this number gives modulo
``flow_meters``. So the ids still follow from the store alone, and an index is chosen such that no
two flows that enter one switch get the same meter.

With the default ``first_meter_id``, an Open vSwitch bridge has ids for 201,967 directions on the
userspace datapath, and at most 139,823 on the kernel's. Near the limit, a two-way flow can be
refused although two meters are free, since its ids are tied together.
"""

from collections.abc import Iterator, Sequence
from operator import attrgetter

from controller.model.elements import End, Switch
from controller.model.flow import NO_METER_INDEX, Flow, Gateway, segment_ends
from controller.model.meter_indexes import INDEXES
from controller.model.problems import Problem
from controller.routing.router import Router

_Entrances = set[tuple[int, bool]]
"""The switches that a flow enters, each with whether it is the reverse direction that does."""


def _entrances(flow: Flow, src: End, dst: End, gateways: Sequence[Gateway]) -> _Entrances:
    ends = segment_ends(src, dst, gateways) if gateways else [(src, dst)]
    there = {(sender.dpid, False) for sender, _ in ends}
    return there | {(receiver.dpid, True) for _, receiver in ends} if flow.reverse_rate else there


def _entrances_now(flow: Flow) -> _Entrances:
    at = flow.placement
    return _entrances(flow, at.src, at.dst, at.gateways) if at and flow.has_started else set()


class FlowMeters:
    def __init__(self, router: Router, *, allows_unpoliced: bool = False) -> None:
        self._router = router
        self._ledger, self._switches = router.ledger, router.network.switches
        self._indexes = router.ledger.meter_indexes
        self._allows_unpoliced = allows_unpoliced

    @property
    def are_scarce(self) -> bool:
        """Whether some switch has too few for every meter index to have its own."""
        fewest = min(map(attrgetter("flow_meters"), self._switches.values()), default=None)
        return fewest is not None and fewest < self._indexes.directions

    def users(self, switch: Switch, number: int) -> Iterator[tuple[Flow, bool]]:
        """The flows that enter the switch by this direction's meter, each with its direction.
        One that an undo would put back there counts too."""
        ledger, count = self._ledger, switch.flow_meters
        for other in range(number % count, self._indexes.directions, count):
            if flow := ledger.by_meter_index.get(other // 2):
                entrance = switch.dpid, bool(other % 2)
                versions = filter(None, (flow, ledger.undecided.get(flow.id)))
                if any(entrance in _entrances_now(each) for each in versions):
                    yield flow, entrance[1]

    def _scarce(self, entrances: _Entrances) -> list[tuple[Switch, bool]]:
        known = ((self._switches.get(dpid), is_reverse) for dpid, is_reverse in sorted(entrances))
        return [
            (x, is_reverse) for x, is_reverse in known if x and self._indexes.share_meters_of(x)
        ]

    def _is_taken(self, flow: Flow, index: int, scarce: list[tuple[Switch, bool]]) -> bool:
        """Whether another flow has one of these meters, or has left rules that still use it."""
        for switch, is_reverse in scarce:
            number, count = 2 * index + is_reverse, switch.flow_meters
            if any(other.id != flow.id for other, _ in self.users(switch, number)):
                return True
            for other in range(number % count, self._indexes.directions, count):
                left = self._ledger.installed.get(other // 2, ()) if other // 2 != index else ()
                if any((x.ingress, x.is_reverse) == (switch.dpid, other % 2) for x in left):
                    return True
        return False

    def _first_choice(self, flow: Flow) -> int:
        present, indexes = self._ledger.flows.get(flow.id), self._indexes
        return present.meter_index if present and present.has_started else indexes.lowest_free()

    def _index(self, flow: Flow, entrances: _Entrances) -> int | None:
        """Its present index, or else the lowest free one, that gives it meters of its own. A
        running flow keeps its index, since a new one would interrupt it."""
        indexes, first = self._indexes, self._first_choice(flow)
        if not (scarce := self._scarce(entrances)):
            return first
        if len({(x.dpid, back % x.flow_meters) for x, back in scarce}) < len(scarce):
            return None  # its two directions would share a switch's only meter
        if not self._is_taken(flow, first, scarce):
            return first
        if (present := self._ledger.flows.get(flow.id)) and present.reservation:
            return None
        end = min(indexes.highest + 1 + max(x.flow_meters for x, _ in scarce), INDEXES)
        for index in indexes.free_below(end):
            self._router.budget.spend(
                sum(4 + self._indexes.directions // x.flow_meters for x, _ in scarce)
            )
            if not self._is_taken(flow, index, scarce):
                return index
        return None

    def index_for(self, flow: Flow) -> int:
        """A flow gets an index when it starts. If none will do, ``fault`` says so afterwards."""
        if not flow.has_started:
            return NO_METER_INDEX
        index = self._index(flow, _entrances_now(flow))
        return self._first_choice(flow) if index is None else index

    def refusal(
        self, flow: Flow, src: End, dst: End, gateways: Sequence[Gateway]
    ) -> Problem | None:
        """Why the flow could not be held to its rate between these ends."""
        if switch := self._without_meters(flow, src, dst):
            detail = (
                f"Switch {switch.name} has no meters, so this flow could take other flows' rates. "
                "To accept that, set allow_unpoliced."
            )
            return Problem("no_meter", detail)
        entrances = _entrances(flow, src, dst, gateways)
        if flow.has_started and self._index(flow, entrances) is None:
            names = " or ".join(dict.fromkeys(x.name for x, _ in self._scarce(entrances)))
            detail = f"Switch {names} has no meter left for this flow. Remove another there."
            return Problem("no_meter", detail)
        return None

    def _without_meters(self, flow: Flow, src: End, dst: End) -> Switch | None:
        """Where no switch has meters no rate is kept anyway, and flows serve only for routing."""
        is_exempt = self._allows_unpoliced or not flow.request.reserve
        for end in () if is_exempt else (src, dst)[: 1 + bool(flow.reverse_rate)]:
            if (switch := self._switches.get(end.dpid)) and not switch.flow_meters:
                return switch if any(x.flow_meters for x in self._switches.values()) else None
        return None

    def fault(self, flow: Flow) -> Flow | None:
        """The flow to suspend if this one has no meter of its own: of two that share one, that
        without rules, or else the junior. A replaced switch, a booking that starts or an undo can
        bring that about."""
        if (at := flow.placement) is None:
            return None
        if self._without_meters(flow, at.src, at.dst):
            return flow
        for switch, is_reverse in self._scarce(_entrances_now(flow)):
            for other, is_back in self.users(switch, 2 * flow.meter_index + is_reverse):
                is_there = (switch.dpid, is_back) in _entrances_now(other)
                if is_there and (other.id, is_back) != (flow.id, is_reverse):
                    return max(flow, other, key=self._claim)
        return None

    def _claim(self, flow: Flow) -> tuple[bool, tuple[int, int]]:
        return flow.meter_index not in self._ledger.installed, flow.seniority
