"""What is to be placed jointly, and the places that it may have."""

from collections.abc import Callable
from typing import NamedTuple

from controller.model.flow import Placement
from controller.routing.spec import PathSpec

HOP = 1e-3
"""What a hop costs, where carrying the same bandwidth gains 1."""

TimeLeft = Callable[[], float]
"""The seconds until the best answer so far is wanted."""


class Demand(NamedTuple):
    spec: PathSpec
    priority: int = 0
    placement: Placement | None = None  # where it is now

    @property
    def value(self) -> int:
        """The bandwidth that it carries."""
        return self.spec.rate + self.spec.reverse_rate


class Option(NamedTuple):
    """A placement that meets a demand's constraints."""

    placement: Placement
    needs: dict[int, int]  # bit/s, by link number
    length: float  # in hops, or their worth in latency; a little less if the demand is there now
