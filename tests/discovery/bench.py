"""Discovery on a desk: the real logic, with cables and a clock that a test controls."""

from controller.discovery.discovery import Discovery
from controller.discovery.frame import Frame
from controller.discovery.health import Health
from controller.discovery.outbox import Outbox
from controller.discovery.ports import PortState
from controller.model.elements import Address, Link, Port, Switch
from controller.model.events import Events
from controller.model.network import Network
from controller.settings import Settings

TICK, TICKS_PER_ROUND = 0.05, 20
A, B = Port(1, 1), Port(2, 1)
AB, BA = Link(A, B), Link(B, A)


def port_state(port, *, up=True, speed=0):
    mac = f"0e:00:00:00:{port.dpid:02x}:{port.port:02x}"
    return PortState(f"s{port.dpid}-eth{port.port}", mac, up, speed)


class Bench:
    """Switches 1 and 2, with four ports each, and a cable between their first."""

    def __init__(self, **settings):
        self.now = 1000.0
        self.cables = {A: B, B: A}
        self.mute = set()  # switches that answer no barrier
        self.keep_lldp = set()  # ports at which LLDP does not reach the rules
        self.busy = set()  # links that carry traffic, by the port counters
        self.named = {}  # the addresses that flows name, by MAC
        self.left = []  # the frames that no cable took, each with its port
        self.events, self.network, self._ticks, self._owed = Events(), Network(), 0, []
        settings, network, events = Settings(**settings), self.network, self.events
        self.outbox = Outbox()
        self.health = Health(network, events, self.outbox, settings)
        self.discovery = Discovery(
            network,
            self.health,
            events,
            self.outbox,
            settings,
            (),
            is_busy=self.busy.__contains__,
            named_by_flows=lambda mac: self.named.get(mac, set()),
        )
        for dpid in (1, 2):
            self.health.connected(dpid)
            states = {number: port_state(Port(dpid, number)) for number in range(1, 5)}
            self.discovery.switch_up(Switch(dpid, f"s{dpid}"), states, self.now)
        self.run(1)

    def run(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.now += TICK
            self._ticks += 1
            self.health.tick(TICK, self.now)
            self.discovery.tick(self.now, self.discovery.network.switches)
            if self._ticks % TICKS_PER_ROUND == 0:
                for dpid in (1, 2):
                    self.discovery.links.probe_switch(dpid, TICK * TICKS_PER_ROUND, self.now)
                    self.health.ping(dpid)
            self._exchange()

    def sent_frames(self):
        frames, self.outbox.frames = self.outbox.frames, []
        return frames

    def sent_queries(self):
        queries, self.outbox.queries = self.outbox.queries, []
        return [query for query in queries if query.port in self.discovery.ports.up_since]

    def _exchange(self):
        for dpid, numbers, frame in self.sent_frames():
            for port in (Port(dpid, number) for number in numbers):
                far = self.cables.get(port)
                if far is None:
                    self.left.append((port, frame))
                elif far in self.keep_lldp and frame[12:14] == b"\x88\xcc":
                    continue
                elif not {dpid, far.dpid} & self.mute:
                    self.discovery.lldp_in(frame, far, self.now)
        while self.outbox.pings:
            self._owed.append(self.outbox.pings.pop())
            self.health.barrier_sent(self._owed[-1], self.now)
        for dpid in self._owed:
            if dpid not in self.mute:
                self.health.barrier_answered(dpid, self.now)
        self._owed = [dpid for dpid in self._owed if dpid in self.mute]

    def set_carrier(self, up, *ports):
        for port in ports:
            self.discovery.port_status(port, port_state(port, up=up), self.now)

    def links(self):
        return {link for link in self.network.capacity if link.joins_switches}

    def last_probe(self, port):
        return next(frame for where, frame in reversed(self.left) if where == port)

    def frame(self, mac, claims, to, vlan=0):
        data = f"{mac} {claims} {self.now}".encode()
        return Frame(mac, to, claims and Address(claims, vlan), data, vlan=vlan)

    def speak(self, mac, port, claims=None, to="ff:ff:ff:ff:ff:ff", vlan=0):
        """Have a host send a frame, and return the ports that its frame is sent out of."""
        frame = self.frame(mac, claims, to, vlan)
        self.discovery.frame_in(frame, port, self.now, forwarded=False)
        if self.outbox.resubmits:  # these switches have no rules, so the frame comes straight back
            assert self.outbox.resubmits.pop() == (port, frame.data)
            self.discovery.frame_in(frame, port, self.now, forwarded=False)
        sends = self.sent_frames()
        return sorted(Port(x.dpid, n) for x in sends if x.frame == frame.data for n in x.ports)
