"""What a port's byte counters say about its queues, when probes fail to arrive."""

from typing import NamedTuple


class Totals(NamedTuple):
    """One reading of a port's counters, in bytes. It was made between the two times."""

    asked_at: float
    answered_at: float
    sent: float
    received: float


def idle_time(size: float, capacity: int, first: Totals, last: Totals) -> float:
    """The least seconds for which a link was idle, if it carried ``size`` bytes between two
    readings. Its queue was empty then. This allows for a capacity that is stated a tenth too high.
    """
    return 0.9 * (last.asked_at - first.answered_at) - size * 8 / capacity
