"""What has been learned of a link between switches, and is stored to outlast the controller."""

from typing import NamedTuple

TOO_FAST = 0
"""The measured rate of a link on which no packet train would queue."""


class Shortfall(NamedTuple):
    """A link was found to carry less than its capacity. Both are in bit/s."""

    capacity: int
    carries: int


class Learned(NamedTuple):
    macs: tuple[str, str]  # of its ports. With others it is another link, as in a new Mininet.
    measured: int | None = None  # bit/s
    shortfall: Shortfall | None = None
    down_since: float | None = None
