"""Host ports that are trunks of some VLANs only, and that no frame gets past that."""

import itertools
import random

from controller.engine.inbox import VlansSet
from controller.model.vlans import PortVlans
from controller.store.vlan_records import vlans_record
from simulator.wires import BROADCAST
from tests.sequences.floods import NOBODY
from tests.sequences.packets import NOT_IP, packets_of

COMMON, RESTRICTED = (0, 7, 10, 20), (30, 31)
"""Every port carries the VLANs that the rest of the model uses. Only some carry the others."""


class Vlans:
    """A third of the sequences have trunks. Those have their own source of chance, so that they
    leave a seed its story."""

    def __init__(self, world):
        self._world, self._fabric = world, world.fabric
        self._rng = random.Random(hash(world.rng.getstate()[1]) + 2)
        self._turn = itertools.count()
        self._barred = {}  # the VLANs that each port lacks
        has_tables = all(switch.tables > 3 for switch in self._fabric.switches.values())
        self._is_on = self._rng.random() < 1 / 3 and has_tables
        for port in self._fabric.edge_ports if self._is_on else ():
            self._store(port)

    def _store(self, port):
        carried = self._rng.sample(RESTRICTED, self._rng.randint(0, 2))
        self._barred[port] = set(RESTRICTED) - set(carried)
        vlans = PortVlans.of("trunk", trunks=(*COMMON, *carried))
        self._world.store.records.update([vlans_record(port, vlans)])
        return vlans

    def change(self, *, is_at_rest):
        """A trunk gains or loses VLANs, and no flow notices."""
        world = self._world
        if self._is_on and is_at_rest and not world.interruption and self._rng.random() < 0.3:
            port = self._rng.choice(self._fabric.hosts).port
            self._is_on, before = False, dict(world.ledger.flows)
            world.put(VlansSet(port, self._store(port)))
            world.deliver()
            self._is_on = True
            world.seen["trunk changed under a flow"] += bool(before)

    def _journeys(self, src, vlan):
        macs = (BROADCAST, NOBODY, *(host.mac for host in self._fabric.hosts if host is not src))
        headers = [{"eth_src": src.mac, "eth_dst": mac, "eth_type": NOT_IP} for mac in macs]
        for flow in (x for x in self._world.ledger.flows.values() if x.reservation):
            packets = packets_of(flow, self._fabric.hosts)
            headers += [x.header for x in packets if x.header["eth_src"] == src.mac][:1]
        return [self._fabric.trace(x | {"vlan_vid": 0x1000 | vlan}, src.port) for x in headers]

    def check(self):
        """Between any two updates. The senders and the VLANs take turns."""
        if self._is_on:
            turn, hosts = next(self._turn), self._fabric.hosts
            src, vlan = hosts[turn // 2 % len(hosts)], RESTRICTED[turn % 2]
            for journey in self._journeys(src, vlan):
                ports = [src.port] * bool(journey.hops + journey.arrivals)
                ports += [port for port, _ in journey.arrivals]
                assert all(vlan not in self._barred.get(x, ()) for x in ports), (
                    f"VLAN {vlan} leaks: {journey}"
                )

    def check_at_rest(self):
        """A VLAN's frames reach those of its ports that they would in a VLAN that all carry."""
        for src, vlan in itertools.product(self._fabric.hosts, RESTRICTED) if self._is_on else ():
            members = {x for x in self._fabric.edge_ports if vlan not in self._barred.get(x, ())}
            for ours, common in zip(self._journeys(src, vlan), self._journeys(src, 7), strict=True):
                wanted = dict(common.arrivals).keys() & members if src.port in members else set()
                assert dict(ours.arrivals).keys() == wanted, f"VLAN {vlan} misses some: {ours}"
                self._world.seen["frame kept within its VLAN"] += len(common.arrivals) > len(wanted)
