"""This machine's interfaces, with the rates and the MTU that each allows, and its queues."""

import functools
import os
import socket
import struct
import sys
from collections.abc import Container
from contextlib import suppress
from typing import NamedTuple

from controller.discovery.ports import Interface, InterfaceKey
from controller.runtime import netlink
from controller.runtime.port_queues import has_wide_send_buffer, read_fifo, read_queue
from controller.runtime.shapers import Shapers, lowest

__all__ = ["leading_to_namespaces", "local_interfaces"]

# From linux/rtnetlink.h and if_link.h.
_INTERFACE = struct.Struct("=4xi8x")  # index
_GET_LINK = 18
_ADDRESS, _NAME, _MTU, _PEER, _DETAILS, _PEER_NAMESPACE = 1, 3, 4, 5, 18, 37
_KIND, _MASTERS_KIND = 1, 4


class _Device(NamedTuple):
    key: InterfaceKey
    mtu: int
    peer: tuple[int, int] | None  # the namespace and index of a veth's other end, if not in ours
    is_on_kernel_datapath: bool


def local_interfaces(ports: Container[InterfaceKey] = ()) -> dict[InterfaceKey, Interface]:
    """Those that are among the switches' ``ports`` take in what limits their other end, if that is
    in a namespace that we may enter. All else needs no privilege, and nothing waits."""
    if sys.platform != "linux":
        return {}
    with netlink.connect() as kernel:
        shapers, found = Shapers(kernel), {}
        peers: dict[int, dict[int, InterfaceKey]] = {}
        can_backlog = functools.cache(_can_backlog)
        for index, (key, mtu, peer, is_on_kernel_datapath) in _devices(kernel).items():
            sends, queue, fifo = shapers.egress(index), None, 0
            if sends:
                ceiling, queue = read_queue(shapers, index, honours_set_queue=is_on_kernel_datapath)
                sends, fifo = lowest(sends, ceiling), read_fifo(shapers, index, mtu)
            if queue and not is_on_kernel_datapath and not can_backlog():
                queue = None
            found[key] = Interface(sends, shapers.ingress(index) or None, mtu, queue, fifo)
            if peer and key in ports:
                peers.setdefault(peer[0], {})[peer[1]] = key
        for namespace, there in netlink.in_namespaces(kernel, peers):
            with suppress(OSError):  # it is being dismantled
                shapers, devices = Shapers(there), _devices(there)
                for index in peers[namespace].keys() & devices.keys():
                    here = found[key := peers[namespace][index]]
                    found[key] = here._replace(
                        sends=lowest(here.sends or 0, shapers.ingress(index)),
                        receives=lowest(here.receives or 0, shapers.egress(index)),
                        mtu=lowest(here.mtu or 0, devices[index].mtu),
                    )
        return found


def leading_to_namespaces() -> set[int]:
    """The indexes of the veths whose other end is in another network namespace."""
    with netlink.connect() as kernel:
        return {index for index, device in _devices(kernel).items() if device.peer}


def _can_backlog() -> bool:
    try:
        return has_wide_send_buffer()
    except OSError:  # without the module packet_diag, shapers are still worth reading
        return True


def _devices(kernel: socket.socket) -> dict[int, _Device]:
    devices = {}
    for message in netlink.dump(kernel, _GET_LINK, _INTERFACE.pack(0)):
        found, peer = netlink.attributes(message[_INTERFACE.size :]), None
        details = netlink.attributes(found.get(_DETAILS, b""))
        if _PEER_NAMESPACE in found and details.get(_KIND) == b"veth\0":
            peer = netlink.number(found[_PEER_NAMESPACE]), netlink.number(found.get(_PEER, b""))
        key = os.fsdecode(found[_NAME].rstrip(b"\0")), found.get(_ADDRESS, b"").hex(":")
        (index,) = _INTERFACE.unpack_from(message)
        is_on_kernel_datapath = details.get(_MASTERS_KIND) == b"openvswitch\0"
        devices[index] = _Device(key, netlink.number(found[_MTU]), peer, is_on_kernel_datapath)
    return devices
