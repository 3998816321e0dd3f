"""Asking a policy where heavy best-effort traffic should go, in place of ``steering.py``'s moves.

The policy is asked on a snapshot, like any that may take long. Until its answer has come, a pair
stays where it is.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from controller.model.elements import Link, Path
from controller.routing.policy.chooser import Choice, Chooser
from controller.routing.router import Router
from controller.routing.spec import PathSpec
from controller.traffic.pairs import Key
from controller.traffic.steering import Planner

ASK_AGAIN = 5.0
"""The least seconds between two questions about a pair that gets less than its demand."""
PAIRS_AT_ONCE = 32


class _Heavy(NamedTuple):
    spec: PathSpec  # with its demand as the rate
    path: Path
    rate: int  # as measured


class Questions(NamedTuple):
    version: int  # of the network
    pairs: dict[Key, _Heavy]
    loads: Counter[Link]  # of all heavy pairs

    def put_to(self, chooser: Chooser) -> dict[Key, Choice]:
        """Each pair sees the earlier ones where they are to go."""
        choices, loads = {}, self.loads.copy()
        for key, (spec, path, rate) in self.pairs.items():
            if chooser.router.network.version != self.version:
                break
            loads.subtract(dict.fromkeys(path, rate))
            name, any_link = "-".join(key), spec._replace(rate=1)
            choices[key] = choice = chooser.choose_unreserved(name, any_link, spec.rate, loads)
            loads.update(dict.fromkeys(choice.placement.links if choice.placement else path, rate))
        return choices


class PairPolicy:
    """A pair is asked about when it turns heavy, and when the paths on offer change. One that is
    held back is asked about once for each change in the other traffic, so that moves end."""

    def __init__(self) -> None:
        self.due: Questions | None = None  # the runtime takes them
        self._asked: dict[Key, tuple[object, object, float]] = {}  # situation, crowd and time

    def plan(
        self,
        planner: Planner[Key],
        paths: Mapping[Key, Path],
        rates: Mapping[Key, int],
        router: Router,
        now: float,
    ) -> None:
        self._asked = {key: x for key, x in self._asked.items() if key in planner.demands}
        if self.due:
            return
        pairs: dict[Key, _Heavy] = {}
        version, others = router.network.version, (router.ledger.version, set(planner.demands))
        for key in filter(planner.is_movable, planner.demands):
            spec = planner.spec(key, planner.demands[key])
            situation = version, spec.src, spec.dst, spec.closed
            was, old_crowd, asked_at = self._asked.get(key, (None, None, -math.inf))
            crowd = others if planner.is_short_of_room(key) else old_crowd
            is_due = was != situation or (crowd != old_crowd and now >= asked_at + ASK_AGAIN)
            if is_due and len(pairs) < PAIRS_AT_ONCE:
                pairs[key] = _Heavy(spec, paths[key], rates[key])
                self._asked[key] = situation, crowd, now
        if pairs:
            loads: Counter[Link] = Counter()
            for key, path in paths.items():
                loads.update(dict.fromkeys(path, rates[key]))
            self.due = Questions(version, pairs, loads)

    def forget(self, key: Key) -> None:
        """Its answer came too late to be of use."""
        self._asked.pop(key, None)
