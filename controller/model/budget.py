"""Bounding the work that searches may do for one request, or in one step of the engine."""

import math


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
