"""The traffic control that serves flows first, as lines for ``tc -batch``.

    the port's own rate, delay and loss       HTB, HFSC or TBF, and netem, as Mininet makes them
      1: htb                                  too fast to hold anything back; it only chooses
        1:f17e
          1:8     flows                       first, and up to the whole rate
          1:1     best-effort, the default    what flows leave, and at least 1%
          1:f17f  unused                      keeps the fifo that ours replaced, for an undo

Where Open vSwitch's QoS shapes a port, its HTB has the classes 1:8 and 1:1, and gets only their
fifos and the classifier from here.
"""

import math
import socket
import struct
from typing import NamedTuple

from controller.runtime import netlink
from controller.runtime.port_queues import CLASSIFIER, FLOWS, LONG_NETEM, SET_QUEUE_HANDLE, Trunk
from controller.runtime.shapers import KIND, OPTIONS, TC, Node

FLOOR = 0.01
"""The share that best-effort traffic keeps on a full link, for ARP and acknowledgements."""
OURS, SPARE, BEST_EFFORT = 0xF17E, 0xF17F, 1
FIFOS = ("pfifo", "bfifo", "pfifo_head_drop")
_FAST = "1tbit"
_FRAME, _JUMBO_FRAME = 1514, 9216
_BEST_EFFORT_SECONDS, _BEST_EFFORT_FRAMES = 0.05, 20
_SHARED_SECONDS = 0.5  # enough for every flow's full bucket
_SMALL_BURSTS = 10**7  # bytes: a jumbo frame from each of a thousand flows
_DEFAULT_NETEM = 1000
_NEW_QDISC, _REPLACE = 36, 0x505  # from linux/rtnetlink.h and netlink.h; with an acknowledgement


class Device(NamedTuple):
    name: str
    ifindex: int
    mtu: int
    is_kernel: bool  # whether the kernel datapath sends on it
    is_to_host: bool  # whether it leads into a namespace, as to a container or a Mininet host


def place(number: int) -> str:
    return f"{number >> 16:x}:{number & 0xFFFF:x}"


def free_handle(trunk: Trunk, fifo: Node | None) -> int:
    """Under another than 1:, only the classifier finds flows' class."""
    taken = {each.handle for each in (*trunk.qdiscs, fifo) if each}
    return OURS << 16 if SET_QUEUE_HANDLE in taken else SET_QUEUE_HANDLE


def qdisc(device: Device, parent: int, handle: int) -> list[str]:
    where = f"dev {device.name} parent {place(parent)} handle {place(handle)}"
    return [f"qdisc replace {where} htb default {BEST_EFFORT}"]


def classes(device: Device, handle: int, rate: int) -> list[str]:
    """A class that is within its own rate goes before all that borrow. So flows have next to no
    rate of their own, and borrow first."""

    def line(parent: int, minor: int, own: str, priority: int) -> str:
        return (
            f"class replace dev {device.name} parent {place(handle | parent)}"
            f" classid {place(handle | minor)} htb {own} ceil {_FAST} cburst 100mb"
            f" prio {priority} quantum {_FRAME}"
        )

    return [
        line(0, OURS, f"rate {_FAST} burst 100mb", 0),
        line(OURS, SPARE, "rate 8bit burst 1", 7),
        line(OURS, BEST_EFFORT, f"rate {floor(rate)}bit burst {_FRAME}", 1),
        line(OURS, FLOWS, "rate 8bit burst 1", 0),
    ]


def floor(rate: int) -> int:
    return max(round(rate * FLOOR), 8)


def flow_bytes(rate: int) -> int:
    """The length that flows' queue is given: room for every flow's burst at once. A flow of
    10 kbit/s has a bucket of 8 s."""
    return min(max(rate // 8, 1_500_000) + min(rate, _SMALL_BURSTS), 2**30)


def stated_frames(trunk: Trunk, fifo: Node | None) -> int | None:
    """The length that the port's queue was given, which best-effort traffic keeps."""
    last = fifo or trunk.qdiscs[-1]
    if last.kind in ("bfifo", "tbf"):
        return math.ceil(last.limit / _FRAME)
    if last.kind == "netem":
        return None if (limit := last.limit % LONG_NETEM) == _DEFAULT_NETEM else limit
    return last.limit if fifo else None


def fifos_and_classifier(
    device: Device, handle: int, rate: int, frames: int | None = None
) -> list[str]:
    is_shared = device.is_to_host and not device.is_kernel and not frames
    seconds = _SHARED_SECONDS if is_shared else _BEST_EFFORT_SECONDS
    frames = frames or max(round(rate / 8 * seconds / _FRAME), _BEST_EFFORT_FRAMES)
    if device.is_kernel:
        # TBF cuts up TCP's packets of up to 64 kB, for each of which a flow would have to wait.
        largest = max(device.mtu + 100, _JUMBO_FRAME)
        best_effort = f"tbf rate {_FAST} burst {largest} limit {frames * _FRAME}"
    elif is_shared:
        # A frame for a host has no label, so flows wait here too. Buckets are counted in bytes.
        best_effort = f"bfifo limit {min(frames * _FRAME, 2**30)}"
    else:
        # The userspace datapath sends in batches, and gives up the rest of one when a frame is
        # refused. A fifo that drops its oldest frame refuses none.
        best_effort = f"pfifo_head_drop limit {frames}"
    flows = f"bfifo limit {flow_bytes(rate)}"
    program = ",".join([str(len(CLASSIFIER)), *(" ".join(map(str, x)) for x in CLASSIFIER)])
    return [
        f"qdisc replace dev {device.name} parent {place(handle | BEST_EFFORT)} {best_effort}",
        f"qdisc replace dev {device.name} parent {place(handle | FLOWS)} {flows}",
        f"filter replace dev {device.name} parent {place(handle)} protocol all prio {OURS} handle 1"
        f' bpf bytecode "{program}" classid {place(handle | FLOWS)}',
    ]


def with_limit(netem: Node, limit: int) -> Node:
    return netem._replace(options=netem.options[:4] + struct.pack("=I", limit) + netem.options[8:])


def put(kernel: socket.socket, device: Device, node: Node) -> None:
    """Give the kernel a qdisc as it described it. What ``tc`` prints of one is rounded."""
    body = TC.pack(device.ifindex, node.handle, node.parent, 0)
    body += netlink.attribute(KIND, f"{node.kind}\0".encode())
    body += netlink.attribute(OPTIONS, node.options)
    netlink.ask(kernel, _NEW_QDISC, _REPLACE, body, f"set the {node.kind} of {device.name}")
