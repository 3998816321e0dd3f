"""The switches' own time for some rules, which no controller can beat.

The rules are encoded beforehand, and written to each bridge's management socket. As in fitroute,
the paths are confirmed before the rules that lead into them are sent.
"""

import socket
import struct
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack

from benchmarks.controller.workload import beside_the_controller
from controller.openflow import encoding
from controller.openflow.framework import ofp
from controller.rules.items import Item
from controller.rules.tunnels import is_flow_ingress
from mininet_scenarios import Lab
from mininet_scenarios.lab.supervisor import OVS_RUN

_HEADER = struct.Struct(ofp.OFP_HEADER_PACK_STR)
_BARRIER = encoding.frame(encoding.BARRIER, 0)


def seconds_to_install(lab: Lab, items: Sequence[Item]) -> float:
    stages = [
        _encoded(x for x in items if is_flow_ingress(x) == is_last) for is_last in (False, True)
    ]
    with ExitStack() as stack, beside_the_controller():
        lines = {}
        for switch in lab.wiring.switches.values():
            lines[int(switch.dpid, 16)] = line = stack.enter_context(socket.socket(socket.AF_UNIX))
            line.connect(str(OVS_RUN / f"{switch.name}.mgmt"))
            line.sendall(encoding.frame((ofp.OFPT_HELLO, b""), 0) + _BARRIER)
            _await_barrier(line)
        time.sleep(0.05)  # for the switch to be idle again
        started = time.perf_counter()
        for stage in stages:
            for dpid, data in stage.items():
                lines[dpid].sendall(data + _BARRIER)
            for dpid in stage:
                _await_barrier(lines[dpid])
        return time.perf_counter() - started


def _encoded(items: Iterable[Item]) -> dict[int, bytearray]:
    data: dict[int, bytearray] = {}
    for item in items:
        data.setdefault(item.dpid, bytearray()).extend(
            encoding.frame(encoding.change(None, item), 0)
        )
    return data


def _await_barrier(line: socket.socket) -> None:
    while True:
        _, kind, length, _ = _HEADER.unpack(line.recv(_HEADER.size, socket.MSG_WAITALL))
        body = (
            line.recv(length - _HEADER.size, socket.MSG_WAITALL) if length > _HEADER.size else b""
        )
        if kind == ofp.OFPT_ERROR:
            raise RuntimeError(f"a switch refused a rule: {body[:4].hex()}")
        if kind == ofp.OFPT_BARRIER_REPLY:
            return
