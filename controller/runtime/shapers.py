"""The limits that Linux's traffic control sets on an interface: shapers, and ingress policers."""

import functools
import socket
import struct
from typing import NamedTuple

from controller.runtime.netlink import attributes, dump, number

# From linux/rtnetlink.h, pkt_sched.h and pkt_cls.h.
TC = struct.Struct("=4xiIII")  # interface index, handle, parent, info
_GET_QDISC, _GET_CLASS, _GET_FILTER = 38, 42, 46
ROOT, _INGRESS, _INGRESS_FILTERS, MAJOR = 0xFFFFFFFF, 0xFFFFFFF1, 0xFFFFFFF2, 0xFFFF0000
KIND, OPTIONS = 1, 2
_PARAMETERS, _TBF_RATE64, _HTB_INIT, _HTB_RATE64, _HTB_CEIL64, _HFSC_UPPER_LIMIT = 1, 4, 2, 6, 7, 3
_NETEM_HEAD, _NETEM_RATE, _NETEM_RATE64 = 24, 6, 8
_POLICE_RATE64, _BASIC_MATCHES, _U32_SELECTOR, _U32_FIRST_KEY, _U32_KEY = 8, 2, 5, 16, 16
_ACTIONS_AND_POLICER = {"matchall": (2, None), "basic": (3, 4), "u32": (7, 6)}
"""For each classifier, the options that hold its list of actions, or a policer by itself."""


class Node(NamedTuple):
    """A qdisc, a class or a filter."""

    kind: str
    handle: int
    parent: int
    info: int  # of a filter, its priority and protocol
    options: bytes

    @classmethod
    def of(cls, message: bytes) -> "Node":
        found = attributes(message[TC.size :])
        kind = found.get(KIND, b"").rstrip(b"\0").decode()
        _, handle, parent, info = TC.unpack_from(message)
        return cls(kind, handle, parent, info, found.get(OPTIONS, b""))

    @property
    def default(self) -> int:
        """The class that an HTB or HFSC qdisc gives what no filter picks."""
        is_htb = self.kind == "htb"
        minor = attributes(self.options)[_HTB_INIT][8:12] if is_htb else self.options[:2]
        return self.handle | number(minor)

    @property
    def rate(self) -> int:
        """Of a TBF qdisc, or what an HTB class may send without borrowing."""
        wide = _TBF_RATE64 if self.kind == "tbf" else _HTB_RATE64
        return _rate(self.options, _PARAMETERS, offset=8, wide=wide)

    @property
    def ceiling(self) -> int:
        """Of an HTB or HFSC class."""
        if self.kind == "htb":
            return _rate(self.options, _PARAMETERS, offset=20, wide=_HTB_CEIL64)
        return _rate(self.options, _HFSC_UPPER_LIMIT, offset=8)

    @property
    def priority(self) -> int:
        """Of an HTB class. The lowest borrows first."""
        return number(attributes(self.options)[_PARAMETERS][40:44])

    @property
    def limit(self) -> int:
        """The length of a fifo, TBF or netem: in bytes for bfifo and TBF, and else in packets."""
        if self.kind == "tbf":
            return number(attributes(self.options)[_PARAMETERS][24:28])
        return number(self.options[4:8] if self.kind == "netem" else self.options[:4])


