"""Finding the moves that make room, in as many rounds as it takes.

The planner knows neither time nor diversity, so each of its plans is rehearsed in the ledger. If a
flow cannot go where the plan sends it, the next round keeps it off those links.

At first the planner treats all flows in the demands' window as simultaneous. If that fails for a
single demand, the demand is given one path, which is cleared at one moment after another.
"""

from collections.abc import Callable, Sequence

from controller.flows.move_planner import FlowDemand, Move, MovePlanner, Plan
from controller.flows.rearranging import Rearranging
from controller.model.elements import Port
from controller.model.flow import Placement
from controller.model.timeline import BEGUN, Window
from controller.routing.hints import without_movable
from controller.routing.joint.demand import TimeLeft

ROUNDS = 32
"""So a booking can be made room for at no more than about 30 different times in its window."""
_NONE: frozenset[Port] = frozenset()


def find_plan(
    rearranging: Rearranging,
    demands: Sequence[FlowDemand],
    is_enough: Callable[[Plan], bool],
    time_left: TimeLeft,
) -> Plan | None:
    """``is_enough`` tells whether a plan's places will do, once its moves have been rehearsed."""
    search = _Search(rearranging, is_enough)
    for _ in range(ROUNDS if any(map(rearranging.might_help, demands)) else 0):
        plan = search.completed_by(search.planner(demands).make_room(time_left))
        if plan or not search.has_learnt:
            return plan
    return None


class _Search:
    """One search, over several rounds. Its methods take back every move that they try."""

    def __init__(self, rearranging: Rearranging, is_enough: Callable[[Plan], bool]) -> None:
        self._rearranging = rearranging
        self._router = rearranging.router
        self._is_enough = is_enough
        self._moves: list[Move] = []
        self._barred: dict[str, frozenset[Port]] = {}
        self._demands: Sequence[FlowDemand] = ()
        self._is_stepwise = False
        self._path: Placement | None = None  # the path that is being cleared
        self._full = _NONE  # its ports that lack room at this round's moment
        self.has_learnt = False  # whether another round may do better

    def planner(self, demands: Sequence[FlowDemand]) -> MovePlanner:
        self._demands = demands
        with self._rearranging.trying():
            self._rearranging.rehearse(self._moves)
            demands = self._at_one_moment(demands[0]) if self._is_stepwise else demands
            return self._rearranging.planner(demands, barred=self._barred)

    def _at_one_moment(self, demand: FlowDemand) -> list[FlowDemand]:
        """The demand on its path alone, at the first moment at which that lacks room."""
        router, (flow_id, spec, *_, flow, window) = self._router, demand
        spec = spec._replace(closed=spec.closed | self._barred.get(flow_id, _NONE))
        self._path = self._path or router.find(spec, without_movable(router, spec, flow_id, window))
        needs = self._path.needs(spec.rate, spec.reverse_rate) if self._path else {}
        over_time, is_later = router.over_time(flow_id), window.start != BEGUN
        lacks = {x: over_time.lack(x, need, is_later=is_later) for x, need in needs.items()}
        firsts = {
            x: first[0] for x, lack in lacks.items() if (first := lack.first_above(0, window))
        }
        start = min(firsts.values(), default=window.start)
        self._full = frozenset(link.src for link, moment in firsts.items() if moment == start)
        moment = Window(start, max(start, router.ledger.present) + 0.001)
        others = {link.src for link in router.network.capacity if link.joins_switches}
        others -= {port for link in needs for port in link}
        if flow and not flow.window.overlaps(moment):
            flow = flow._replace(placement=None)
        held_to_it = spec._replace(closed=spec.closed | others)
        return [demand._replace(spec=held_to_it, flow=flow, window=moment)] if self._path else []

    def completed_by(self, part: Plan) -> Plan | None:
        """All the moves so far and this round's, with the places, if that is enough."""
        plan, self.has_learnt = part._replace(moves=[*self._moves, *part.moves]), False
        if self._path and not part.places:
            self._bar(self._demands[0].flow_id, self._full)
            self._moves, self._path = [], None
            return None
        if self._path:
            plan = plan._replace(places=dict.fromkeys(part.places, self._path))
        if plan.places and self._serves(plan, learn=True):
            return self._pruned(plan) if self._moves else plan
        if self.has_learnt:
            return None
        if not self._is_stepwise and len(self._demands) == 1 and self._router.ledger.booked_on:
            self._is_stepwise = self.has_learnt = True
        elif part.moves and part.places:
            self._moves, self.has_learnt = plan.moves, bool(self._router.ledger.booked_on)
        return None

    def _serves(self, plan: Plan, *, learn: bool = False) -> bool:
        with self._rearranging.trying():
            for move in plan.moves:
                if not self._rearranging.rehearse([move]):
                    self._bar(move.flow_id, self._rearranging.obstacles(move) if learn else _NONE)
                    return False
            return self._is_enough(plan)

    def _bar(self, flow_id: str, ports: frozenset[Port]) -> None:
        known = self._barred.get(flow_id, _NONE)
        self._barred[flow_id], self.has_learnt = known | ports, not ports <= known

    def _pruned(self, plan: Plan) -> Plan:
        """Without the moves that a later round has made needless."""
        for move in list(plan.moves):
            shorter = plan._replace(moves=[each for each in plan.moves if each is not move])
            plan = shorter if self._serves(shorter) else plan
        return plan
