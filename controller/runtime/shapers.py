"""The limits that Linux's traffic control sets on an interface: shapers, and ingress policers."""

import socket
import struct

from controller.runtime.netlink import attributes, dump, number

# From linux/rtnetlink.h, pkt_sched.h and pkt_cls.h.
_TC = struct.Struct("=4xiIII")  # interface index, handle, parent, info
_GET_QDISC, _GET_CLASS, _GET_FILTER = 38, 42, 46
_ROOT, _INGRESS, _INGRESS_FILTERS, _MAJOR = 0xFFFFFFFF, 0xFFFFFFF1, 0xFFFFFFF2, 0xFFFF0000
_KIND, _OPTIONS = 1, 2
_PARAMETERS, _TBF_RATE64, _HTB_INIT, _HTB_CEIL64, _HFSC_UPPER_LIMIT = 1, 4, 2, 7, 3
_NETEM_HEAD, _NETEM_RATE, _NETEM_RATE64 = 24, 6, 8
_POLICE_RATE64, _BASIC_MATCHES, _U32_SELECTOR, _U32_FIRST_KEY, _U32_KEY = 8, 2, 5, 16, 16
_ACTIONS_AND_POLICER = {b"matchall\0": (2, None), b"basic\0": (3, 4), b"u32\0": (7, 6)}
"""For each classifier, the options that hold its list of actions, or a policer by itself."""


class Shapers:
    """Those of one network namespace. Rates are in bit/s, and 0 where there is no limit."""

    def __init__(self, kernel: socket.socket) -> None:
        self._kernel = kernel
        self._qdiscs: dict[int, dict[int, bytes]] = {}  # by interface index, then by parent
        for qdisc in dump(kernel, _GET_QDISC, _TC.pack(0, 0, 0, 0)):
            index, _, parent, _ = _TC.unpack_from(qdisc)
            self._qdiscs.setdefault(index, {})[parent] = qdisc

    def egress(self, index: int) -> int:
        """What HTB, HFSC, TBF and netem let our traffic have, wherever they are in the tree."""
        return 8 * self._bytes_per_second(index, _ROOT)

    def ingress(self, index: int) -> int:
        """What the policers that match every frame let in."""
        if _INGRESS not in self._qdiscs.get(index, ()):
            return 0
        filters = dump(self._kernel, _GET_FILTER, _TC.pack(index, 0, _INGRESS_FILTERS, 0))
        return 8 * lowest(*map(_policed_rate, filters))

    def _bytes_per_second(self, index: int, parent: int) -> int:
        """What the qdisc at this place and those under it let through."""
        qdiscs = self._qdiscs.get(index, {})
        if (qdisc := qdiscs.get(parent)) is None:
            return 0
        (kind, options), handle = _kind_and_options(qdisc), _TC.unpack_from(qdisc)[1]
        limits, below = [], [x for x in qdiscs if x & _MAJOR == handle and x != parent]
        if kind == b"tbf\0":
            limits = [_rate(options, _PARAMETERS, offset=8, wide=_TBF_RATE64)]
        elif kind == b"netem\0":
            limits = [_rate(options[_NETEM_HEAD:], _NETEM_RATE, offset=0, wide=_NETEM_RATE64)]
        elif kind == b"prio\0":  # our traffic has priority 0, and the first of the map is its band
            below = [handle | options[4] + 1]
        elif kind in (b"htb\0", b"hfsc\0"):
            classes = dump(self._kernel, _GET_CLASS, _TC.pack(index, 0, 0, 0))
            limits, below = _class_limits(handle, options, classes, is_htb=kind == b"htb\0")
        # Under any other qdisc, such as mq, a flow may meet the narrowest. One with no handle has
        # only the kernel's default queues under it.
        return lowest(*limits, *(self._bytes_per_second(index, x) for x in below if handle))


def lowest(*rates: int) -> int:
    return min(filter(None, rates), default=0)


def _kind_and_options(message: bytes) -> tuple[bytes, bytes]:
    found = attributes(message[_TC.size :])
    return found.get(_KIND, b""), found.get(_OPTIONS, b"")


def _class_limits(
    major: int, options: bytes, classes: list[bytes], *, is_htb: bool
) -> tuple[list[int], list[int]]:
    """The ceilings from the default class up to the top, and that class.

    We choose no queue, so all our traffic is in the default class: Open vSwitch's queue 0. If there
    is none, filters decide, and the widest class at the top is the most that can be said.
    """
    default = major | number(attributes(options)[_HTB_INIT][8:12] if is_htb else options[:2])
    parents, ceilings = {}, {}
    for each in classes:
        (_, handle, parent, _), (_, settings) = _TC.unpack_from(each), _kind_and_options(each)
        if handle & _MAJOR == major:
            parents[handle] = parent
            ceilings[handle] = (
                _rate(settings, _PARAMETERS, offset=20, wide=_HTB_CEIL64)
                if is_htb
                else _rate(settings, _HFSC_UPPER_LIMIT, offset=8)
            )
    if default not in parents or default in parents.values():
        top = (ceilings[x] for x in parents if parents[x] in (_ROOT, major))
        return [max(top, default=0)], []
    limits, at = [], default
    while at in parents:
        limits.append(ceilings[at])
        at = parents.pop(at)
    return limits, [default]


def _policed_rate(tc_filter: bytes) -> int:
    kind, options = _kind_and_options(tc_filter)
    if kind not in _ACTIONS_AND_POLICER or not _matches_all(kind, found := attributes(options)):
        return 0
    listed, alone = _ACTIONS_AND_POLICER[kind]
    actions = map(attributes, attributes(found.get(listed, b"")).values())
    policers = [each[_OPTIONS] for each in actions if each.get(_KIND) == b"police\0"]
    if alone in found:
        policers.append(found[alone])
    return lowest(*(_rate(x, _PARAMETERS, offset=28, wide=_POLICE_RATE64) for x in policers))


def _matches_all(kind: bytes, options: dict[int, bytes]) -> bool:
    if kind == b"u32\0":  # each key begins with its mask
        keys = options.get(_U32_SELECTOR, b"")[_U32_FIRST_KEY:]
        return not any(number(keys[at : at + 4]) for at in range(0, len(keys), _U32_KEY))
    if kind == b"basic\0":  # its tree of matches begins with their number
        return not number(attributes(options.get(_BASIC_MATCHES, b"")).get(_PARAMETERS, b"")[:2])
    return True


def _rate(options: bytes, narrow: int, offset: int, wide: int = -1) -> int:
    """A 32-bit field of the option `narrow`, or the option `wide`, sent when that overflows."""
    found = attributes(options)
    return number(found.get(wide) or found.get(narrow, b"")[offset : offset + 4])
