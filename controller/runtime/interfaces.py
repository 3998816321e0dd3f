"""This machine's interfaces, with the rates and the MTU that each allows."""

import os
import socket
import struct
import sys
from collections.abc import Container
from contextlib import suppress
from typing import NamedTuple

from controller.discovery.ports import Interface, InterfaceKey
from controller.runtime import netlink
from controller.runtime.shapers import Shapers, lowest

__all__ = ["local_interfaces"]

# From linux/rtnetlink.h and if_link.h.
_INTERFACE = struct.Struct("=4xi8x")  # index
_GET_LINK = 18
_ADDRESS, _NAME, _MTU, _PEER, _DETAILS, _PEER_NAMESPACE = 1, 3, 4, 5, 18, 37
_KIND = 1


class _Device(NamedTuple):
    key: InterfaceKey
    mtu: int
    peer: tuple[int, int] | None  # the namespace and index of a veth's other end, if not in ours


def local_interfaces(ports: Container[InterfaceKey] = ()) -> dict[InterfaceKey, Interface]:
    """Those that are among the switches' ``ports`` take in what limits their other end, if that is
    in a namespace that we may enter. All else needs no privilege, and nothing waits."""
    if sys.platform != "linux":
        return {}
    with netlink.connect() as kernel:
        shapers, found = Shapers(kernel), {}
        peers: dict[int, dict[int, InterfaceKey]] = {}
        for index, (key, mtu, peer) in _devices(kernel).items():
            found[key] = Interface(shapers.egress(index), shapers.ingress(index) or None, mtu)
            if peer and key in ports:
                peers.setdefault(peer[0], {})[peer[1]] = key
        for namespace, there in netlink.in_namespaces(kernel, peers):
            with suppress(OSError):  # it is being dismantled
                shapers, devices = Shapers(there), _devices(there)
                for index in peers[namespace].keys() & devices.keys():
                    sends, receives, mtu_here = found[key := peers[namespace][index]]
                    found[key] = Interface(
                        lowest(sends or 0, shapers.ingress(index)),
                        lowest(receives or 0, shapers.egress(index)),
                        lowest(mtu_here or 0, devices[index].mtu),
                    )
        return found


def _devices(kernel: socket.socket) -> dict[int, _Device]:
    devices = {}
    for message in netlink.dump(kernel, _GET_LINK, _INTERFACE.pack(0)):
        found, peer = netlink.attributes(message[_INTERFACE.size :]), None
        if _PEER_NAMESPACE in found and _is_veth(found):
            peer = netlink.number(found[_PEER_NAMESPACE]), netlink.number(found.get(_PEER, b""))
        key = os.fsdecode(found[_NAME].rstrip(b"\0")), found.get(_ADDRESS, b"").hex(":")
        (index,) = _INTERFACE.unpack_from(message)
        devices[index] = _Device(key, netlink.number(found[_MTU]), peer)
    return devices


def _is_veth(device: dict[int, bytes]) -> bool:
    return netlink.attributes(device.get(_DETAILS, b"")).get(_KIND) == b"veth\0"
