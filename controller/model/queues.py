"""What a port's queue for flows must let in, and what is known of one that a port has."""

from typing import Literal, NamedTuple

FLOW_LABELS, STEERED_LABELS = "f8:f8", "f8:f9"
"""The first two bytes of a path's label. No vendor has addresses that begin so. Locally
administered ones would not do: one in 16,384 of Linux's random MACs would look like a label."""
PROBE_ADDRESSES = ("03:66:69:74:00:01", "03:66:69:74:00:02", "03:66:69:74:00:05")
"""The destinations of the probes that cross links: see ``discovery/lldp.py``."""
FLOW_QUEUE = 7
"""Flows' queue in OpenFlow. Linux calls it class 1:8."""
DEFAULT_QUEUE = 0xEFFF
"""A queue that no port has, so Linux treats its packets like those that name none."""

Isolation = Literal["queue", "meter", "none"]
"""What keeps best-effort traffic from the flows on a link: see ``rules/isolation.py``."""


class Queue(NamedTuple):
    """A port serves flows first, at up to its whole rate, and lends the rest to other traffic."""

    rate: int  # bit/s, for flows and best-effort traffic together
    by_label: bool = False  # a classifier picks ``FLOW_LABELS`` and ``PROBE_ADDRESSES``, no more
    by_set_queue: bool = False  # the datapath honours ``set_queue``, for ``FLOW_QUEUE``
    depth: int = 0  # the bits that flows' queue holds, or 0 if that is not known

    @property
    def is_shared(self) -> bool:
        """Whether nothing picks flows out, so that they wait in one fifo with all other traffic."""
        return not (self.by_label or self.by_set_queue)


_FIRST_BYTES = tuple(bytes.fromhex(x.replace(":", "")) for x in (FLOW_LABELS, *PROBE_ADDRESSES))


def is_for_flow_queue(frame: bytes) -> bool:
    return frame.startswith(_FIRST_BYTES)
