"""Starting and ending maintenance windows on time. Flows follow the calendar by themselves."""

from collections.abc import Collection, Iterable

from controller.engine.system_clock import SystemClock
from controller.model.events import Events, Notice
from controller.model.ledger import Ledger
from controller.model.maintenance import LEAD, Calendar, Maintenance
from controller.model.network import Network
from controller.model.timeline import ALWAYS, NEVER, Window


def notice(kind: str, window: Maintenance, words: str) -> Notice:
    message = f"Maintenance of {window.name} {window.times} {words}"
    return Notice(kind, message, {"window": window.id})


class MaintenanceWindows:
    def __init__(
        self, network: Network, ledger: Ledger, clock: SystemClock, events: Events
    ) -> None:
        self._network, self._ledger = network, ledger
        self._clock, self._events = clock, events
        self.unsaved: set[str] = set()  # the windows that have changed since the last commit
        self._seen: Calendar | None = None
        self._quiet = ALWAYS  # the time in which nothing of that calendar comes due

    def change(self, added: Iterable[Maintenance], cancelled: Collection[str], now: float) -> None:
        self.unsaved.update(cancelled)  # one may have started, and been stored, just now
        self._network.set_calendar(self._network.calendar.changed(added, cancelled))
        self.follow(now)

    def take_unsaved(self) -> dict[str, Maintenance | None]:
        unsaved, self.unsaved = self.unsaved, set()
        return {each: self._network.calendar.windows.get(each) for each in unsaved}

    def follow(self, now: float) -> None:
        calendar, time = self._network.calendar, self._clock.time(now)
        if calendar is self._seen and self._quiet.holds(time):
            return
        self._ledger.present = time
        near = [x for x in calendar.windows.values() if x.window.start - LEAD <= time]
        ended = [x for x in near if x.end <= time]
        started = [x for x in near if not x.has_started and x.start <= time < x.end]
        for each in ended:
            self._tell(now, "drain.ended", each, "has ended")
        for each in started:
            self._tell(now, "drain.started", each, "has started")
        if started or ended:
            begun = (each._replace(has_started=True) for each in started)
            self._network.set_calendar(calendar.changed(begun, (each.id for each in ended)))
        self._network.set_in_windows({part for x in near if time < x.end for part in x.parts})
        self._seen = self._network.calendar
        moments = (
            x for each in self._seen.windows.values() for x in (each.start - LEAD, *each.window)
        )
        self._quiet = Window(time, min((x for x in moments if x > time), default=NEVER))

    def _tell(self, now: float, kind: str, window: Maintenance, words: str) -> None:
        self.unsaved.add(window.id)
        told = notice(kind, window, words)
        self._events.add(now, told.type, told.message, **told.about)
