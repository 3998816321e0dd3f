"""What can go wrong in the model, and mending it."""

from functools import partial

from controller.rules.items import Meter, Rule
from simulator.fabric import M
from tests.routing.oracle import links_of
from tests.sequences.random_fabric import SPEEDS

FAULTS = {
    "cut": 3,
    "cut_silently": 1,
    "change_speed": 1,
    "move_host": 1,
    "hand_over_address": 0.4,
    "reroute": 1.5,
    "stop_forwarding": 0.7,
    "disconnect": 1,
    "stall": 1,
    "reboot": 0.7,
    "fill_table": 1,
    "reject": 0.6,
    "tamper": 0.7,
    "flap": 0.4,
    "power_off": 0.6,
    "stop_switch": 1,
}
CONTROL_FAULTS = ["disconnect", "stall", "fill_table", "reject"]
"""The faults that only keep a switch from taking new rules."""
HARMLESS = {"change_speed", *CONTROL_FAULTS}
"""The faults that cost no running flow a packet, unless it has to wait."""


class Faults:
    def __init__(self, world, escort):
        self.world, self.fabric, self.rng = world, world.fabric, world.rng
        self.escort = escort
        self.note = world.note
        self.target = None  # the switch that the next control fault is to hit
        self.standing = []  # each fault that lasts, with what undoes it

    def mend(self):
        if self.standing:
            words, repair = self.standing.pop(self.rng.randrange(len(self.standing)))
            self.note("mended:", *words)
            repair()

    def _break(self, repair, *words):
        self.note(*words)
        self.standing.append((words, repair))

    def busy_port(self):
        """A port on a cable, more likely one that flows use."""
        peers = self.fabric.peer
        busy = sorted(x.src for x in self.world.ledger.reserved if x.src in peers)
        return self.rng.choice([*busy, *busy, *busy, *peers])

    def _switch(self):
        dpid, self.target = self.target, None
        port = self.busy_port()
        return dpid or self.rng.choice([port, self.fabric.peer[port]]).dpid

    def cut(self, port=None):
        cable = [port := port or self.busy_port(), self.fabric.peer[port]]
        self._break(partial(self.world.set_carrier, cable, is_up=True), "cut", *cable)
        flows = self.world.ledger.flows.values()
        hit = [flow for flow in flows if any(link.src in cable for link in links_of(flow))]
        self.escort.keep_only(x.id for x in flows if x not in hit or x.placement.backup)
        self.world.set_carrier(cable, is_up=False)

    def cut_silently(self):
        ports = [port := self.busy_port(), self.fabric.peer[port]][: self.rng.randint(1, 2)]
        self._mute(ports)

    def _mute(self, ports):
        self._break(partial(self.fabric.mute.difference_update, ports), "mute", *ports)
        self.fabric.mute.update(ports)

    def flap(self):
        cable = [port := self.busy_port(), self.fabric.peer[port]]
        self.note("flap", *cable)
        for is_up in [False, True] * 3:
            self.world.set_carrier(cable, is_up=is_up)
            self.world.threads.time += 0.01
            self.world.deliver()

    def change_speed(self, port=None, speed=None):
        port, speed = port or self.busy_port(), speed or self.rng.choice([5 * M, *SPEEDS])
        self.note("speed", port, speed)
        self.fabric.speed[port] = speed
        self.world.report_port(port)

    def move_host(self):
        host = self.rng.choice(self.fabric.hosts)
        old, host.port = host.port, self.rng.choice(self.fabric.edge_ports)
        self.note("host moves", host)
        if self.rng.random() < 0.5:
            self.world.set_carrier([old], is_up=False)
            self.world.set_carrier([old], is_up=True)
        self.world.wires.announce(host)

    def hand_over_address(self):
        giver, taker = self.rng.sample(self.fabric.hosts, 2)
        if giver.ips:
            self.hand_over(giver, taker, 0)

    def hand_over(self, giver, taker, index):
        taker.ips.append(giver.ips.pop(index))
        self.note("address taken by", taker)
        self.world.wires.announce(taker)

    def reroute(self):
        """Hosts and routers choose other gateways, and tell nobody."""
        self.fabric.routers.reroute()
        self.note("routers are now", [[x.mac for x in each] for each in self.fabric.routers.there])

    def stop_forwarding(self):
        routers = self.fabric.routers
        self._break(partial(setattr, routers, "is_forwarding", True), "routers stop forwarding")
        routers.is_forwarding = False

    def plug(self, host, port, is_new=False):
        """Move a host while its old port stays up. The new one may only now get its carrier."""
        host.port = port
        self.note("host fails over", host)
        if is_new:
            self.world.set_carrier([port], is_up=False)
            self.world.set_carrier([port], is_up=True)
        self.world.wires.announce(host)

    def disconnect(self):
        self._disconnect(self._switch())

    def _disconnect(self, dpid):
        world = self.world
        if dpid not in world.cut_off:
            self._break(partial(world.connect, dpid), "disconnect", dpid)
            world.disconnect(dpid)

    def stall(self):
        dpid = self._switch()
        self._break(partial(self.world.stalled.discard, dpid), "stall", dpid)
        self.world.stalled.add(dpid)

    def reboot(self):
        self._reboot(self.busy_port().dpid)

    def _reboot(self, dpid):
        world = self.world
        self.note("reboot", dpid)
        was_connected = dpid not in world.cut_off
        world.disconnect(dpid)
        self.fabric.switches[dpid].clear()
        world.note_tampering(dpid)
        if was_connected:
            world.connect(dpid)

    def power_off(self):
        dpid, peers = self.busy_port().dpid, self.fabric.peer
        cables = [end for cable in peers.items() if cable[0].dpid == dpid for end in cable]
        self._disconnect(dpid)
        self._reboot(dpid)
        self._break(partial(self.world.set_carrier, cables, is_up=True), "no carrier around", dpid)
        self.world.set_carrier(cables, is_up=False)

    def stop_switch(self):
        """Its process ends or freezes, while its cables keep their carrier."""
        dpid, peers = self._switch(), self.fabric.peer
        self.target = dpid
        self.rng.choice([self.disconnect, self.stall])()
        ports = [end for cable in peers.items() if cable[0].dpid == dpid for end in cable]
        self._mute(ports)

    def fill_table(self):
        switch = self.fabric.switches[self._switch()]
        switch.room = len(switch.rules) + self.rng.randint(0, 2)
        self._break(partial(setattr, switch, "room", None), "full", switch.dpid, switch.room)

    def reject(self):
        switch = self.fabric.switches[self._switch()]
        switch.rejects = True
        self._break(partial(setattr, switch, "rejects", False), "rejects", switch.dpid)

    def tamper(self):
        """Somebody deletes and alters entries, and adds one that looks like ours."""
        rng, switch = self.rng, self.fabric.switches[self.busy_port().dpid]
        held = switch.holdings()
        for item in rng.sample(held, min(len(held), 3)):
            altered = isinstance(item, Meter) and rng.random() < 0.5
            switch.apply(item, item._replace(kbps=7) if altered else None)
        switch.apply(None, Rule(switch.dpid, 0, 20, (("eth_dst", "02:00:00:00:00:07"),)))
        self.note("tamper", switch.dpid)
        self.world.note_tampering(switch.dpid)
