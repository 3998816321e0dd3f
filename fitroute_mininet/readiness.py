"""Waiting until the controller knows the network that Mininet has built."""

from __future__ import annotations

import time
from contextlib import suppress
from typing import Any
from urllib.parse import urlencode

from mininet.node import OVSBridge, OVSSwitch

from fitroute_mininet.client import Refusal
from fitroute_mininet.file_topo import SilentIntf
from fitroute_mininet.server import Server

PATIENCE = 15.0
"""Seconds without progress."""


def is_controlled(switch: Any) -> bool:
    return isinstance(switch, OVSSwitch) and not isinstance(switch, OVSBridge)


def wait_for_network(net: Any, server: Server) -> list[str]:
    """Return what the controller still lacks: nothing, unless patience ran out."""
    switches = set(filter(is_controlled, net.switches))
    cables = [(link.intf1, link.intf2) for link in net.links]
    ends = [pair for a, b in cables for pair in ((a, b), (b, a)) if pair[0].node in switches]
    ends = [pair for pair in ends if not isinstance(pair[0], SilentIntf)]
    fewest, deadline = None, 0.0
    while lacking := _lacking(switches, ends, server.call("GET", "/v1/topology")):
        if fewest is None or len(lacking) < fewest:
            fewest, deadline = len(lacking), time.monotonic() + PATIENCE
        elif time.monotonic() > deadline:
            break
        time.sleep(0.05 + len(ends) / 2000)
    return lacking


def _lacking(switches: set[Any], ends: list[tuple[Any, Any]], topology: Any) -> list[str]:
    flooding = {int(x["dpid"], 16): x["flooding_ports"] for x in topology["switches"]}
    measured = {
        (int(link["src"]["dpid"], 16), link["src"]["port"])
        for link in topology["links"]
        if link["capacity_source"] != "pending" and link["latency_ms"] is not None
    }
    lacking = sorted(x.name for x in switches if int(x.dpid, 16) not in flooding)
    for near, far in ends:
        dpid, port = int(near.node.dpid, 16), near.node.ports[near]
        is_known = (dpid, port) in measured or port in flooding.get(dpid, ())
        if not ((dpid, port) in measured if far.node in switches else is_known):
            lacking.append(near.name)
    return lacking


def find_hosts(addresses: list[str], server: Server) -> None:
    """A host shows only once it has spoken. Looking up a route to it makes the controller ask."""
    seen = {ip for host in server.call("GET", "/v1/topology")["hosts"] for ip in host["ips"]}
    deadline = time.monotonic() + PATIENCE / 3
    for address in addresses:
        if address not in seen and ":" not in address and time.monotonic() < deadline:
            with suppress(Refusal):
                server.call("GET", "/v1/routes?" + urlencode({"src": address, "dst": address}))
