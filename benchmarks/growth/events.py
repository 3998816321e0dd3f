"""The kinds of flow, and the events. Each event prepares a rig, and returns the part to measure.

The n flows, the *crowd*, all run between the same two hosts. That is the worst case for every
index by link, switch or host. A *lone* flow runs between two others, within one pod.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from benchmarks.growth.rig import SPEED, Rig
from controller.engine import inbox
from controller.flows.repair import SEARCHES_PER_TICK
from controller.model.elements import Link
from controller.model.request import FlowChange, FlowRequest
from controller.runtime.loop import TICK
from controller.runtime.operations import change_flow, remove_flow, request_flows
from simulator.fabric import ip
from topology.times import format_moment

SENDER, RECEIVER, LONE_SENDER, LONE_RECEIVER = 1, 8, 3, 4
RATE = 10_000
CORE = 17  # the first core switch of a fat tree with four pods

Action = Callable[[], object]


def _in_turn(*actions: Action) -> Action:
    return lambda: [action() for action in actions]


def _subnets(number: int) -> dict[str, Any]:
    subnet = f"172.{16 + (number >> 8)}.{number & 255}.0/24"
    return {"match": {"src_prefix": subnet, "dst_prefix": "192.168.0.0/16"}}


KINDS: dict[str, Callable[[int], dict[str, Any]]] = {
    "ports": lambda _: {},
    "subnets": _subnets,
    "two-way": lambda _: {"reverse_rate": RATE},
    "protected": lambda _: {"protect": True},
    "leased": lambda number: {"duration_s": 1000 + number},
    "latency": lambda _: {"metric": "latency"},
    "via": lambda _: {"via": [f"s{CORE}"]},
}


@dataclass
class Scene:
    rig: Rig
    kind: str
    n: int

    def __post_init__(self) -> None:
        """Or the first request would wait for that."""
        is_measured = self.rig.network.is_measured
        self.rig.run_until(partial(is_measured, latencies=self.kind == "latency"))

    def flow(self, number: int, **fields: Any) -> FlowRequest:
        ends = {"id": f"f{number}", "src": ip(SENDER), "dst": ip(RECEIVER), "rate": RATE}
        match = {"match": {"proto": "udp", "dst_port": 1 + number}}
        return FlowRequest.model_validate(ends | match | KINDS[self.kind](number) | fields)

    def crowd(self, first: int = 0, **fields: Any) -> list[FlowRequest]:
        return [self.flow(first + number, **fields) for number in range(self.n)]

    def gather(self, **fields: Any) -> None:
        """The first goes alone. A large batch is decided on a snapshot, and would leave the running
        router's caches colder than a small one."""
        first, *others = self.crowd(**fields)
        self.rig.add([first])
        self.rig.add(others)
        self.rig.run(TICK)

    def fill(self) -> None:
        """Leave the sender's port just the room that the crowd takes."""
        self.narrow(self.n * RATE)
        self.gather()

    def narrow(self, capacity: int) -> None:
        self.rig.put(inbox.CapacitySet(self.rig.host_port(SENDER), capacity))
        self.rig.run(TICK)

    def lone_link(self) -> Link:
        """Gather the crowd, and add the lone flow."""
        self.gather()
        lone = {"id": "lone", "src": ip(LONE_SENDER), "dst": ip(LONE_RECEIVER), "rate": RATE}
        self.rig.add([FlowRequest.model_validate(lone)])
        return self.link_of("lone")

    def link_of(self, flow_id: str, number: int = 0) -> Link:
        placement = self.rig.ledger.flows[flow_id].placement
        assert placement
        return placement.links[number]

    def then_settle(self, *actions: Action) -> Action:
        return _in_turn(*actions, self.rig.commit)

    def rehearse(self, requests: list[FlowRequest]) -> Action:
        return self.operate(request_flows, requests, dry_run=True)

    def operate(self, operation: Callable[..., object], *arguments: Any, **options: Any) -> Action:
        rig = self.rig
        return partial(rig.call, partial(operation, rig.leadership, *arguments, **options))

    def later(self, seconds: float) -> str:
        return format_moment(self.rig.now + seconds)


# Events that touch one flow, host, switch or link.


def request(scene: Scene) -> Action:
    scene.gather()
    return partial(scene.rig.add, [scene.flow(scene.n)])


def change(scene: Scene) -> Action:
    scene.gather()
    faster = FlowChange.model_validate({"rate": 2 * RATE})
    return scene.operate(change_flow, "f0", faster)


def removal(scene: Scene) -> Action:
    scene.gather()
    return scene.operate(remove_flow, "f0")


def dry_run_beside_waiting_flows(scene: Scene) -> Action:
    scene.gather()
    scene.narrow(RATE)
    return scene.rehearse([scene.flow(scene.n, priority=1)])


def refusal(scene: Scene) -> Action:
    scene.fill()
    return scene.rehearse([scene.flow(scene.n)])


def later_displacement(scene: Scene) -> Action:
    first_displacement(scene)()
    return partial(scene.rig.add, [scene.flow(scene.n + 1, priority=1)])


def booking(scene: Scene) -> Action:
    scene.gather()
    return partial(scene.rig.add, [scene.flow(scene.n, start_at=scene.later(60))])


