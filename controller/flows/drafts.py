"""Finding the moves that make room, in as many rounds as it takes.

The planner knows no time and no diversity. It takes each flow that overlaps the wishes' window for
one that is there throughout, so its plan may free too little, or move a flow to where that has no
room at another time. Each plan is therefore rehearsed, and the next starts from what that showed.
"""

from collections.abc import Callable, Sequence

from controller.flows.rearranging import Rearranging
from controller.flows.snapshot import Move, Plan, Snapshot, Wish
from controller.model.network import Port

ROUNDS = 8


class Draft:
    """Call its methods as the writer. They leave no move behind."""

    def __init__(self, rearranging: Rearranging, is_enough: Callable[[Plan], bool]) -> None:
        """``is_enough`` tells whether a plan's places serve, once its moves have been rehearsed."""
        self._rearranging = rearranging
        self._is_enough = is_enough
        self._moves: list[Move] = []
        self._barred: dict[str, frozenset[Port]] = {}
        self.has_learnt = False  # from the last plan, so that another round may do better

    def snapshot(self, wishes: Sequence[Wish]) -> Snapshot:
        with self._rearranging.trying():
            self._rearranging.rehearse(self._moves)
            return self._rearranging.snapshot(wishes, barred=self._barred)

    def completed_by(self, plan: Plan) -> Plan | None:
        """All the moves so far and the plan's places, if that is enough."""
        whole, self.has_learnt = plan._replace(moves=[*self._moves, *plan.moves]), False
        with self._rearranging.trying():
            for move in whole.moves:
                if not self._rearranging.rehearse([move]):
                    known = self._barred.get(move.flow_id, frozenset())
                    self._barred[move.flow_id] = known | self._rearranging.obstacles(move)
                    self.has_learnt = self._barred[move.flow_id] != known
                    return None
            is_enough = self._is_enough(whole)
        if is_enough:
            return self._pruned(whole) if self._moves else whole
        self._moves, self.has_learnt = whole.moves, bool(plan.moves)
        return None

    def _pruned(self, plan: Plan) -> Plan:
        """Without the moves that a later round has made needless."""
        for move in list(plan.moves):
            shorter = plan._replace(moves=[each for each in plan.moves if each is not move])
            with self._rearranging.trying():
                is_whole = len(self._rearranging.rehearse(shorter.moves)) == len(shorter.moves)
                plan = shorter if is_whole and self._is_enough(shorter) else plan
        return plan
