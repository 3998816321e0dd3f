"""Telling whether a port's traffic control serves flows first."""

import socket
import struct
from collections.abc import Iterable
from typing import NamedTuple

from controller.model.queues import FLOW_LABELS, FLOW_QUEUE, PROBE_ADDRESSES, Queue
from controller.runtime.netlink import attributes, dump, number
from controller.runtime.shapers import MAJOR, ROOT, Node, Shapers, class_limits, leaves, lowest

SET_QUEUE_HANDLE = 1 << 16
"""The kernel datapath's ``set_queue`` names a class of the qdisc 1:."""
FLOWS = FLOW_QUEUE + 1
"""The minor number of flows' class."""
KERNEL_DATAPATHS = ("", "system")
CLASSIFIED = "fitroute-classified"
"""OVSDB cannot see tc's filters. So this key of the flows' Queue lists the indexes of the
interfaces that were given the classifier. An interface that is made anew has another index."""
DEPTH = "fitroute-bytes"
"""The key beside it, for the length of flows' queue."""
LONG_NETEM = 1_000_000
"""Packets. Both classes pass netem's one queue, so a flood must not be able to fill it."""
MOST_FLOOR = 0.05
"""The share of a port's rate that other traffic may be guaranteed ahead of flows."""
SEND_BUFFER = 64 << 20
"""Bytes for the one socket through which the userspace datapath sends on all its ports."""
_ETHERNET_HEADER = 14

# From linux/netlink.h, sock_diag.h, packet_diag.h, pkt_cls.h and if_ether.h.
_SOCKET_DIAGNOSIS, _BY_FAMILY, _SHOW_MEMORY, _MEMORY = 4, 20, 0x10, 6
_BPF_CLASS, _BPF_PROGRAM, _BPF_FLAGS, _EVERY_PROTOCOL = 3, 5, 8, socket.htons(3)


def _classifier() -> list[tuple[int, int, int, int]]:
    """Classic BPF that picks labels and probes by the destination MAC. u32 would not do: it counts
    back from the network header, and so reads other bytes in a tagged frame."""
    load_word, load_half, jump_if_equal, answer = 0x20, 0x28, 0x15, 0x06
    probes = [int(address.replace(":", ""), 16) for address in PROBE_ADDRESSES]
    [first_four], count = {probe >> 16 for probe in probes}, len(probes)
    return [  # each is an operation, how many to skip if it holds and if not, and its operand
        (load_half, 0, 0, 0),
        (jump_if_equal, count + 4, 0, int(FLOW_LABELS.replace(":", ""), 16)),
        (load_word, 0, 0, 0),
        (jump_if_equal, 0, count + 1, first_four),
        (load_half, 0, 0, 4),
        *((jump_if_equal, count - n, 0, probe & 0xFFFF) for n, probe in enumerate(probes)),
        (answer, 0, 0, 0),  # no match
        (answer, 0, 0, 0xFFFFFFFF),  # the filter's class
    ]


CLASSIFIER = _classifier()
_PROGRAM = b"".join(struct.pack("=HBBI", *each) for each in CLASSIFIER)


class Share(NamedTuple):
    """What an HTB class gets. Rates are in bit/s."""

    priority: int
    floor: int
    ceiling: int


def is_first(rate: int, flows: Share, default: Share, others: Iterable[Share]) -> bool:
    """Whether flows can take the whole rate before the ``others``, of which the default class is
    one, and that class can borrow whatever they leave."""
    priorities, floors, _ = zip(*others, strict=True)
    is_ahead = flows.priority < min(priorities) and sum(floors) <= rate * MOST_FLOOR
    return is_ahead and 0 < rate <= min(flows.ceiling, default.ceiling)


class Trunk(NamedTuple):
    """The qdiscs that all of a port's traffic passes in one line, from the root down."""

    qdiscs: list[Node]
    rate: int  # of their shapers, or 0. Not netem's, which keeps its backlog to itself.
    end: int  # the place beneath the last
    beneath: Node | None  # the qdisc there, unless it is the kernel's default