class Shapers:
    """Those of one network namespace. Rates are in bit/s, and 0 where there is no limit."""

    def __init__(self, kernel: socket.socket) -> None:
        self._kernel = kernel
        self._qdiscs: dict[int, dict[int, Node]] = {}
        self._classes: dict[int, list[Node]] = {}
        for message in dump(kernel, _GET_QDISC, TC.pack(0, 0, 0, 0)):
            qdisc = Node.of(message)
            self._qdiscs.setdefault(TC.unpack_from(message)[0], {})[qdisc.parent] = qdisc

    def qdiscs(self, index: int) -> dict[int, Node]:
        """Those of an interface, by their parents."""
        return self._qdiscs.get(index, {})

    def classes(self, index: int, qdisc: Node) -> dict[int, Node]:
        if index not in self._classes:
            messages = dump(self._kernel, _GET_CLASS, TC.pack(index, 0, 0, 0))
            self._classes[index] = list(map(Node.of, messages))
        return {x.handle: x for x in self._classes[index] if x.handle & MAJOR == qdisc.handle}

    def filters(self, index: int, parent: int) -> list[Node]:
        """Without the empty messages that head each priority's."""
        messages = dump(self._kernel, _GET_FILTER, TC.pack(index, 0, parent, 0))
        return [each for each in map(Node.of, messages) if each.options]

    def egress(self, index: int) -> int:
        """What HTB, HFSC, TBF and netem let our traffic have, wherever they are in the tree."""
        return self._allowed(index, ROOT)

    def ingress(self, index: int) -> int:
        """What the policers that match every frame let in."""
        if _INGRESS not in self.qdiscs(index):
            return 0
        return lowest(*map(_policed_rate, self.filters(index, _INGRESS_FILTERS)))

    def _allowed(self, index: int, parent: int) -> int:
        """What the qdisc at this place and those under it let through."""
        qdiscs = self.qdiscs(index)
        if (qdisc := qdiscs.get(parent)) is None:
            return 0
        kind, handle, _, _, options = qdisc
        limits, below = [], [x for x in qdiscs if x & MAJOR == handle and x != parent]
        if kind == "tbf":
            limits = [qdisc.rate]
        elif kind == "netem":
            limits = [_rate(options[_NETEM_HEAD:], _NETEM_RATE, offset=0, wide=_NETEM_RATE64)]
        elif kind == "prio":  # our traffic has priority 0, and the first of the map is its band
            below = [handle | options[4] + 1]
        elif kind in ("htb", "hfsc"):
            limits, below = class_limits(qdisc, self.classes(index, qdisc))
        # Under any other qdisc, such as mq, a flow may meet the narrowest. One with no handle has
        # only the kernel's default queues under it.
        return lowest(*limits, *(self._allowed(index, x) for x in below if handle))


def lowest(*rates: int) -> int:
    return min(filter(None, rates), default=0)


def leaves(classes: dict[int, Node]) -> set[int]:
    return classes.keys() - {each.parent for each in classes.values()}


def class_limits(qdisc: Node, classes: dict[int, Node]) -> tuple[list[int], list[int]]:
    """The ceilings from the default class up to the top, and that class.

    Best-effort traffic is in the default class, Open vSwitch's queue 0, and so are flows unless
    they have a class. If there is no default, filters decide, and the widest class at the top is
    the most that can be said.
    """
    if qdisc.default not in leaves(classes):
        top = (x.ceiling for x in classes.values() if x.parent in (ROOT, qdisc.handle))
        return [max(top, default=0)], []
    limits, at, unseen = [], qdisc.default, dict(classes)
    while each := unseen.pop(at, None):
        limits.append(each.ceiling)
        at = each.parent
    return limits, [qdisc.default]


def _policed_rate(tc_filter: Node) -> int:
    kind, options = tc_filter.kind, tc_filter.options
    if kind not in _ACTIONS_AND_POLICER or not _matches_all(kind, found := attributes(options)):
        return 0
    listed, alone = _ACTIONS_AND_POLICER[kind]
    actions = map(attributes, attributes(found.get(listed, b"")).values())
    policers = [each[OPTIONS] for each in actions if each.get(KIND) == b"police\0"]
    if alone in found:
        policers.append(found[alone])
    return lowest(*(_rate(x, _PARAMETERS, offset=28, wide=_POLICE_RATE64) for x in policers))


def _matches_all(kind: str, options: dict[int, bytes]) -> bool:
    if kind == "u32":  # each key begins with its mask
        keys = options.get(_U32_SELECTOR, b"")[_U32_FIRST_KEY:]
        return not any(number(keys[at : at + 4]) for at in range(0, len(keys), _U32_KEY))
    if kind == "basic":  # its tree of matches begins with their number
        return not number(attributes(options.get(_BASIC_MATCHES, b"")).get(_PARAMETERS, b"")[:2])
    return True


@functools.lru_cache(maxsize=1024)  # most ports are shaped alike
def _rate(options: bytes, narrow: int, offset: int, wide: int = -1) -> int:
    """Bit/s, from a 32-bit field of the option `narrow`, or from `wide` when that overflows."""
    found = attributes(options)
    return 8 * number(found.get(wide) or found.get(narrow, b"")[offset : offset + 4])
