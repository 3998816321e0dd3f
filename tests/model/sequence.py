"""One seeded sequence of requests and faults, inspected whenever it comes to rest."""

import random
from functools import partial

from controller import operations
from controller.flows.request import FlowChange, FlowRequest
from controller.openflow.items import Meter, Rule
from controller.problems import Problem
from controller.records import read_records
from tests.flows.oracle import load_of
from tests.model.fabric import SPEEDS, M
from tests.model.invariants import Escort, Inspection, knows, misunderstood
from tests.model.world import Killed, World

RATES = [x * M for x in (1, 2, 4, 5, 5, 6, 10, 10, 15, 30)] + [3_333_333]
MATCHES = [
    {},
    {},
    {"proto": "udp"},
    {"proto": "icmp"},
    {"proto": "tcp", "dst_port": 80},
    {"proto": "udp", "src_port": 53},
    *({"proto": "udp", "dst_port": port} for port in (1, 2, 3)),
    {"proto": "udp", "src_port": 53, "dst_port": 1},
]
PREFIXES = {
    0: [{"src_prefix": "10.1.0.0/16", "dst_prefix": "10.2.0.0/16"}, {"dst_prefix": "10.2.3.0/24"}],
    1: [{"src_prefix": "fd01::/32", "dst_prefix": "fd02::/32"}, {"dst_prefix": "fd02:0:3::/48"}],
}
PLANNED = {
    "request": 8,
    "change": 4,
    "remove": 2,
    "drain": 2,
    "override": 2,
    "send": 1.5,
    "restart": 1.5,
    "mend": 3,
}
FAULTS = {
    "cut": 3,
    "cut_silently": 1,
    "change_speed": 1,
    "move_host": 1,
    "hand_over_address": 0.4,
    "disconnect": 1,
    "stall": 1,
    "reboot": 0.7,
    "fill_table": 1,
    "tamper": 0.7,
}
HARMLESS = {"change_speed", "disconnect", "stall", "fill_table"}
"""The faults that cost no running flow a packet, unless it has to wait."""
LONG_TICK = 6.0
"""Longer than the hold-down, the linger and every retry."""


