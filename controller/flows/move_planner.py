"""Planning a rearrangement, from the flows that may move and the bandwidth that the
others leave."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.model.elements import Link
from controller.model.flow import Flow, Placement
from controller.model.network import Network
from controller.model.timeline import ALWAYS, Window
from controller.routing.joint import chains
from controller.routing.joint.demand import Demand, TimeLeft
from controller.routing.joint.finder import Finder
from controller.routing.joint.moves import Mover
from controller.routing.joint.packing import Packing, Score
from controller.routing.spec import PathSpec

RUNNING = 2**32
"""The priority of a flow that runs. No rearrangement takes its place away."""
FULL_EFFORT_UP_TO = 5
"""With more waiting flows than this, each gets a share of this many flows' searches."""


class FlowDemand(NamedTuple):
    """What a new, changed or waiting flow needs."""

    flow_id: str
    spec: PathSpec
    priority: int = 0
    may_move_others: bool = True
    flow: Flow | None = None  # as it is now, if it exists
    window: Window = ALWAYS


class Move(NamedTuple):
    flow_id: str
    placement: Placement
    purpose: str | None = None  # the flow that it makes room for


class Plan(NamedTuple):
    moves: list[Move]  # in an order in which each has room
    places: dict[str, Placement]  # for the requests, once those are made
    bound: int = 0  # the most bit/s that the snapshot's flows could carry
    is_complete: bool = True  # False if time ran out


class MovePlanner(NamedTuple):
    network: Network
    available: Mapping[Link, int]
    movable: Sequence[Flow]
    specs: Sequence[PathSpec]  # one for each movable flow
    demands: Sequence[FlowDemand]

    def make_room(self, time_left: TimeLeft) -> Plan:
        """Place the demands in order, with a chain of moves for each that needs and may
        have one."""
        mover, first = Mover(packing := self._packing()), len(self.movable)
        moves, movable = [], set(range(first))
        for number, demand in enumerate(self.demands, first):
            mark, others = packing.mark(), movable if demand.may_move_others else ()
            if time_left() > 0 and mover.make_room(number, others):
                moves += self._moves(packing, mark, demand.flow_id)
                if not demand.flow:
                    movable.add(number)
        placed = zip(self.demands, packing.placements[first:], strict=True)
        places = {demand.flow_id: placement for demand, placement in placed if placement}
        return Plan([move for move in moves if move.flow_id not in places], places)

    def optimise(self, time_left: TimeLeft) -> Plan:
        """Get as near to the optimiser's placement as lossless moves can, or do better without."""
        from controller.routing.joint.optimiser import optimise  # HiGHS loads only when needed

        packing = self._packing()
        mover = Mover(packing)
        residual = dict(zip(packing.finder.links, packing.residual.tolist(), strict=False))
        third = time_left() / 3 if time_left() < math.inf else 0
        plain = self._towards(mover, (), lambda: time_left() - 2 * third)
        solution = optimise(
            self.network, residual.__getitem__, packing.demands, lambda: time_left() - third
        )
        joint = self._towards(mover, solution.placements, time_left)
        _, moves = max((packing.score, []), plain, joint, key=lambda each: each[0])
        return Plan(moves, {}, solution.bound, solution.is_complete and time_left() > 0)

    def _towards(
        self, mover: Mover, placements: Sequence[Placement | None], time_left: TimeLeft
    ) -> tuple[Score, list[Move]]:
        """Approach these placements, then seek a chain for each flow that still waits, then shorten
        paths. Return how good that is, and its moves. The packing is afterwards as it was."""
        packing, start = mover.packing, mover.packing.mark()
        mover.approach({n: packing.finder.option(n, x) for n, x in enumerate(placements) if x})
        waiting = packing.left_out()
        for number in waiting:
            if time_left() > 0:
                mover.make_room(number, effort=min(FULL_EFFORT_UP_TO / len(waiting), 1))
        chains.shorten(packing, time_left, mover.move)
        score, moves = packing.score, self._direct_moves(mover, start)
        packing.roll_back(start)
        return score, moves

    def _direct_moves(self, mover: Mover, start: int) -> list[Move]:
        """To where the packing is now, without the detours that the search has made if possible."""
        packing, moves = mover.packing, self._moves(mover.packing, start)
        targets = {number: option for number, option in enumerate(packing.chosen) if option}
        packing.roll_back(start)
        return self._moves(packing, start) if mover.approach(targets) else moves

    def _moves(self, packing: Packing, mark: int, purpose: str | None = None) -> list[Move]:
        ids = [*(flow.id for flow in self.movable), *(demand.flow_id for demand in self.demands)]
        return [Move(ids[n], x.placement, purpose) for n, x in packing.since(mark) if x]

    def _packing(self) -> Packing:
        """The movable flows, and then the demands, each with what it takes now."""
        placed = zip(self.movable, self.specs, strict=True)
        demands = [Demand(spec, RUNNING, flow.placement) for flow, spec in placed]
        demands += [Demand(demand.spec, demand.priority) for demand in self.demands]
        finder = Finder(self.network, demands)
        residual = finder.array(self.available.__getitem__)
        flows = enumerate((*self.movable, *(demand.flow for demand in self.demands)))
        taken = {
            number: finder.option(number, flow.placement, (flow.rate, flow.reverse_rate))
            for number, flow in flows
            if flow and flow.placement
        }
        for option in taken.values():
            for link, need in option.needs.items():
                residual[link] += need
        packing = Packing(finder, residual)
        for number, option in taken.items():
            packing.put(number, option)
        return packing
