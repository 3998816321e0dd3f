"""Sending bursts of frames over links, and noting which of them arrive, and when.

A *marker* is a probe that the far switch hands to us. A *filler* only takes up the link: the far
switch drops it. Neither goes any further. They are signed with a key of their own, and carry a
serial number in place of the time. They never have LLDP's EtherType, which a switch may keep.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.discovery.lldp import FALLBACK_TYPE, FRESH, SPENT, Probe, Signer
from controller.discovery.outbox import Outbox, Send
from controller.discovery.ports import Ports
from controller.model.elements import Link

ETHERNET_HEADER = 14
SMALLEST = 128
"""Bytes of a marker that needs no padding."""
FIRST_CHASE, SLOWEST_CHASE = 0.04, 1.0
"""Seconds after which one more marker follows a burst, in case its last was lost. They double."""
_TAIL = b"fitroute burst"
_CONTROLLER = 0xFFFFFFFD
_PLACES = 64  # in one burst. The last two are for these:
_SENT, _CHASER = _PLACES - 2, _PLACES - 1


class Frames(NamedTuple):
    """One marker, or so many fillers."""

    size: int = SMALLEST
    fillers: int = 0


class Arrivals(NamedTuple):
    """When markers reached us, by their place in the burst. ``sent`` is when the near switch told
    us that it had sent the whole burst, if that was asked for."""

    begun: float  # when we sent it
    markers: dict[int, float]
    sent: float | None


Done = Callable[[Link, Arrivals, float], None]


@dataclass(slots=True)
class _Burst:
    serial: int
    awaited: set[int]  # it is over when these have arrived, or a chaser has
    done: Done
    started_at: float
    chase_at: float
    arrivals: dict[int, float] = field(default_factory=dict)


class Bursts:
    """A link has one burst at a time, so its queue never holds more than that."""

    def __init__(self, ports: Ports, outbox: Outbox) -> None:
        self._ports = ports
        self._outbox = outbox
        self._signer = Signer()
        self._serial = 0
        self._open: dict[Link, _Burst] = {}
        self._links: dict[int, Link] = {}  # by serial number

    def send(
        self,
        link: Link,
        burst: Sequence[Frames],
        done: Done,
        now: float,
        *,
        timed: bool = False,
        from_group: Container[int] = (),
    ) -> None:
        """The burst must end in a marker. ``done`` gets the arrivals once that is in. The frames at
        the places ``from_group`` have the group bit of their source MAC set."""
        self.cancel(link)
        self._serial = serial = self._serial + _PLACES
        awaited = {len(burst) - 1, *[_SENT] * timed}
        self._open[link] = _Burst(serial, awaited, done, now, now + FIRST_CHASE)
        self._links[serial] = link
        for place, frames in enumerate(burst):
            self._put(link, serial + place, frames, link.src.port, group_bit=place in from_group)
        if timed:
            self._put(link, serial + _SENT, Frames(), _CONTROLLER)

    def _put(self, link: Link, serial: int, frames: Frames, out: int, group_bit: int = 0) -> None:
        if state := self._ports.state(link.src):
            to = SPENT if frames.fillers else FRESH
            src = f"{int(state.mac[:2], 16) | group_bit:02x}{state.mac[2:]}"
            head = self._signer.write(Probe(link.src, serial), src, to, FALLBACK_TYPE)
            frame = head.ljust(frames.size - len(_TAIL), b"\0") + _TAIL
            self._outbox.frames.append(Send(link.src.dpid, (out,) * (frames.fillers or 1), frame))

    def cancel(self, link: Link) -> None:
        if burst := self._open.pop(link, None):
            del self._links[burst.serial]

    def hear(self, frame: bytes, dpid: int, now: float) -> bool:
        """Return whether the frame is from a burst."""
        if not frame.endswith(_TAIL) or isinstance(probe := self._signer.read(frame), str):
            return False
        place = int(probe.sent_at) % _PLACES
        link = self._links.get(int(probe.sent_at) - place)
        if link and dpid == (link.src if place == _SENT else link.dst).dpid:
            arrivals = (burst := self._open[link]).arrivals
            arrivals.setdefault(place, now)
            if arrivals.pop(_CHASER, None) or burst.awaited <= arrivals.keys():
                self.cancel(link)
                burst.done(
                    link, Arrivals(burst.started_at, arrivals, arrivals.pop(_SENT, None)), now
                )
        return True

    def tick(self, now: float) -> None:
        for link, burst in self._open.items():
            if now >= burst.chase_at:
                burst.chase_at = now + min(now - burst.started_at, SLOWEST_CHASE)
                self._put(link, burst.serial + _CHASER, Frames(), link.src.port)
