"""A restart in a network whose switches must take turns for their first probes."""

import itertools
from functools import partial

import pytest

from benchmarks.growth.rig import Rig
from controller.discovery import pacing
from controller.discovery.lldp import is_lldp
from controller.engine.inbox import PortStatus
from controller.model.budget import Limits
from controller.model.elements import Port
from controller.model.request import FlowRequest
from controller.rules.pipeline import Pipeline
from controller.runtime.loop import TICK
from controller.runtime.operations import request_flows
from controller.settings import Settings
from simulator.fabric import ip

GRACE = 0.2


@pytest.fixture
def rig():
    return with_flows(Rig(6))


def with_flows(rig):
    pairs = itertools.permutations(rig.edges[::5], 2)
    rig.add([FlowRequest(id=f"{a}-{b}", src=ip(a), dst=ip(b), rate="1M") for a, b in pairs])
    rig.run(3)
    return rig


def restart(rig):
    rig.kill()
    rig.settings = Settings(startup_grace=GRACE)
    rig.start()


def held(rig):
    return {dpid: set(switch.holdings()) for dpid, switch in rig.fabric.switches.items()}


def test_waiting_for_first_probes_does_not_use_up_the_grace(rig, monkeypatch):
    monkeypatch.setattr(pacing, "WINDOW", 1)
    before = held(rig)
    since, began = rig.events.last_id, rig.now
    restart(rig)
    while not rig.engine.settled:
        rig.run(TICK)
        assert held(rig) == before
    assert rig.now - began > 10 * GRACE
    rig.run(3)
    assert not [x for x in rig.events.after(since) if x.type.startswith("flow.")]
    assert held(rig) == before


def test_no_question_for_hosts_goes_out_of_a_port_that_had_a_link(rig):
    """The switches still flood, so each such frame would cross the whole network."""
    restart(rig)
    for line in rig.lines.values():  # the switches introduce themselves, and no step is made
        line.down.pop()()
        line.up.pop()()
    assert rig.engine.network_stage.discovery.relay.ask(bytes(60), None, rig.now)
    sends = (x for x in rig.engine.step(rig.now).outbox.frames if not is_lldp(x.frame))
    asked = {Port(x.dpid, number) for x in sends for number in x.ports}
    assert asked == set(rig.fabric.edge_ports)


def test_a_port_that_had_a_link_may_have_a_host_after_the_restart(rig):
    port = Port(1, 1)
    del rig.fabric.peer[rig.fabric.peer.pop(port)]
    restart(rig)
    rig.run(3)
    assert port not in rig.network.edges  # its cable may only be dead
    host = rig.fabric.add_host(port)
    rig.wires.follow(rig.fabric.hosts[0], host.mac)  # the controller asks for it there too
    rig.run(0.5)
    assert (rig.network.hosts[host.mac].port, port in rig.network.edges) == (port, True)


def test_a_cut_during_long_work_reaches_best_effort_rules_once_and_flows_too(monkeypatch):
    rig = with_flows(Rig(6, Limits(step=300)))
    cut = rig.ledger.flows["1-6"].placement.links[0]
    update, followed = Pipeline.update, []

    def noting(pipeline, changes, *more, **options):
        followed.extend(changes.links)
        return update(pipeline, changes, *more, **options)

    monkeypatch.setattr(Pipeline, "update", noting)
    more = [FlowRequest(id="more", src=ip(3), dst=ip(17), rate="1M")]
    client = rig.threads.start_client(partial(request_flows, rig.leadership, more))

    def cut_in_between():
        rig.loop.wait_until(lambda: rig.engine.rule_stage.is_behind, 1)
        assert rig.engine.rule_stage.is_behind
        rig.fabric.dark.update(cut)
        for port in cut:
            rig.put(PortStatus(port, rig.fabric.state(port)))

    rig.call(cut_in_between)
    assert client.dead
    assert sorted(followed) == sorted([cut, cut.reverse])
    assert cut not in rig.ledger.flows["1-6"].placement.links
