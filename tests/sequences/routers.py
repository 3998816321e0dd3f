"""The model's routers, and the ways through them that the controller should know."""

from itertools import permutations

from controller.model.elements import Address, End
from controller.model.l3_paths import Pair
from controller.model.vlans import UNTAGGED
from simulator.routers import FAR, Routers, far_address


class RandomRouters(Routers):
    def __init__(self, fabric, rng, add_host):
        super().__init__(fabric)
        self._rng = rng
        self.served = list(fabric.hosts) if rng.random() < 0.45 else []
        self.interfaces = [add_host() for _ in range(rng.randint(2, 3) if self.served else 0)]
        for number, host in enumerate(self.served, 1):
            host.ips[1:1] = [far_address(number, version) for version in (0, 1)]
        self.firewalled = self.served[:1] if rng.random() < 0.25 else []
        self.is_unproven = False  # whether a restart may have left ways that no probe has passed
        self.stored = set()  # the pairs of addresses whose ways a controller has started with
        self.reroute()

    def reroute(self):
        rng = self._rng
        if self.served:
            a, b, *rest = rng.sample(self.interfaces, len(self.interfaces))
            self.there = rng.choice([[(a, a)], [(a, b)], [(a, b)], [(a, a), (b, [b, *rest][-1])]])
            self.back = [router[::-1] for router in reversed(self.there)]
            if not self.firewalled and rng.random() < 0.15:
                self.back = [(b, b)]

    def misunderstood(self, world, sound):
        """A way that flows depend on and that the controller could know, but does not."""
        is_in_order = sound == self.fabric.switches.keys()
        for flow in world.ledger.flows.values():
            src, dst = flow.request.src, flow.request.dst
            if not src.startswith(FAR) or self.fabric.host(src) is self.fabric.host(dst):
                continue
            for ends in list(permutations((src, dst)))[: 2 if flow.request.reverse_rate else 1]:
                truth = self.way(*ends)
                known = _macs(world.network, *ends, flow.request.match.vlan)
                if any(host.port.dpid not in sound for segment in truth for host in segment):
                    continue
                if ends in self.stored and truth[0][0] in self.firewalled:
                    continue  # only its traffic could show a new way, and the model sends none
                if len(truth) > 1 and not self.is_forwarding:
                    if known is not None and is_in_order and not self.is_unproven:
                        return f"the way {ends}, which a router has broken"
                elif known != [(a.mac, b.mac) for a, b in truth]:
                    return f"the way {ends}"
        return None


def _owner(network, name):
    """The model's hosts have their addresses untagged, whatever VLAN a flow names. Any other owner
    is only what a restarted controller remembers."""
    return network.owner(Address(name, UNTAGGED)) or network.owner(Address(name))


def _macs(network, src, dst, vlan):
    way = network.l3_paths.get(Pair(src, dst, vlan))
    if way and (way.segments or not way.is_whole):
        return [segment[:2] for segment in way.segments] if way.is_whole else None
    owners = [_owner(network, name) for name in (src, dst)]
    return [tuple(host.mac for host in owners)] if all(owners) else None


def known_way(network, request):
    """The ends of each segment as far as the controller can know, or None if it cannot."""
    if request.src.startswith("s"):
        ends = [End(int(name[1:])) for name in (request.src, request.dst)]
        return [tuple(ends)] if all(end.dpid in network.switches for end in ends) else None
    src, dst, vlan = request.src, request.dst, request.match.vlan
    owners = [_owner(network, name) for name in (src, dst)]
    macs = _macs(network, src, dst, vlan)
    if not macs or not all(owners) or owners[0] == owners[1]:
        return None
    is_known_back = request.reverse_rate and Pair(dst, src, vlan) in network.l3_paths
    if is_known_back and _macs(network, dst, src, vlan) != [x[::-1] for x in reversed(macs)]:
        return None
    if not all(mac in network.hosts for segment in macs for mac in segment):
        return None
    return [tuple(End(*network.hosts[mac].port, mac) for mac in segment) for segment in macs]
