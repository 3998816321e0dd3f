"""Link discovery: sending LLDP probes, checking those that arrive, and dropping silent links."""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from controller.discovery.doubts import Doubts
from controller.discovery.echoes import Echoes
from controller.discovery.frame import past_tags
from controller.discovery.full_links import FullLinks
from controller.discovery.health import SLOW, Health
from controller.discovery.latency import Timing
from controller.discovery.lldp import FRESH, KNOCK, Probe, was_fresh, was_knock
from controller.discovery.outbox import Outbox
from controller.discovery.pacing import Pacing
from controller.discovery.ports import PENDING, Ports
from controller.discovery.prober import Prober
from controller.discovery.shared_segments import LAPSE, SharedSegments
from controller.discovery.totals import Totals
from controller.model.elements import Link, Port
from controller.model.events import Events
from controller.model.names import is_link_local
from controller.model.network import Network
from topology.rates import format_rate

RETRIES = (0.2, 0.6)
"""Seconds after which a port that just came up is probed again, while it has no link."""
MAX_AGE_NEW, MAX_AGE_KNOWN = 2.0, 60.0
"""Seconds that a probe may take, beyond its switches' lag. Between ports that we know to lead to
switches, it may have stood in a long queue: Linux's default holds 12 s at 1 Mbit/s."""
STALE_PROBES_TOLERATED = 20
FLAPS = 3


class LinkState(StrEnum):
    UP = "up"
    DOWN = "down"
    DAMPED = "damped"  # it works, but has failed too often lately


@dataclass(slots=True)
class Watch:
    state: LinkState = LinkState.DOWN
    sent_at: float = 0.0  # of the newest probe that crossed it
    downs: deque[float] = field(default_factory=lambda: deque(maxlen=FLAPS))
    down_since: float | None = None  # None while it works
    damped_until: float = 0.0


