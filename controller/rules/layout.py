"""The tables, priorities and ids that we use. docs/guides/switches.md gives their ranges.

Table 0 asks where a frame came from:

    60002, 60003  Our probes, sent to 03:66:69:74:00:01, or to ...:05 from a port without a link.
                  They are readdressed to ...:02 or ...:03 and go to the controller; one to ...:05
                  is also sent back. One that arrives readdressed was flooded by another
                  application, and is dropped.
    60004         A data-plane probe for this switch, by its source MAC: to the controller.
    60000, 60001  Other LLDP: to the controller.
    21, 22        A source MAC with the group bit, our mark: unknown unicast, which is flooded on if
                  it came along the tree. In a large network, a destination with that bit too is on
                  a default route. 18 drops the rest.
    20            A link's port and a path's label: forwards a flow. 17 does so for a steered pair.
    19            TCP from port 1021 to port 1021, which traces routers: to the controller alone.
    16            Any other label, which a host may have forged: dropped.
    14            From the controller, which probes a flow's ingress rule: to table 1.
    10, 12        A host's port and MAC: to table 1, with the tag of the port's native VLAN. 12 is
                  for a MAC with a place of its own in one VLAN, here and in table 2.
    9             A link's port: to table 2.
    8             A port with VLANs of its own, and one of those: to the controller.
    5             The rest from such a port, and our own frames, come back: dropped.
    1, 2          The rest: to the controller, within the port's packet-in limit.

Table 1 asks which flow it is in:

    502           Fragments that may be a flow's: through the connection tracker, and back here.
    501 and up    ARP and neighbour discovery between a protected flow's hosts: along its paths.
    500           ARP replies, neighbour advertisements, answers to our pings: a copy to the
                  controller, then table 2.
    100 to 364    A flow: meters it, sets the label, and goes to table 2.
    99            Two addresses that are being traced: a copy to the controller, then table 2.
    50            A heavy pair of hosts: counts it, and sets a label if it is steered.
    2             Other ARP and neighbour discovery, IGMP, MLD, PIM: to table 2, to be copied to
                  the controller.
    1             The rest: to table 2.

Table 2 sends flows into their paths, and forwards best-effort traffic:

    14            From the controller: back to it.
    12, 13        A flow's label: into its path. Without that rule, the frame is dropped.
    10, 11        A host's MAC: forwards, within what flows leave of the link.
    6, 7          In a large network: into a default route, or at its end to the flood tables.
    3, 4          From a host port, or a port of the tree: to the flood tables.
    1, 2          The rest: to the controller, within the port's packet-in limit.

The flood tables, which are 100 to 253 on Open vSwitch, are described at ``FloodTables``.
The last also sends unicast out of the ports that have VLANs of their own: see ``vlans.py``.

Each flow's meter index, and each port number, takes four meter ids: one for each ``Use``. Host
ports' broadcast limits follow from the 65,536th id on, and their copy limits from the 131,072nd.
The ids that ports leave unused go to the flows whose own would lie beyond the last id.
"""

import functools
import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from controller.model.elements import MAX_METER, PORT_NUMBERS, Port, Switch
from controller.rules.items import Item, Meter, Rule, match

COOKIE = 0xF17E << 48
COOKIE_MASK = 0xFFFF << 48
GATE = 1 << 32
"""Set in the cookie of a gate (see ``floods.py``), whose packet-ins are only copies."""
PAIR = 1 << 33
"""In the cookie of a rule that counts a host pair, so that those can be read by themselves."""

PORTS, FLOWS, HOSTS = 0, 1, 2
"""The tables: where a frame came from, which flow it is in, and where best-effort traffic goes."""
TABLES = HOSTS + 1


class FloodTables(NamedTuple):
    """The tables for what goes to several ports. They are a switch's last, to leave the lower ones
    to other applications."""

    groups: int  # decides who is to get a frame
    limits: int  # applies each port's broadcast limit
    egress: int  # sends it out
    steps: range  # each sends it out of one port that has reservations
    copies: int  # copies unknown unicast to the controller

    @classmethod
    def on(cls, switch: Switch) -> "FloodTables":
        first, last = max(switch.tables - 154, TABLES), switch.tables - 1
        return cls(first, first + 1, first + 2, range(first + 3, last), last)


class Priority(IntEnum):
    # Not 0: another application's table-miss rule would replace ours.
    MISS = 1
    PORT_MISS = 2
    GATE = 3
    COPY_GATE = 4
    NOT_FORWARDED = 5
    DEFAULT_ROUTE = 6
    NOT_BY_DEFAULT_ROUTE = 7
    IN_VLAN = 8
    LINK = 9  # below a host's, since one may be learned while this is still there
    KNOWN = 10
    TURN_BACK = 11
    NO_ENTRY = KNOWN_IN_VLAN = 12
    ENTRY = 13
    CHECKED = 14
    NOT_SENT = 15  # this and the next are in the last table
    SENT = 16
    OTHER_LABEL = 16
    STEERED = 17
    OTHER_MARK = 18
    TRACE = 19
    TUNNEL = 20
    MARKED = 21
    MARKED_GATE = 22
    STEP = 30  # and the next two
    PAIR = 50
    MIRROR = 99
    FLOW = 100  # plus the selector's specificity, which is at most 264
    NEIGHBOUR = 500
    PROTECTED_NEIGHBOUR = 501  # plus the flow's meter index: see ``for_meter_index``
    FRAGMENT = 502
    LLDP = 60000
    PORT_LLDP = 60001
    PROBE = 60002
    PORT_PROBE = 60003
    DATA_PROBE = 60004