def cut(scene: Scene) -> Action:
    return scene.then_settle(partial(scene.rig.set_cable, scene.lone_link().src, is_up=False))


def disconnection(scene: Scene) -> Action:
    rig, dpid = scene.rig, scene.lone_link().dst.dpid
    leave = scene.then_settle(partial(rig.disconnect, dpid))
    return scene.then_settle(leave, partial(rig.connect, dpid))


def new_host(scene: Scene) -> Action:
    scene.gather()
    rig = scene.rig
    host = rig.fabric.add_host(rig.host_port(SENDER, is_free=True))
    return scene.then_settle(partial(rig.wires.announce, host))


def host_move(scene: Scene) -> Action:
    scene.lone_link()
    return _move(scene, LONE_RECEIVER, LONE_RECEIVER + 1)


def _move(scene: Scene, host: int, edge: int) -> Action:
    rig = scene.rig
    unplug = scene.then_settle(partial(rig.set_cable, rig.host_port(host), is_up=False))
    (moved := rig.fabric.hosts[host - 1]).port = rig.host_port(edge, is_free=True)
    return scene.then_settle(unplug, partial(rig.wires.announce, moved))


def tick(scene: Scene) -> Action:
    """Once the flows have been reviewed, of which a tick does a fixed number."""
    scene.gather()
    rig = scene.rig
    rig.run(7 + 2 * TICK * scene.n / SEARCHES_PER_TICK)
    return partial(rig.call, partial(rig.engine.step, rig.now, is_tick=True))


# Events that touch all n flows.


def batch(scene: Scene) -> Action:
    return partial(scene.rig.add, scene.crowd())


def dry_run_of_a_batch(scene: Scene) -> Action:
    return scene.rehearse(scene.crowd())


def batch_that_is_refused(scene: Scene) -> Action:
    scene.fill()
    return scene.rehearse(scene.crowd(scene.n))


def first_displacement(scene: Scene) -> Action:
    """It ranks the flows on its links, for all later ones."""
    scene.fill()
    return partial(scene.rig.add, [scene.flow(scene.n, priority=1)])


def batch_that_displaces(scene: Scene) -> Action:
    scene.fill()
    return partial(scene.rig.add, scene.crowd(scene.n, priority=1))


def stall_during_a_batch(scene: Scene) -> Action:
    scene.rig.stalled.add(RECEIVER)
    return scene.operate(request_flows, scene.crowd())


def cut_under_all(scene: Scene) -> Action:
    scene.gather()
    return scene.then_settle(partial(scene.rig.set_cable, scene.link_of("f0").src, is_up=False))


def link_that_shrinks(scene: Scene) -> Action:
    scene.gather()
    rig, port = scene.rig, scene.link_of("f0").src
    return scene.then_settle(partial(rig.put, inbox.CapacitySet(port, RATE)))


def drain(scene: Scene) -> Action:
    scene.gather()
    rig, port = scene.rig, scene.link_of("f0").src
    return scene.then_settle(partial(rig.put, inbox.DrainSet(port, is_drained=True)))


def move_of_their_host(scene: Scene) -> Action:
    scene.gather()
    return _move(scene, RECEIVER, RECEIVER - 2)


def reboot_of_their_switch(scene: Scene) -> Action:
    scene.gather()
    rig = scene.rig
    rig.disconnect(SENDER)
    rig.deliver()
    rig.fabric.switches[SENDER].clear()
    return scene.then_settle(partial(rig.connect, SENDER))


def audit(scene: Scene) -> Action:
    scene.gather()
    rig = scene.rig
    found = [item._replace() for item in rig.list_holdings(SENDER)]
    rig.put(inbox.AuditBegun(SENDER))
    return scene.then_settle(partial(rig.put, inbox.AuditDone(SENDER, found)))


def bookings_that_start_and_end(scene: Scene) -> Action:
    """Not while the new links become stable, which would make the later searches longer."""
    scene.rig.run(2)
    scene.gather(start_at=scene.later(1), duration_s=1)
    return partial(scene.rig.run, 4)


def round_of_polls(scene: Scene) -> Action:
    scene.gather()
    scene.rig.loads[scene.rig.host_port(SENDER)] = SPEED / 2
    return partial(scene.rig.run, 3)


def rounds_of_steering(scene: Scene) -> Action:
    """Every host sends to one in another pod, so some of them collide."""
    scene.gather()
    rig = scene.rig
    for host in rig.edges:
        other = 1 + (host + 3) % len(rig.edges)
        rig.talks[host, other] = rig.loads[rig.host_port(host)] = SPEED / 2
    return partial(rig.run, 6)


Event = Callable[[Scene], Action]
FOR_ONE: list[Event] = [
    request,
    change,
    removal,
    dry_run_beside_waiting_flows,
    refusal,
    later_displacement,
    booking,
    cut,
    disconnection,
    new_host,
    host_move,
    tick,
]
FOR_ALL: list[Event] = [
    batch,
    dry_run_of_a_batch,
    batch_that_is_refused,
    first_displacement,
    batch_that_displaces,
    stall_during_a_batch,
    cut_under_all,
    link_that_shrinks,
    drain,
    move_of_their_host,
    reboot_of_their_switch,
    audit,
    bookings_that_start_and_end,
    round_of_polls,
    rounds_of_steering,
]