def trunk_of(shapers: Shapers, index: int) -> Trunk:
    qdiscs, passed, rate, at = shapers.qdiscs(index), [], 0, ROOT
    while (qdisc := qdiscs.get(at)) and qdisc.handle:
        if qdisc.kind in ("tbf", "netem"):
            limits = [qdisc.rate] if qdisc.kind == "tbf" else []
            at = next(
                (x for x in qdiscs if x & MAJOR == qdisc.handle and x != at), qdisc.handle | 1
            )
        elif qdisc.kind in ("htb", "hfsc"):
            if leaves(classes := shapers.classes(index, qdisc)) != {qdisc.default}:
                break
            limits, [at] = class_limits(qdisc, classes)
        else:
            break
        passed.append(qdisc)
        rate = lowest(rate, *limits)
    return Trunk(passed, rate, at, qdisc if qdisc and qdisc.handle else None)


def read_queue(
    shapers: Shapers, index: int, *, honours_set_queue: bool
) -> tuple[int, Queue | None]:
    """The ceiling of the class that flows go to, or 0 if they have none, and the port's queue."""
    above, rate, _, htb = trunk_of(shapers, index)
    if htb is None or htb.kind != "htb":
        return 0, None
    classes = shapers.classes(index, htb)
    shares = {
        x: Share(classes[x].priority, classes[x].rate, classes[x].ceiling) for x in leaves(classes)
    }
    if (flows := shares.pop(htb.handle | FLOWS, None)) is None:
        return 0, None
    filters = shapers.filters(index, htb.handle)
    by_label = any(_is_classifier(each, htb) for each in filters)
    by_set_queue = honours_set_queue and htb.handle == SET_QUEUE_HANDLE
    if not by_label and not by_set_queue:
        return 0, None
    parents = [classes[x] for x in classes.keys() - leaves(classes)]
    is_one_family = len(parents) == 1 and sum(x.parent == ROOT for x in classes.values()) == 1
    is_sound = (
        is_one_family
        and len(filters) == by_label
        and htb.default in shares
        and all(each.limit >= LONG_NETEM for each in above if each.kind == "netem")
        and is_first(
            rate := lowest(rate, parents[0].rate), flows, shares[htb.default], shares.values()
        )
    )
    fifo, default = map(shapers.qdiscs(index).get, (htb.handle | FLOWS, htb.default))
    if not honours_set_queue and default and default.kind == "bfifo":
        # As on a host's port. Were it to lead to a switch, a flood would cost flows packets even
        # in their own class: see ``queues/layout.py``.
        fifo, by_label = default, False
    depth = 8 * fifo.limit if fifo and fifo.kind == "bfifo" else 0
    return flows.ceiling, Queue(rate, by_label, by_set_queue, depth) if is_sound else None


def read_fifo(shapers: Shapers, index: int, mtu: int) -> int:
    """The most bits that the port's default queue holds, or 0 if it does not say. One that counts
    packets holds less of small ones."""
    above, _, _, last = trunk_of(shapers, index)
    if last and last.kind == "htb":
        last = shapers.qdiscs(index).get(last.default)
    elif above and not last:
        last = above[-1]
    if last and last.kind in ("pfifo", "pfifo_head_drop", "netem"):
        return 8 * last.limit * (mtu + _ETHERNET_HEADER)
    return 8 * last.limit if last and last.kind in ("bfifo", "tbf") else 0


def has_wide_send_buffer() -> bool:
    """Whether the userspace datapath still has the send buffer that setting up queues gave it. It
    loses that in a restart, and a backlog of best-effort frames then blocks every port."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _SOCKET_DIAGNOSIS) as kernel:
        sockets = dump(kernel, _BY_FAMILY, struct.pack("=B7xI8x", socket.AF_PACKET, _SHOW_MEMORY))
    senders = (attributes(each[16:]) for each in sockets if not number(each[2:4]))
    return any(number(each[_MEMORY][12:16]) >= SEND_BUFFER for each in senders)


def _is_classifier(tc_filter: Node, htb: Node) -> bool:
    options = attributes(tc_filter.options) if tc_filter.kind == "bpf" else {}
    return (
        options.get(_BPF_PROGRAM) == _PROGRAM
        and number(options.get(_BPF_CLASS, b"")) == htb.handle | FLOWS
        and not number(options.get(_BPF_FLAGS, b""))
        and tc_filter.info & 0xFFFF == _EVERY_PROTOCOL
    )