class Links:
    def __init__(
        self,
        network: Network,
        ports: Ports,
        health: Health,
        events: Events,
        outbox: Outbox,
        damping: float,
        is_busy: Callable[[Link], bool],
    ) -> None:
        self._network = network
        self._ports = ports
        self._health = health
        self._events = events
        self._damping = damping
        self.to_read: set[int] = set()  # the switches whose port counters are wanted for ``count``
        self._doubts = Doubts(health, is_busy)
        self._echoes = Echoes(network, health, self.to_read)
        self._full = FullLinks(self.to_read)
        self.prober = Prober(ports, outbox)
        self._timing = Timing(network, ports, health)
        self.shared_segments = SharedSegments(network, events)
        self.pacing = Pacing(network, health, self._without_link)
        self.watches: dict[Link, Watch] = {}
        self.leaving: dict[Port, Link] = {}
        self.arriving: dict[Port, Link] = {}
        self.ignored: Counter[str] = Counter()
        self.last_found = 0.0  # when a link was last found, or a switch was still queued
        self.trunks: set[Port] = set()  # the ports that have had a link since they came up
        self.vacated: set[Port] = set()  # ports that may have lost their neighbour switch
        self._inherited: set[Port] = set()  # had a link under an earlier controller
        self._had_link: set[Port] = set()  # both of those kinds, even once the link is forgotten
        self._echoing: dict[Port, int] = {}  # rounds of probes since each port's last echo
        self._retries: dict[Port, list[float]] = {}
        self._stale: Counter[Port] = Counter()
        self._damped: set[Link] = set()

    def inherit(self, ports: Iterable[Port]) -> None:
        """These ports had links under an earlier controller. Until probed they get no other frame:
        their switches still flood, so one frame out of each would become thousands."""
        self._inherited.update(up := [port for port in ports if port in self._ports.up_since])
        self._had_link.update(up)

    def recall(self, link: Link, since: float) -> None:
        """An earlier controller knew this link. It is down until a probe crosses it, and its ports
        are free for hosts and other links. Its switches need not have connected."""
        if {other for end in link for other in self.at(end)} <= {link.reverse}:
            self.watches[link] = Watch(down_since=since)
            self.leaving[link.src] = self.arriving[link.dst] = link

    def has_switch(self, port: Port) -> bool:
        """Whether a switch is at the other end, even if the link has gone silent."""
        if port in self.shared_segments.of:
            return port in self.trunks or self.shared_segments.is_blocked(port)
        return port in self.trunks or port in self._echoing

    def had_link(self, port: Port) -> bool:
        """Whether a cable to a switch may still be plugged in, although no probe crosses it."""
        return port in self._had_link or port in self.leaving or port in self.arriving

    def is_trunk(self, port: Port, now: float) -> bool:
        """Whether a switch is, or may be, on the port. A port that had a link before it went down,
        or under an earlier controller, gets a moment to show that it still has. So does a new port
        without hosts, on a switch that is slow or has yet to be probed."""
        if self.has_switch(port):
            return True
        is_untried = port in self._inherited or port.dpid in self.pacing.waiting
        if is_untried or (port in self._retries and self._health.lag(port.dpid, now) > SLOW):
            return not self._network.hosts_at(port)
        had_link = port in self.leaving or port in self.arriving
        return had_link and now < self._ports.up_since.get(port, now) + 2 * RETRIES[-1]

    def at(self, port: Port) -> list[Link]:
        return [link for side in (self.leaving, self.arriving) if (link := side.get(port))]

    def probe(self, port: Port, now: float, *, both: bool = False) -> None:
        """With ``both``, under each EtherType, so that silence shows that no switch is there."""
        self.prober.send(port, FRESH if port in self.trunks else KNOCK, now, both=both)

    def probe_eagerly(self, port: Port, now: float) -> None:
        """The far switch may not be ready for the first probe, so a few more follow."""
        self.probe(port, now)
        self._retries[port] = [now + delay for delay in reversed(RETRIES)]

    def probe_those_waiting(self, now: float) -> list[Port]:
        """Give first probes to the switches whose turn has come, and return the ports probed."""
        if self.is_probing:
            self.last_found = now
        ports = self.pacing.take_due(now)
        for port in ports:
            self.probe_eagerly(port, now)
        return ports

    def _without_link(self, dpid: int) -> list[Port]:
        """The ports that still need a first probe. While a switch waits for its turn, many of its
        links are found from their far ends, and those ports are probed at once."""
        ports = (Port(dpid, number) for number, state in self._ports.of[dpid].items() if state.up)
        unknown = (port for port in ports if not self._works(self.leaving.get(port)))
        return [port for port in unknown if not (port in self.trunks and port in self._retries)]

    def probe_switch(self, dpid: int, interval: float, now: float) -> None:
        """The regular round, which also notices links whose probes have stopped arriving."""
        self.shared_segments.probed(dpid, now)
        for number in self._ports.of[dpid]:
            self.probe(port := Port(dpid, number), now)
            if port in self._echoing:
                self._echoing[port] += 1
                if self._echoing[port] > LAPSE:
                    del self._echoing[port]
                    self.vacated.add(port)
            link = self.leaving.get(port)
            if link and self._works(link) and self.watches[link].sent_at < now - interval / 2:
                self._doubts.begin(link, now)

    def _works(self, link: Link | None) -> bool:
        return link in self.watches and self.watches[link].state is not LinkState.DOWN

    def hear(self, frame: bytes, port: Port, now: float) -> Link | None:
        """Take in an LLDP frame. Return its link if that was not known to work."""
        probe = self.prober.signer.read(frame)
        if isinstance(probe, Probe) and not self.prober.note_heard(probe, past_tags(frame)[0]):
            return None
        objection = probe if isinstance(probe, str) else self._objection(probe, port, now)
        if isinstance(probe, str) or objection:
            self._object(probe, str(objection), frame, port, now)
            return None
        link = Link(probe.port, port)
        is_new = not self._works(link)
        if is_new:
            self._found(link, now)
        self.watches[link].sent_at = probe.sent_at
        self._doubts.end(link)
        self._stale.pop(port, None)
        if is_new or not was_knock(frame):  # a stalled switch reports many of those, and late
            self._timing.add(link, probe.sent_at, self.last_found, now)
        return link if is_new else None

    def _object(self, probe: Probe | str, why: str, frame: bytes, port: Port, now: float) -> None:
        """The frame shows no link. It may be an echo, or show a shared segment."""
        if isinstance(probe, Probe) and why == "relayed":
            if probe.port != port:
                self._crossed(Link(probe.port, port), probe.sent_at, now)
            elif was_fresh(frame):
                self._echoed(port, probe.sent_at, now)
                return
        self.ignored[why] += 1
        self._stale[port] += why == "stale" and port not in self.trunks  # a few may be just slow
        if why != "stale" or self._stale[port] > STALE_PROBES_TOLERATED:
            self._network.set_guarded(port, port in self._ports.up_since)

    def _echoed(self, port: Port, sent_at: float, now: float) -> None:
        self._echoing[port] = 0
        if link := self._echoes.hear(port, sent_at, now):
            self._found(link, now)
            self._found(link.reverse, now)

    def _objection(self, probe: Probe, port: Port, now: float) -> str | None:
        link, up_since = Link(probe.port, port), self._ports.up_since
        if probe.port not in up_since or port not in up_since:
            return "stale"
        max_age = MAX_AGE_KNOWN if self._had_link.issuperset(link) else MAX_AGE_NEW
        if probe.sent_at < max(now - max_age - self._lag(link, now), up_since[probe.port]):
            return "stale"
        if watch := self.watches.get(link):
            went_down = watch.downs[-1] if watch.downs else 0.0
            if probe.sent_at < max(watch.sent_at, went_down):
                return "stale"
            if watch.state is not LinkState.DOWN:
                return None
        if probe.port == port or all(map(self._has_hosts, link)):
            return "relayed"
        if any(end in self.shared_segments.of for end in link):
            return "relayed"
        # A port has one neighbour. If a second keeps showing up, it is a shared segment.
        for end, far in (link, link.reverse):
            if any(self._works(other) and far not in other for other in self.at(end)):
                return "relayed"
        return None

    def _has_hosts(self, port: Port) -> bool:
        """Link-local addresses do not count, since a bridge inside a cable may use those too."""
        addresses = (ip for host in self._network.hosts_at(port) for ip in host.ips)
        return not all(map(is_link_local, addresses))

    def _crossed(self, link: Link, sent_at: float, now: float) -> None:
        """A genuine probe has arrived where no link can be, which suggests a shared segment."""
        newcomers = [end for end in link if end not in self.shared_segments.of]
        if self.shared_segments.note(link, sent_at, now):
            self.probe(link.src, now)
        for port in filter(self.shared_segments.of.__contains__, newcomers):
            self.probe_eagerly(port, now)
            for old in self.at(port):
                self._withdraw(old, "probes show a third port on it", now)

    def judge_segments(self, now: float) -> list[Port]:
        """Return the ports that are blocked from now on."""
        shared, freed = self.shared_segments.judge(self._has_hosts, now)
        for port in freed:
            self.probe_eagerly(port, now)
        for link in sorted({link for port in shared for link in self.at(port)}):
            self.forget(link, now)
        return list(filter(self.shared_segments.is_blocked, shared))

    def _lag(self, link: Link, now: float) -> float:
        return sum(self._health.lag(end.dpid, now) for end in link)

    def _found(self, link: Link, now: float) -> None:
        for other in {*self.at(link.src), *self.at(link.dst)} - {link, link.reverse}:
            self.forget(other, now)
        watch = self.watches.setdefault(link, Watch())
        watch.down_since = None
        self.leaving[link.src] = self.arriving[link.dst] = link
        self.trunks.update(link)
        self._had_link.update(link)
        self._echoes.forget(link)
        self._full.forget(link)
        self._retries.pop(link.src, None)
        self._inherited.difference_update(link)
        self.last_found = now
        if not self._works(link.reverse) and link.dst not in self._retries:
            self.probe_eagerly(link.dst, now)
        if now < watch.damped_until:
            watch.state = LinkState.DAMPED
            self._damped.add(link)
            wait = watch.damped_until - now
            self._tell(link, "damped", f"is flapping: unused for {wait:.0f} s more", now)
        else:
            self._use(link, now)

    def _use(self, link: Link, now: float) -> None:
        self.watches[link].state = LinkState.UP
        self._damped.discard(link)
        self._network.put_link(link, self._ports.capacity(link)[0], now)
        self._timing.show(link)
        self._tell(link, "up", f"is up at {self.describe_capacity(link)}", now)

    def describe_capacity(self, link: Link) -> str:
        capacity, source = self._ports.capacity(link)
        return (
            "a rate that is not known yet"
            if source == PENDING
            else f"{format_rate(capacity)} ({source})"
        )

    def port_down(self, port: Port, now: float) -> None:
        for link in self.at(port):
            self._withdraw(link, "a port went down", now)
        self.trunks.discard(port)
        self.prober.port_down(port)
        self._echoing.pop(port, None)
        self.shared_segments.port_down(port, now)
        self._retries.pop(port, None)
        self._inherited.discard(port)
        self._had_link.discard(port)

    def _withdraw(self, link: Link, why: str, now: float) -> None:
        self._echoes.forget(link)
        self._timing.forget(link)
        self._take_down(link, why, now)

    def _take_down(self, link: Link, why: str, now: float) -> None:
        watch = self.watches[link]
        if watch.state is LinkState.DOWN:
            return
        watch.downs.append(now)
        flapping = len(watch.downs) == FLAPS and now - watch.downs[0] < self._damping
        if flapping or watch.state is LinkState.DAMPED:
            watch.damped_until = now + self._damping
        watch.state, watch.down_since = LinkState.DOWN, now
        self._doubts.end(link)
        self._damped.discard(link)
        self._network.drop_link(link)
        self._tell(link, "down", f"is down: {why}", now)

    def forget(self, link: Link, now: float) -> None:
        self._withdraw(link, "a port is gone", now)
        del self.watches[link], self.leaving[link.src], self.arriving[link.dst]
        self.trunks.difference_update(end for end in link if not self.at(end))
        self.vacated.update(link)

    def tick(self, now: float) -> None:
        for port, times in list(self._retries.items()):
            # A slow switch may not have sent the last probe yet, and more would slow it further.
            if times[-1] <= now and self._health.has_answered(port.dpid, times[-1]):
                times.pop()
                if not self._works(self.leaving.get(port)):
                    self.probe(port, now)
                if (back := self.arriving.get(port)) and self._may_be_full(back.reverse):
                    self._full.suspect(back.reverse, now)
                elif self._is_unexplained(port):
                    self._full.suspect_port(port, now)
                if not times:
                    del self._retries[port]
                    self._inherited.discard(port)
        for link in sorted(self._damped):
            if self.watches[link].damped_until <= now:
                self._use(link, now)
        to_probe, dead = self._doubts.tick(now)
        for link in dead:
            self._withdraw(link, "probes no longer cross it", now)
        for port in self._echoes.take_due(now):
            self.prober.send(port, KNOCK, now)
        self._full.tick(self._is_unexplained, now)
        for port in self._full.congested:
            self.probe(port, now)
        for link in to_probe + self._timing.take_due(self.last_found, now):
            self.probe(link.src, now)

    def _may_be_full(self, link: Link) -> bool:
        return self._works(link.reverse) and not self._works(link)

    def _is_unexplained(self, port: Port) -> bool:
        """Whether it had a link under an earlier controller, and has shown nothing since."""
        return port in self._had_link and not (self.has_switch(port) or self._has_hosts(port))

    @property
    def is_probing(self) -> bool:
        """Whether first probes are still queued, in the controller or at a port."""
        return self.pacing.has_line or bool(self._full.congested)

    def count(self, totals: dict[Port, Totals], now: float) -> None:
        """Take in a switch's port counters."""
        for port, reading in totals.items():
            for link, why in self._echoes.count(port, reading):
                self._take_down(link, why, now)
                self._take_down(link.reverse, why, now)
        for link in filter(self._may_be_full, self._full.count(totals, now)):
            self._found(link, now)

    def _tell(self, link: Link, what: str, words: str, now: float) -> None:
        message = f"Link {self._network.describe(link)} {words}"
        self._events.add(now, f"link.{what}", message, link=link)
