"""What this machine's queues have dropped. OpenFlow's port counters miss those packets, since a
port counts a packet only as it leaves the queue."""

import socket
import sys
from contextlib import suppress

from controller.runtime import netlink
from controller.runtime.shapers import ROOT, TC

# From linux/rtnetlink.h and pkt_sched.h.
_GET_QDISC, _STATISTICS, _DROPS = 38, 3, slice(12, 16)


def queue_drops() -> dict[str, int]:
    """By interface name, for those that have dropped any. A root qdisc counts its children's."""
    if sys.platform != "linux":
        return {}
    with netlink.connect() as kernel:
        qdiscs = netlink.dump(kernel, _GET_QDISC, TC.pack(0, 0, 0, 0))
    found = {}
    for qdisc in qdiscs:
        index, _, parent, _ = TC.unpack_from(qdisc)
        statistics = netlink.attributes(qdisc[TC.size :]).get(_STATISTICS, b"")
        if parent == ROOT and (drops := netlink.number(statistics[_DROPS])):
            with suppress(OSError):  # the interface has gone
                found[socket.if_indextoname(index)] = drops
    return found
