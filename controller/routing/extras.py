"""The optional members of an answer, which are left out if they would take too much work."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from controller.model.budget import Budget, OverBudget


class Extras:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.omitted: list[str] = []

    @contextmanager
    def member(self, name: str) -> Iterator[None]:
        """Work out one member in this block. If a final budget runs out, the block is abandoned and
        the member is listed as omitted. It may use only half of what is left, so that one costly
        member does not starve the later ones."""
        budget = self._budget
        kept = budget.left / 2 if budget.is_final and 0 < budget.left < math.inf else 0
        budget.left -= kept
        try:
            yield
        except OverBudget:
            if not budget.is_final:
                raise
            self.omitted.append(name)
        finally:
            budget.left += kept