class Sequence:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.world = world = World(self.rng)
        self.fabric = world.fabric
        self.escort = Escort(world)
        world.after_changes = self.escort.check
        self.promised = {}  # each acknowledged flow's request
        self.in_doubt = set()  # flows whose last operation got no answer
        self.drained = set()
        self._repairs = []  # what undoes each fault that still stands
        self._count = 0
        self._at_rest = False  # and with every switch in order

    def run(self, steps):
        rng, world = self.rng, self.world
        with world.running():
            world.start()
            self.rest()
            for _ in range(rng.randint(1, 3)):
                self.request()
            self.rest()
            menu = PLANNED | FAULTS
            for name in rng.choices(list(menu), list(menu.values()), k=steps):
                self._step(name)
            while self._repairs:
                self.mend()
            self.rest()

    def note(self, *words):
        self.world.events.add(self.world.now, "test", "* " + " ".join(map(str, words)))

    def _step(self, name):
        """Now and then something else happens in the middle, or straight afterwards."""
        rng, world = self.rng, self.world
        if rng.random() < 0.25:
            mishap = rng.choice(["die", "die", "die", "audit", *rng.sample(list(FAULTS), 3)])
            world.interruption = (rng.choice([0, 0, 1, 2, 3, 5, 8]), partial(self._do, mishap))
        try:
            self._do(name)
            world.term.drive()
            if rng.random() < 0.25:
                world.deliver(rng.randint(0, 12))
                world.tick(rng.choice([0.0, 0.06, 0.3, 1.0]))
                return
            self.rest()
        except Killed:
            world.start()
            self.rest()
        finally:
            world.interruption = None

    def _do(self, name):
        if name in FAULTS and name not in HARMLESS and not (name == "cut" and self._at_rest):
            self.escort.keep_only(())
        self._at_rest = False
        self.world.seen[name] += 1
        getattr(self, name)()

    def rest(self):
        world = self.world
        calm, last = 0, None
        for number in range(100):
            world.deliver()
            if world.engine.settled:
                for host in self.fabric.hosts:
                    if not knows(world.engine.network, host):
                        world.announce(host)
                for dpid in sorted(world.tampered):
                    world.audit(dpid)
                world.deliver()
            wrong = misunderstood(world)
            state = (world.events.last_id, world.changes_applied)
            # A full switch is offered its rules again and again.
            is_full = any(switch.room is not None for switch in self.fabric.switches.values())
            calm = calm + 1 if not wrong and (state == last or is_full) else 0
            last = state
            if calm < (4 if is_full else 2):
                world.tick(1.0 if number == 0 else LONG_TICK if world.engine.settled else 0.3)
            elif world.engine.unsaved:
                world.tick(0.25)
            else:
                break
        else:
            raise AssertionError(f"it never comes to rest; wrong: {wrong}")
        world.interruption = None
        self._promises_are_kept()
        inspection = Inspection(world)
        world.suspect &= inspection.silent | inspection.full
        inspection.run()
        self._at_rest = not inspection.silent and not inspection.full
        if self._at_rest:
            self.escort.watch(inspection.delivered)
        world.seen["inspection"] += 1

    def _promises_are_kept(self):
        engine = self.world.engine
        held = {key: flow.request for key, flow in engine.ledger.flows.items()}
        for key in held.keys() | self.promised.keys():
            expired = key not in held and self.promised[key].duration_s
            if key not in self.in_doubt and not expired:
                assert held.get(key) == self.promised.get(key), f"{key} is not as acknowledged"
        self.promised, self.in_doubt = held, set()
        assert engine.network.drained == self.drained

    # What users do.

    def _operate(self, operation, *args, about=(), **keywords):
        """Return the answer, or None for a refusal. Sometimes the store fails."""
        world, self._at_rest = self.world, False
        world.term.wait_until_settled()
        world.store.full = self.rng.random() < 0.05
        self.note(
            operation.__name__, *map(_brief, args), keywords, "(disk full)" * world.store.full
        )
        doubted, self.in_doubt = self.in_doubt, self.in_doubt | set(about)
        world.seen[
            "operation with a table"
            if world.engine.router.current_table()
            else "operation without a table"
        ] += 1
        try:
            answer = operation(world.term, *args, **keywords) or True
        except Problem as problem:
            self._refused(problem)
            answer = None
        finally:
            world.store.full = False
        self.in_doubt = doubted
        return answer

    def _refused(self, problem):
        self.note("refused:", problem.code, problem)
        self.world.seen[f"refused: {problem.code}"] += 1

    def _maybe(self, chance, **choices):
        rng = self.rng
        return {name: rng.choice(x) for name, x in choices.items() if rng.random() < chance}

    def _options(self):
        near, far = self.rng.choice(list(self.fabric.peer.items()))
        parts = [f"s{near.dpid}", f"s{near.dpid}:{near.port}", f"s{near.dpid}-s{far.dpid}"]
        return {
            **self._maybe(0.3, reverse_rate=RATES[:6], priority=[-1, 1, 1, 2], protect=[True]),
            **self._maybe(0.1, max_hops=[1, 2, 3], avoid=[[part] for part in parts]),
            **self._maybe(0.1, metric=["latency"], max_latency_ms=[2, 4, 7], duration_s=[20, 90]),
        }

    def _rate(self):
        if self.rng.random() < 0.2:
            return {"rate": "auto", "min_rate": self.rng.choice([M, 2 * M]), "max_rate": 40 * M}
        return {"rate": self.rng.choice(RATES)}

    def _ends(self):
        rng, kind = self.rng, self.rng.random()
        hosts = rng.sample(self.fabric.hosts[: rng.choice([2, 4])], 2)
        if kind < 0.2:
            dpids = [host.port.dpid for host in hosts]
            src, dst = dpids if kind < 0.12 else rng.sample(list(self.fabric.switches), 2)
            return {"src": f"s{src}", "dst": f"s{dst}"}
        version, match = rng.choice([0, 0, 1]), rng.choice(MATCHES)
        if rng.random() < 0.15:
            match = match | rng.choice(PREFIXES[version])
        numbers = [host.mac[-1] for host in hosts]
        src, dst = (
            host.mac if kind < 0.4 else f"fd00::{n}" if version else f"10.0.0.{n}"
            for host, n in zip(hosts, numbers, strict=True)
        )
        return {"src": src, "dst": dst, "match": match}

    def request(self):
        rng, requests = self.rng, []
        for _ in range(rng.choice([1, 1, 2, 3])):
            self._count += 1
            fields = {"id": f"f{self._count}", **self._ends(), **self._rate(), **self._options()}
            requests.append(FlowRequest(**fields))
        how = {"atomic": rng.random() < 0.15, "dry_run": rng.random() < 0.1}
        ids = [request.id for request in requests]
        outcomes = self._operate(operations.request_flows, requests, about=ids, **how)
        for request, outcome in zip(requests, outcomes or (), strict=bool(outcomes)):
            if isinstance(outcome, Problem):
                self._refused(outcome)
            elif how["dry_run"]:
                self.world.seen["dry run that would displace"] += bool(outcome.displaced)
            else:
                self.promised[request.id] = request

    def _some_flow(self, condition=lambda request: True):
        flows = self.world.engine.ledger.flows
        fitting = sorted(key for key, flow in flows.items() if condition(flow.request))
        return self.rng.choice(fitting) if fitting else None

    def change(self):
        if flow_id := self._some_flow():
            fields = self._options() | (self._rate() if self.rng.random() < 0.7 else {})
            fields |= self._maybe(0.1, protect=[False], reverse_rate=[None], avoid=[None])
            if "reverse_rate" in fields and not fields["reverse_rate"]:
                self.escort.release(flow_id)
            dry_run = self.rng.random() < 0.1
            change = FlowChange(**fields)
            answer = self._operate(
                operations.change_flow, flow_id, change, about=[flow_id], dry_run=dry_run
            )
            if answer and not dry_run:
                self.promised[flow_id] = answer.flow.request
                assert all(
                    getattr(answer.flow.request, x) == getattr(change, x)
                    for x in fields
                    if fields[x]
                )

    def remove(self):
        if flow_id := self._some_flow():
            self.escort.release(flow_id)
            if self._operate(operations.remove_flow, flow_id, about=[flow_id]):
                self.promised.pop(flow_id, None)

    def _configure(self, operation, *args):
        """Whether or not the operation is answered, what the store holds is what counts."""
        try:
            self._operate(operation, *args)
        finally:
            saved = read_records(self.world.store.load())
            self.drained, self.fabric.overrides = saved.drained, saved.overrides

    def drain(self):
        rng, port = self.rng, self._busy_port()
        if self.drained and rng.random() < 0.5:
            self._configure(
                operations.set_drained, rng.choice(sorted(self.drained, key=str)), False
            )
        else:
            self._configure(operations.set_drained, rng.choice([port, port, port.dpid]), True)

    def override(self):
        rng = self.rng
        port = rng.choice(
            [self._busy_port(), self._busy_port(), rng.choice(self.fabric.edge_ports)]
        )
        self._configure(operations.set_capacity, port, rng.choice([None, 3 * M, 8 * M, 60 * M]))

    def send(self):
        """An auto flow's source changes its pace for long enough to be measured."""
        world = self.world
        if flow_id := self._some_flow(lambda request: request.rate == "auto"):
            for rate in self.rng.sample([M // 2, 7 * M, 14 * M, 35 * M], 2):
                self.note(flow_id, "sends", rate)
                world.demand = {flow_id: rate}
                try:
                    for _ in range(18):
                        world.tick(0.25)
                        world.deliver()
                finally:
                    world.demand = {}

    def restart(self):
        self.die()

    def die(self):
        self.note("the controller is killed")
        self.world.seen["killed in mid-install"] += bool(self.world.engine.sync.unconfirmed)
        self.world.seen["killed before an answer"] += bool(self.in_doubt)
        self.world.kill()
        raise Killed

    def audit(self):
        for dpid in self.fabric.switches:
            self.world.audit(dpid)

    # What goes wrong.

    def mend(self):
        if self._repairs:
            words, repair = self._repairs.pop(self.rng.randrange(len(self._repairs)))
            self.note("mended:", *words)
            repair()

    def _break(self, repair, *words):
        self.note(*words)
        self._repairs.append((words, repair))

    def _busy_port(self):
        """A port on a cable, more likely one that flows use."""
        peers = self.fabric.peer
        busy = sorted(x.src for x in self.world.engine.ledger.reserved if x.src in peers)
        return self.rng.choice([*busy, *busy, *busy, *peers])

    def _set_carrier(self, ports, *, up):
        (self.fabric.dark.difference_update if up else self.fabric.dark.update)(ports)
        for port in ports:
            self.world.report_port(port)

    def cut(self):
        cable = [port := self._busy_port(), self.fabric.peer[port]]
        self._break(partial(self._set_carrier, cable, up=True), "cut", *cable)
        flows = self.world.engine.ledger.flows.values()
        hit = [flow for flow in flows if any(link.src in cable for link in load_of(flow))]
        self.escort.keep_only(x.id for x in flows if x not in hit or x.placement.backup)
        self._set_carrier(cable, up=False)

    def cut_silently(self):
        ports = [port := self._busy_port(), self.fabric.peer[port]][: self.rng.randint(1, 2)]
        self._break(partial(self.fabric.mute.difference_update, ports), "mute", *ports)
        self.fabric.mute.update(ports)

    def change_speed(self):
        port, speed = self._busy_port(), self.rng.choice([5 * M, *SPEEDS])
        self.note("speed", port, speed)
        self.fabric.speed[port] = speed
        self.world.report_port(port)

    def move_host(self):
        host = self.rng.choice(self.fabric.hosts)
        old, host.port = host.port, self.rng.choice(self.fabric.edge_ports)
        self.note("host moves", host)
        if self.rng.random() < 0.5:
            self._set_carrier([old], up=False)
            self._set_carrier([old], up=True)
        self.world.announce(host)

    def hand_over_address(self):
        giver, taker = self.rng.sample(self.fabric.hosts, 2)
        if giver.ips:
            taker.ips.append(giver.ips.pop(0))
            self.note("address taken by", taker)
            self.world.announce(taker)

    def disconnect(self):
        world, dpid = self.world, self._busy_port().dpid
        if dpid not in world.cut_off:
            self._break(partial(world.connect, dpid), "disconnect", dpid)
            world.disconnect(dpid)

    def stall(self):
        dpid = self._busy_port().dpid
        self._break(partial(self.world.stalled.discard, dpid), "stall", dpid)
        self.world.stalled.add(dpid)

    def reboot(self):
        world, dpid = self.world, self._busy_port().dpid
        self.note("reboot", dpid)
        was_connected = dpid not in world.cut_off
        world.disconnect(dpid)
        self.fabric.switches[dpid].clear()
        world.note_tampering(dpid)
        if was_connected:
            world.connect(dpid)

    def fill_table(self):
        switch = self.fabric.switches[self._busy_port().dpid]
        switch.room = len(switch.rules) + self.rng.randint(0, 2)
        self._break(partial(setattr, switch, "room", None), "full", switch.dpid, switch.room)

    def tamper(self):
        """Somebody deletes and alters entries, and adds one that looks like ours."""
        rng, switch = self.rng, self.fabric.switches[self._busy_port().dpid]
        held = switch.holdings()
        for item in rng.sample(held, min(len(held), 3)):
            altered = isinstance(item, Meter) and rng.random() < 0.5
            switch.apply(item, item._replace(kbps=7) if altered else None)
        switch.apply(None, Rule(switch.dpid, 0, 20, (("eth_dst", "02:00:00:00:00:07"),)))
        self.note("tamper", switch.dpid)
        self.world.note_tampering(switch.dpid)


def _brief(value):
    if isinstance(value, list):
        return [_brief(each) for each in value]
    return value.model_dump(exclude_unset=True) if hasattr(value, "model_dump") else value
