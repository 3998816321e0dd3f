"""Keeping each link's capacity and MTU in the network in line with all that is known of them."""

from collections.abc import Callable, Iterable

from controller.discovery.bursts import Bursts
from controller.discovery.link_memory import LinkMemory
from controller.discovery.links import Links
from controller.discovery.marks import Marks
from controller.discovery.outbox import Outbox
from controller.discovery.ports import PENDING, Interfaces, Ports
from controller.discovery.shaping import Shaping
from controller.discovery.survey import Survey
from controller.discovery.trains import FASTEST, Beside, RateSearch
from controller.model.elements import OUTSIDE, Link, Port
from controller.model.events import Events
from controller.model.learned import TOO_FAST, Shortfall
from controller.model.ledger import Ledger
from controller.model.network import Network
from topology.rates import format_rate

SECOND_LOOKS = 4
"""Times that a Mininet link which seems too fast is measured again, since Mininet may take many
seconds to shape all of its links."""
SAME = 1.03
"""A measurement within this factor of the last changes nothing."""
CLEARLY_MORE = 1.25
"""A load of so many times its measured rate shows that a link has become faster. A shaper's burst
can account for less."""


class Capacities:
    """Call ``follow`` after links may have come or gone."""

    def __init__(
        self,
        network: Network,
        ports: Ports,
        links: Links,
        events: Events,
        outbox: Outbox,
        ledger: Ledger,
        queue: float,
    ) -> None:
        self._network = network
        self._ports = ports
        self._links = links
        self._events = events
        self._ledger = ledger
        self.shaping = Shaping(network, ports)
        self.memory = LinkMemory(ports, links)
        self.bursts = Bursts(ports, outbox)
        self.marks = Marks(network, Bursts(ports, outbox), events)
        self._survey = Survey(network, ports, self.bursts, queue, self._beside, self._take_rate)
        self._stated: dict[Link, int] = {}  # the capacity of each link in use, before any shortfall
        self._sources: dict[Link, str] = {}
        self._changed: set[Link] = set()
        self._disproved: set[Link] = set()  # the links whose shortfall a train has disproved
        network.watchers.append(self._changed)
        ports.is_reserved = self._is_reserved

    def _is_reserved(self, link: Link) -> bool:
        return bool(self._ledger.taken(link)) or link in self._ledger.booked_on

    def _beside(self, link: Link) -> Beside:
        if self._ledger.taken(link):
            return Beside.FLOWS
        return Beside.FLOWS_ELSEWHERE if self._ledger.by_meter_index else Beside.NOTHING

    def follow(self, now: float) -> None:
        for link in sorted(self._changed):
            if link.joins_switches:
                self.memory.note(link)
                self.marks.note_link(link, now)
            if link in self._network.capacity:
                if link.joins_switches and link not in self._network.mtu:
                    self._survey.measure_mtu(link, now)
                self._update(link, now)
            elif link in self._stated:
                del self._stated[link], self._sources[link]
                self._survey.stop(link)
                self._ports.not_awaited.discard(link)
                self.shaping.note_link(link, is_pending=False)
            self._changed.discard(link)

    def update_at(self, ports: Iterable[Port], now: float) -> None:
        """What is said of these ports may have changed."""
        self.follow(now)
        for port in ports:
            for link in (*self._links.at(port), Link(OUTSIDE, port), Link(port, OUTSIDE)):
                if link in self._network.capacity:
                    self._update(link, now)

    def _update(self, link: Link, now: float) -> None:
        network, ports = self._network, self._ports
        if ports.is_hidden(link) and self._is_reserved(link):
            ports.not_awaited.add(link)  # and it stays so, should its flows leave first
        (stated, source), before = ports.capacity(link), self._stated.get(link)
        has_changed = before not in (None, stated)
        if has_changed and self.shortfall(link):
            self.memory.set(link, shortfall=None)
        self._stated[link], self._sources[link] = stated, source
        network.put_link(link, stated - self.shortfall(link), now)
        network.set_queue(link, ports.interface(link.src).queue)
        network.set_fifo(link, ports.interface(link.src).fifo)
        if not link.joins_switches:
            port = link.dst if link.src == OUTSIDE else link.src
            network.set_mtu(link, ports.interface(port).mtu)
        else:
            unverified = network.unverified
            (unverified.discard if ports.is_verified(link) else unverified.add)(link)
            self.shaping.note_link(link, is_pending=source == PENDING)
            is_unmeasured = ports.is_hidden(link) and ports.measured(link) is None
            if is_unmeasured or (before is None and link in ports.learned):
                self._survey.measure_rate(link)
        if has_changed:
            words = f"{network.describe(link)} now has {self._links.describe_capacity(link)}"
            self._events.add(now, "link.capacity", f"Link {words}", link=link)
        if before != stated and self.shortfall(link):  # from before it was down, or we started
            self._tell_of_shortfall(link, now)

    def read(self, interfaces: Interfaces, now: float) -> None:
        ports, old = self._ports, self._ports.interfaces
        self.update_at(changed := self.shaping.read(interfaces, now), now)
        for port in changed:
            state = ports.state(port)
            if state and (was := old.get(state.key)) and was.mtu != ports.interface(port).mtu:
                for link in filter(self._stated.__contains__, self._links.at(port)):
                    self._survey.measure_mtu(link, now)

    def tick(self, now: float) -> list[Link]:
        """Return the links that have been down for so long that they are to be forgotten."""
        self.update_at(self.shaping.tick(now), now)
        self.marks.tick(now, may_begin=not self._links.pacing.has_line)
        for link in self._survey.tick(now, may_begin=not self._links.pacing.has_line):
            self._ports.not_awaited.add(link)
            self._update(link, now)
        return self.memory.expired(now)

    def measure_again(self, link: Link, now: float) -> None:
        self.follow(now)
        if link.joins_switches and link in self._stated:
            self._survey.measure_mtu(link, now, at_once=True)
            self._survey.measure_rate(link)

    def note_load(self, port: Port, load: Callable[[Link], int | None], now: float) -> None:
        link = self._links.leaving.get(port)
        measured = self._ports.measured(link) if link in self._stated else None
        if link and measured and (load(link) or 0) > measured * CLEARLY_MORE:
            self._survey.measure_rate_later(link, now)

    def _take_rate(self, link: Link, search: RateSearch, now: float) -> None:
        rate, known = search.rate or TOO_FAST, self._ports.measured(link)
        is_same = known and known / SAME <= rate <= known * SAME
        may_replace = known is None or (search.is_sure and not search.is_inconclusive)
        if self._ports.is_hidden(link) and not is_same and may_replace:
            self.memory.set(link, measured=rate)
            self._update(link, now)
        if self.shortfall(link) and search.is_sure and not search.has_lost:
            carries, stated = search.rate or FASTEST, self._stated[link]
            if carries > self._network.capacity[link] * SAME:
                is_sound = rate == TOO_FAST or carries * SAME >= stated
                self.set_shortfall(link, 0 if is_sound else stated - carries, now)
                self._disproved.update([link] * is_sound)
        if self.shortfall(link) or not search.is_sure:
            self._survey.measure_rate_later(link, now)
        elif rate == TOO_FAST and (state := self._ports.state(link.src)):
            self._survey.measure_rate_later(link, now, SECOND_LOOKS * state.looks_like_mininets)

    def stated(self, link: Link) -> tuple[int, str]:
        """The link's capacity before any shortfall, and the source that it came from."""
        if link in self._stated:
            return self._stated[link], self._sources[link]
        return self._ports.capacity(link)

    def loses_at_any_rate(self, link: Link) -> bool:
        """Whether flows go on losing packets there, although a train has shown its full rate."""
        if link.src not in self._network.faulty:
            self._disproved.discard(link)
        return link in self._disproved

    def shortfall(self, link: Link) -> int:
        """By how many bit/s the link falls short. That holds only at the capacity that it had."""
        found = learned.shortfall if (learned := self._ports.learned.get(link)) else None
        if found and found.capacity == self.stated(link)[0]:
            return found.capacity - found.carries
        return 0

    def set_shortfall(self, link: Link, shortfall: int, now: float) -> None:
        self.follow(now)
        if shortfall == self.shortfall(link):
            return
        carries = self._stated[link] - shortfall
        self.memory.set(
            link, shortfall=Shortfall(self._stated[link], carries) if shortfall else None
        )
        self._update(link, now)
        self._tell_of_shortfall(link, now)

    def _tell_of_shortfall(self, link: Link, now: float) -> None:
        name, said = self._network.describe(link), self._links.describe_capacity(link)
        if self.shortfall(link):
            self._survey.measure_rate_later(link, now)
            carries = self._network.capacity[link]
            message = f"Link {name} falls short: it carries {format_rate(carries)} of {said}"
            self._events.add(now, "link.shortfall", message, link=link)
        else:
            self._events.add(now, "link.recovered", f"Link {name} is back at {said}", link=link)

    def forget(self, link: Link, now: float) -> None:
        """Forget the link if it is down. Otherwise forget its shortfall, and measure it again."""
        self.follow(now)
        if self._links.watches[link].down_since is not None:
            self._links.forget(link, now)
            self.memory.erase(link)
            message = f"Link {self._network.describe(link)} is forgotten"
            self._events.add(now, "link.forgotten", message, link=link)
        elif link in self._stated:
            self.set_shortfall(link, 0, now)
            self.measure_again(link, now)
