"""The fragments of a flow's datagrams are carried: by it, or by another that may own them."""

from controller.rules.items import Rule
from simulator.switch import in_prefix
from tests.sequences.packets import packets_of

_PORTS = ("tcp_src", "tcp_dst", "udp_src", "udp_dst")


def _fragments(header):
    """As Open vSwitch sees them: with no ports, and after IPv6's first with no protocol."""
    if header.keys() & set(_PORTS):
        yield {name: 0 if name in _PORTS else value for name, value in header.items()}
    if header["eth_type"] == 0x86DD:
        yield {name: x for name, x in header.items() if name not in _PORTS} | {"ip_proto": 44}


def _may_own(flow, packet, fragment):
    """Whether nothing that shows in the fragment sets it apart from the flow's packet."""
    header, match = packet.header, flow.request.match
    shown = ["eth_src", "eth_dst"]
    shown += ["vlan_vid"] * ("vlan_vid" in header) + ["ip_dscp"] * (match.dscp is not None)
    shown += ["ip_proto"] * (match.proto is not None and fragment["ip_proto"] != 44)
    prefixes = flow.request.prefixes()[:: -1 if packet.is_reverse else 1]
    version = "ipv4" if fragment["eth_type"] == 0x0800 else "ipv6"
    return all(header[name] == fragment.get(name) for name in shown) and all(
        prefix is None or in_prefix(fragment[f"{version}_{side}"], prefix)
        for side, prefix in zip(("src", "dst"), prefixes, strict=True)
    )


def check_fragments(world, flows):
    """Return the rules that they met. Each must work, also one that another hides."""
    fabric, used = world.fabric, set()
    packets = [(x, packet) for x in flows if x.placement.src.mac for packet in packets_of(x, ())]
    for flow, packet in packets:
        for fragment in _fragments(packet.header):
            owners = [x for x in packets if _may_own(*x, fragment)]
            switch, rates = fabric.switches[packet.enters.dpid], []
            while True:
                journey = fabric.trace(fragment, packet.enters)
                [entry] = [x for x in journey.used if isinstance(x, Rule) and x.table == 1]
                if "eth_src" not in dict(entry.match):
                    break
                arrivals = [(packet.leaves, fragment)] * (packet.enters != packet.leaves)
                assert journey.arrivals == arrivals, f"{fragment} is lost"
                meter = switch.meters.get(entry.meter)
                carriers = [
                    other.rate
                    for _, other in owners
                    if other.links == journey.links
                    and (not meter or meter.kbps == -(-other.rate // 1000))
                ]
                assert carriers, f"{fragment} goes as no flow that could own it: {journey}"
                rates += carriers
                switch.hidden += (entry,)
                used.add(entry)
            switch.hidden = ()
            assert rates, f"a fragment of {flow.id} goes as best-effort traffic: {fragment}"
            if fragment["ip_proto"] != 44 or flow.request.match.proto == "udp":
                names_ports = flow.request.match.src_port or flow.request.match.dst_port
                assert not names_ports or max(rates) >= packet.rate, f"{flow.id} is outbid"
            world.seen["fragment carried"] += 1
            world.seen["fragment of several flows carried"] += len({x.id for x, _ in owners}) > 1
    return used