_STEERING = (Priority.PAIR, Priority.STEERED)  # an enum's members are slow to look up
_COOKIES: dict[int, int] = {
    Priority.GATE: COOKIE | GATE,
    Priority.COPY_GATE: COOKIE | GATE,
    Priority.PAIR: COOKIE | PAIR,
}


class Note(IntEnum):
    """What a rule tells later tables in the metadata. A step's label is 256 or more."""

    COPY = 1  # the controller is to get a copy
    FOR_ROUTERS = 2
    FROM_HOST = 3  # from a host that is known on this port
    SENT_TO_DIRECTORY = 4
    AT_DIRECTORY = 5
    IN_FLOW = 6  # a flow's ingress rule has set its label


class Use(IntEnum):
    """What a meter is for. The uses interleave, to suit switches that have few ids."""

    FLOW = 0
    REVERSE = 1
    BEST_EFFORT = 2
    PACKET_IN = 3


_USES = len(Use)
_CALL_METERS = 1024
_FIRST_UNUSED: dict[int, int] = {
    Use.BEST_EFFORT: PORT_NUMBERS,
    Use.PACKET_IN: 2 * PORT_NUMBERS + _CALL_METERS,
}
"""From these meter indexes on, no port has a meter of this use."""
_INDEXES_WITH_IDS = 2**16
_INDEXES_WITH_PRIORITIES = 2**16 - Priority.FRAGMENT
FEWEST_IDS = 16
GROUP_IDS = range(0x4000_0000, 0x4000_0000 + 2 * PORT_NUMBERS**2)

PORT_PACKET_INS, SWITCH_PACKET_INS = 256_000, 1_000_000
"""Bit/s to the controller from a guarded port, and from all of a switch's other ports."""
BURST_SECONDS = 0.25
"""TCP pauses for 200 ms after a loss. What overflows a smaller bucket meanwhile is lost."""
FRAME, JUMBO_FRAME = 16_000, 80_000  # bits, with room to spare
DATAGRAM = 560_000
"""The bits of IP's longest datagram, with the headers of all its fragments."""


def is_our_cookie(cookie: int) -> bool:
    return cookie & COOKIE_MASK == COOKIE


def cookie_of(rule: Rule) -> int:
    """Without the low bits, which ``openflow/encoding.py`` adds."""
    return _COOKIES.get(rule.priority, COOKIE)


def is_for_steering(item: Item) -> bool:
    """Whether it is a rule that counts or steers a pair."""
    return isinstance(item, Rule) and item.priority in _STEERING


def is_copy(table: int, cookie: int) -> bool:
    """Whether the switch has also forwarded a frame that this rule sent us."""
    return table not in (PORTS, HOSTS) or (is_our_cookie(cookie) and bool(cookie & GATE))


def is_step(item: Item | None) -> bool:
    """Whether it is a rule that only ``egress.fan_out`` leads to."""
    return isinstance(item, Rule) and item.table > HOSTS and item.priority >= Priority.STEP


def for_meter_index(rule: Rule, index: int, in_port: int | None) -> Rule:
    """Two flows may need the same rule, and must not share it. So each adds its meter index to the
    priority. When priorities run out they begin again, and the rule matches the sender's port too.
    """
    again, number = divmod(index, _INDEXES_WITH_PRIORITIES)
    fields = match(**dict(rule.match), in_port=in_port) if again else rule.match
    return rule._replace(priority=rule.priority + number, match=fields)


def group_id(watch: int, fallback: int, *, turns_back: bool) -> int:
    ports = watch % PORT_NUMBERS * PORT_NUMBERS + fallback % PORT_NUMBERS
    return GROUP_IDS.start + 2 * ports + turns_back


def meter(dpid: int, meter_id: int, rate: float, burst_seconds: float = BURST_SECONDS) -> Meter:
    return meter_with_bucket(dpid, meter_id, rate, full_bucket(rate, burst_seconds))


def meter_with_bucket(dpid: int, meter_id: int, rate: float, bucket: float) -> Meter:
    return Meter(dpid, meter_id, *_band(rate, bucket))


@functools.lru_cache(maxsize=1024)  # many flows have the same rate
def full_bucket(rate: float, seconds: float = BURST_SECONDS) -> int:
    """The bits of a bucket that no queue limits."""
    return max(1000 * round(_kilo(rate) * seconds), JUMBO_FRAME)


@functools.lru_cache(maxsize=1024)
def _band(rate: float, bucket: float) -> tuple[int, int]:
    """From bit/s and bits, to kbit/s and kbit. Every meter's band is made here, so that none has
    a bucket too small to refill."""
    return _kilo(rate), _kilo(max(bucket, least_bucket(rate)))


