"""When a request that does not fit would."""

import math

from controller.model.network import Link
from controller.model.timeline import NEVER, Window
from controller.routing.outlook import Outlook
from controller.routing.router import Router
from controller.routing.search import Room
from controller.routing.spec import PathSpec


def earliest_start(
    router: Router, spec: PathSpec, outlook: Outlook, start: float, length: float
) -> float | None:
    """The first whole millisecond from ``start`` on at which it fits for so many seconds.

    A search that fails has met some links without room, and fails again until one of those has
    enough. So the next search is for that moment, however many bookings come and go before it.
    """
    while start < NEVER and router.ledger.changes_ahead:
        start = math.ceil(round(start * 1000, 2)) / 1000
        room = outlook.room(Window(start, round(start + length, 3)))
        if (lacking := _lacking(router, spec, room)) is None:
            return start
        chances = (outlook.next_room(link, need, start, length) for link, need in lacking.items())
        start = max(min(chances, default=NEVER), start + 0.001)
    return None


def _lacking(router: Router, spec: PathSpec, room: Room) -> dict[Link, int] | None:
    """None if it fits. Else the links that the search found too full, each with the least that
    would make a difference there. A link may be crossed once by each stretch, each way."""
    times = range(len(spec.gateways) + 2)
    needs = sorted({a * spec.rate + b * spec.reverse_rate for a in times for b in times} - {0})
    lacking: dict[Link, int] = {}

    def spare(link: Link) -> int:
        if (free := room(link)) < needs[-1]:
            lacking[link] = next(need for need in needs if need > free)
        return free

    return None if router.find(spec, spare) else lacking
