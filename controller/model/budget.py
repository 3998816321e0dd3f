"""Bounding the work that searches may do for one request, or in one step of the engine."""

import math
from typing import NamedTuple

PER_FLOW = 150
"""Units that it takes to place a flow or to derive its rules, apart from any search."""
SHARE = 10_000
"""Units that each flow of a batch adds to its budget. One without constraints needs far fewer."""


class OverBudget(Exception):
    """The work was given up halfway. Whoever set the budget decides what happens instead."""


class Budget:
    """Work is counted and not timed, so the same question always gets the same answer. The unit is
    one look at a link, which takes about a microsecond."""

    def __init__(self, units: float = math.inf, *, is_final: bool = True) -> None:
        """Unless it ``is_final``, work that exceeds it will be done again under a larger one. So
        only under a final budget may an answer leave something out."""
        self.left = units
        self.is_final = is_final

    def spend(self, units: float) -> None:
        self.left -= units
        if self.left < 0:
            raise OverBudget

    def begin_flow(self) -> None:
        """Turn to the next of many flows, which costly earlier ones must not leave with nothing."""
        if self.is_final:
            self.left = max(self.left, 0) + SHARE
        else:
            self.spend(PER_FLOW)

    def begin_again(self, flows: int) -> None:
        """So many flows are about to be tried once more, which earns no second share."""
        if self.is_final:
            self.spend(flows * SHARE)


class Limits(NamedTuple):
    """How much work is done at once."""

    # In the units of a ``Budget``.
    step: int = 20_000  # in each stage, in one step of the engine
    search: int = 30_000  # for one flow or request on the event loop
    request: int = 10_000_000  # for one that needs more, on another thread
    # For the trees of best-effort traffic, so that a large network never stalls the loop.
    links_per_tick: int = 4000  # to go over in improving the unicast trees, and the flood tree
    links_followed: int = 128  # if more come up at once, recomputing is cheaper than patching
    branches: int = 250  # rules of new trees to derive in one step. A restart has thousands.
    thawed: int = 24  # switches whose flood rules are taken over in one step, after a restart

    @property
    def flows_per_step(self) -> int:
        return max(self.step // PER_FLOW, 1)


UNLIMITED = Limits(10**18, 10**18, 10**18)
