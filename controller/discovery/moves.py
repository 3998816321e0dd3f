"""Host moves: when to believe that a host is on the port where its frame arrived.

A host may announce a move only once. So a frame that cannot be believed yet is kept, until its
port turns out to have a switch on it, the host speaks elsewhere, or the doubt has passed.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.discovery.frame import PROBE_MAC, Frame
from controller.discovery.health import Health
from controller.discovery.links import RETRIES, Links
from controller.discovery.ports import Ports
from controller.model.elements import OUTSIDE, Address, Host, Link, Port
from controller.model.events import Events
from controller.model.network import Network
from controller.model.vlans import name_host, parse_host_key

FIND_LINK = RETRIES[0]
"""Seconds that a port gets to show a link, when a frame may have come over one."""
PROBE_PAUSE, MAX_PROBED = 0.1, 256
"""Seconds between such probes from one port, and the most ports that are searched for a far end."""
FLAPS = 6
"""Changes of port within ``damping`` after which a host counts as flapping."""
CALM = 0.5
"""Seconds for which a flapping host must keep to one port before it is followed there."""
RACE = 0.25
"""Two switches' reports that are closer than this may have reached us in the wrong order."""
LONGEST_WAIT, PORT_STATUS_LAG = 10.0, 2.0
MAX_KEPT = 4096
MAX_UNDELIVERED = 32
"""Frames kept for delivery from one host. Beyond that, a new one replaces an older one."""


class Sighting(NamedTuple):
    frame: Frame
    port: Port
    at: float
    to_deliver: bool


@dataclass(slots=True)
class _Turns:
    port: Port  # where the host was last heard
    times: deque[float] = field(default_factory=lambda: deque(maxlen=FLAPS))
    is_flapping: bool = False


def _address_of(host: Host) -> Address:
    return host.addresses[-1] if host.addresses else Address(host.mac, host.vlan)