def least_bucket(rate: float) -> float:
    """The smallest usable bucket, in bits. Open vSwitch refills for whole milliseconds, and no more
    of them than fit, so a bucket of under 1 ms never refills. This is 2 ms, or one frame if more.
    """
    return max(rate * 0.002, FRAME)


def _kilo(bits: float) -> int:
    return min(math.ceil(bits / 1000), 2**32 - 1)


@functools.lru_cache(maxsize=256)
def _meter_ids(first: int, last: int) -> "MeterIds":
    return MeterIds(first if first + FEWEST_IDS <= last else min(first, last // 8 + 1), last)


@dataclass(frozen=True)
class MeterIds:
    """An id follows from its meter index or port and from the switch's limit alone, so every
    controller derives the same. A port's that would lie beyond ``last`` is None: it has no meter.
    """

    first: int
    last: int = MAX_METER

    def on(self, switch: Switch) -> "MeterIds":
        """A switch's ids run from 1 to its ``max_meter``. If that leaves next to none from
        ``first`` on, ours begin lower, and leave an eighth to other applications."""
        return _meter_ids(self.first, switch.max_meter)

    def __contains__(self, meter_id: int) -> bool:
        return 0 <= meter_id - self.first < _USES * _INDEXES_WITH_IDS

    def of_index(self, index: int, use: Use) -> int | None:
        meter_id = self.first + _USES * index + use
        return meter_id if meter_id <= self.last else None

    def parts(self, meter_id: int) -> tuple[int, int]:
        """The meter index or port, and the use, that an id stands for."""
        index, use = divmod(meter_id - self.first, _USES)
        before = 0
        for unused in self._unused() if use in _FIRST_UNUSED else ():
            if meter_id in unused:
                beyond, use = divmod(before + unused.index(meter_id), 2)
                return self._whole_indexes + beyond, use
            before += len(unused)
        return index, use

    @property
    def _whole_indexes(self) -> int:
        return min((self.last + 1 - self.first) // _USES, _INDEXES_WITH_IDS)

    def _unused(self) -> list[range]:
        end = self.first + _USES * self._whole_indexes
        starts = (self.first + _USES * index + use for use, index in _FIRST_UNUSED.items())
        return [range(start, end, _USES) for start in starts]

    def of_port(self, port: int, use: Use) -> int | None:
        return self.of_index(port % PORT_NUMBERS, use)

    @functools.cached_property
    def for_flows(self) -> int:
        """How many ids flows take in turn. It is odd, so that one-way flows can use them all."""
        beyond = max(0, min(self.last + 1 - self.first - _USES * self._whole_indexes, 2))
        count = 2 * self._whole_indexes + max(beyond, sum(map(len, self._unused())))
        return count - 1 + count % 2 if count > 0 else 0

    def of_flow(self, index: int, *, is_reverse: bool) -> int | None:
        """None only on a switch without meters: see ``flows/meters.py``."""
        if not self.for_flows:
            return None
        index, parity = divmod((2 * index + is_reverse) % self.for_flows, 2)
        use = Use.REVERSE if parity else Use.FLOW
        if index < _INDEXES_WITH_IDS and (meter_id := self.of_index(index, use)):
            return meter_id
        place = 2 * (index - self._whole_indexes) + use
        for unused in self._unused():
            if place < len(unused):
                return unused[place]
            place -= len(unused)
        return None

    def shared_packet_in_limit(self, dpid: int) -> Meter | None:
        """The packet-in meter that is shared by all ports without one of their own."""
        meter_id = self.of_port(0, Use.PACKET_IN)
        return meter(dpid, meter_id, SWITCH_PACKET_INS, burst_seconds=1) if meter_id else None

    def broadcast_limit(self, port: Port, rate: int) -> Meter | None:
        """The meter on what a port floods, or with port 0 on what a directory floods. A switch with
        few meters uses the port's packet-in meter."""
        if meter_id := self.of_index(PORT_NUMBERS + port.port % PORT_NUMBERS, Use.PACKET_IN):
            return meter(port.dpid, meter_id, rate, burst_seconds=1)
        return self.packet_in_limit(port)

    def copy_limit(self, port: Port) -> Meter | None:
        """The meter on the copies of what a port sends by default routes. Without a controller
        those never stop, and they must not use up the packet-in limit that the port's ARP needs."""
        if meter_id := self.of_index(2 * PORT_NUMBERS + port.port % _CALL_METERS, Use.PACKET_IN):
            return meter(port.dpid, meter_id, PORT_PACKET_INS, burst_seconds=1)
        return self.packet_in_limit(port)

    def packet_in_limit(self, port: Port) -> Meter | None:
        """The meter on what a port sends to the controller. Port 0 stands for the switch."""
        if port.port and (meter_id := self.of_port(port.port, Use.PACKET_IN)):
            return meter(port.dpid, meter_id, PORT_PACKET_INS, burst_seconds=1)
        return self.shared_packet_in_limit(port.dpid)
