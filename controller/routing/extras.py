"""The optional members of an answer, which are left out if they would take too much work."""

import math
from typing import Self

from controller.model.budget import Budget, OverBudget


class Extras:
    """Work out each member in a block of its own, ``with extras.member(name):``.

    If a final budget runs out, the block is abandoned and the member is listed as ``omitted``. A
    block may use only half of what is left, so that one costly member does not starve the others.
    """

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.omitted: list[str] = []

    def member(self, name: str) -> Self:
        self._name = name
        return self

    def __enter__(self) -> None:
        budget = self._budget
        self._kept = budget.left / 2 if budget.is_final and 0 < budget.left < math.inf else 0
        budget.left -= self._kept

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        self._budget.left += self._kept
        if is_omitted := isinstance(error, OverBudget) and self._budget.is_final:
            self.omitted.append(self._name)
        return is_omitted