class Moves:
    def __init__(
        self,
        network: Network,
        ports: Ports,
        links: Links,
        health: Health,
        events: Events,
        damping: float,
    ) -> None:
        self._network = network
        self._ports = ports
        self._links = links
        self._health = health
        self._events = events
        self._damping = damping
        # By MAC, oldest first: the frames to deliver, and the last for each port and address.
        self._kept: dict[str, dict[tuple[Port, Address | None, bytes], Sighting]] = {}
        self._room = MAX_KEPT
        self._claimants: dict[Address, str] = {}  # the MAC that last claimed each address
        self._turns: dict[str, _Turns] = {}
        self._probed_at: dict[Port, float] = {}
        self._overruled: set[str] = set()  # MACs with a contrary frame from another port

    def believe(self, seen: Sighting, *, is_echo: bool) -> list[Sighting]:
        """Return the frames to learn from now: the host's kept ones and this one, or none yet."""
        frame, port, now, _ = seen
        if frame.claims in self._claimants:
            self._claimants[frame.claims] = frame.src
        known = self._network.hosts.get(frame.src)
        is_open = port in self._ports.up_since and not self._links.is_trunk(port, now)
        is_new = is_open and now < self._ports.up_since[port] + FIND_LINK
        is_unasked = frame.dst != PROBE_MAC
        if known and is_open and not is_new and is_unasked:
            self._note_port(frame.src, known.port, port, now)
        is_home = known is not None and known.port == port
        is_damped = is_unasked and self._is_damped(frame.src, now)
        may_have_moved = known is not None and (is_new or is_damped)
        # No switch forwards an answer to us, so that cannot have come over a cable.
        is_first = is_unasked and self._is_empty(port)
        had_link = is_first and self._links.had_link(port)
        cannot_poll = is_first and known is not None and self._network.is_silent(known.port.dpid)
        may_be_cable = is_echo or had_link or cannot_poll
        if is_home or (is_open and not may_be_cable and not may_have_moved):
            if known and is_first:
                return self._believe_in_part(seen)
            return [*self._take(frame.src, seen), seen]
        if self._keep(seen) and is_open and (is_echo or is_first):
            self._look_for_cable(port, now)
        return []

    def _believe_in_part(self, seen: Sighting) -> list[Sighting]:
        """A known host is heard on a port without hosts. It keeps its old port while it answers
        there, so learning need not wait. But delivery must, as the frame may have arrived already.
        """
        self._look_for_cable(seen.port, seen.at)
        if seen.to_deliver:
            self._keep(seen)
            return [seen._replace(to_deliver=False)]
        return [*self._take(seen.frame.src, seen), seen]

    def _is_empty(self, port: Port) -> bool:
        return Link(port, OUTSIDE) not in self._network.capacity

    def _look_for_cable(self, port: Port, now: float) -> None:
        """Probe from the port. A cable that works only toward it shows by a probe from its far end,
        so also probe from the other ports without hosts, unless there are too many."""
        up, trunks = self._ports.up_since.keys(), self._links.trunks
        others = filter(self._is_empty, up - trunks) if len(up) - len(trunks) <= MAX_PROBED else ()
        for each in sorted({port, *others}):
            if now >= self._probed_at.get(each, 0) + PROBE_PAUSE:
                self._probed_at[each] = now
                self._links.probe(each, now, both=True)

    def _keep(self, seen: Sighting) -> bool:
        """Keep the frame for later. Return False if it repeats the last one, or none can
        be kept."""
        frame = seen.frame
        if not self._room:
            return False
        self._room -= 1
        kept = self._kept.setdefault(frame.src, {})
        is_distinct = seen.to_deliver and len(kept) < MAX_UNDELIVERED
        key = (seen.port, frame.claims, frame.data if is_distinct else b"")
        is_repeat = bool(kept) and next(reversed(kept)) == key
        old = kept.pop(key, seen)
        kept[key] = seen._replace(at=old.at) if is_repeat else seen
        if frame.claims:
            self._claimants[frame.claims] = frame.src
        return not is_repeat

    def _take(self, mac: str, last: Sighting) -> list[Sighting]:
        """Take a host's kept frames, up to ``last``, which is believed. The host has left any other
        port since, but keeps the addresses that it claimed there unless another host took them."""
        kept, taken = self._kept.get(mac, {}), []
        for key, seen in list(kept.items()):
            del kept[key]
            is_last = seen is last
            if seen.port != last.port and last.at - seen.at < RACE:
                self._overruled.add(mac)
            if seen.frame.claims and self._claimants[seen.frame.claims] != mac:
                seen = seen._replace(frame=seen.frame._replace(claims=None), to_deliver=False)
            if seen.port == last.port or seen.frame.claims:
                to_deliver = seen.to_deliver and seen.port == last.port
                taken.append(seen._replace(port=last.port, to_deliver=to_deliver))
            if is_last:
                break
        return taken

    def _note_port(self, mac: str, home: Port, port: Port, now: float) -> None:
        if port == home and mac not in self._turns:
            return
        turns = self._turns.setdefault(mac, _Turns(home))
        if port == turns.port:
            return
        ports, turns.port = (turns.port, port), port
        turns.times.append(now)
        was_flapping = turns.is_flapping
        turns.is_flapping = len(turns.times) == FLAPS and now - turns.times[0] < self._damping
        if turns.is_flapping and not was_flapping:
            one, other = map(self._network.name_port, ports)
            message = (
                f"Host {name_host(mac)} is flapping between {one} and {other}: look for a loop, or "
                f"two hosts with this MAC. It is followed only once it keeps to one port for "
                f"{CALM} s"
            )
            self._events.add(now, "host.flapping", message, host=parse_host_key(mac)[0])

    def _is_damped(self, mac: str, now: float) -> bool:
        turns = self._turns.get(mac)
        return turns is not None and turns.is_flapping and now < turns.times[-1] + CALM

    def address_in_doubt(self, seen: Sighting) -> Address | None:
        """The address to ask for, if two ports reported the host at almost the same time, so that
        either report may be the older. Call it before learning from the frame."""
        known = self._network.hosts.get(seen.frame.src)
        if seen.frame.src not in self._overruled:
            return None
        self._overruled.remove(seen.frame.src)
        return (seen.frame.claims or _address_of(known)) if known else None

    def port_down(self, port: Port) -> None:
        for mac, kept in self._kept.items():
            self._kept[mac] = {key: seen for key, seen in kept.items() if seen.port != port}

    def take_due(self, now: float) -> list[Sighting]:
        """The kept frames that can now be believed."""
        due = []
        for mac, kept in self._kept.items():
            for key in [key for key, seen in kept.items() if self._is_void(seen, now)]:
                del kept[key]
            if last := next((x for x in reversed(kept.values()) if self._is_due(x, now)), None):
                due += self._take(mac, last)
        self._forget_the_past(now)
        return due

    def _is_void(self, seen: Sighting, now: float) -> bool:
        patience = LONGEST_WAIT if seen.port in self._ports.up_since else PORT_STATUS_LAG
        return self._links.has_switch(seen.port) or now - seen.at > patience

    def _is_due(self, seen: Sighting, now: float) -> bool:
        frame, port, at, _ = seen
        if port not in self._ports.up_since or self._links.is_trunk(port, now):
            return False
        if now < max(at, self._ports.up_since[port]) + FIND_LINK or self._is_damped(frame.src, now):
            return False
        return self._health.has_answered(port.dpid, at)

    def _forget_the_past(self, now: float) -> None:
        self._kept = {mac: kept for mac, kept in self._kept.items() if kept}
        keys = [key for kept in self._kept.values() for key in kept]
        self._room = MAX_KEPT - len(keys)
        self._claimants = {ip: self._claimants[ip] for _, ip, _ in keys if ip}
        self._probed_at = {k: at for k, at in self._probed_at.items() if now < at + PROBE_PAUSE}
        self._turns = {k: x for k, x in self._turns.items() if now - x.times[-1] < self._damping}
