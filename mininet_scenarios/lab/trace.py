"""The path that the switches' rules give a packet, found with ``ovs-appctl ofproto/trace``."""

import re

from mininet_scenarios.lab.commands import LabError, run
from mininet_scenarios.lab.wiring import Link, Wiring

_NEW_DESTINATION = re.compile(r"set\(eth\(dst=([0-9a-f:]+)\)\)")


def trace(wiring: Wiring, src: str, dst: str, port: int) -> list[str]:
    """The switches that a UDP packet to this port goes through, from one host to another.

    It follows the path labels that fitroute writes over the destination MAC. It raises unless each
    switch sends the packet out of one port, and it reaches the host with that host's own MAC.
    """
    sender, receiver = wiring.hosts[src], wiring.hosts[dst]
    fields = (
        f"udp,dl_src={sender.mac},nw_src={sender.ipv4.ip},nw_dst={receiver.ipv4.ip},"
        f"nw_ttl=64,udp_src=49152,udp_dst={port}"
    )
    link, mac, path = wiring.leaving(src)[0], receiver.mac, list[str]()
    while link.dst.node in wiring.switches and len(path) < len(wiring.links):
        path.append(link.dst.node)
        link, mac = _next_hop(wiring, link, fields, mac)
    if (link.dst.node, mac) != (dst, receiver.mac):
        raise LabError(f"a packet for {dst} goes by {path} to {link.dst.node}, addressed to {mac}")
    return path


def _next_hop(wiring: Wiring, arrival: Link, fields: str, mac: str) -> tuple[Link, str]:
    """The link by which the packet leaves a switch, and its destination MAC there."""
    switch, packet = arrival.dst.node, f"in_port={arrival.dst.number},dl_dst={mac},{fields}"
    leaving = {link.src.name: link for link in wiring.leaving(switch)}
    shown = run("ovs-appctl", "ofproto/trace", "--names", switch, packet)
    outputs = []
    for action in shown.rpartition("Datapath actions: ")[2].partition("\n")[0].split(","):
        if written := _NEW_DESTINATION.fullmatch(action):
            mac = written[1]
        elif action in leaving:
            outputs.append((leaving[action], mac))
        elif action.startswith("set(eth(src="):
            raise LabError(f"{switch} marks the packet, which a trace cannot follow:\n{shown}")
    if len(outputs) != 1:
        raise LabError(f"{switch} sends the packet out of {len(outputs)} ports:\n{shown}")
    return outputs[0]
