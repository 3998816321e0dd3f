"""What was learned of a link lasts across restarts, in the simulator."""

import pytest

from controller.discovery import link_memory
from controller.model.elements import Link, Port
from controller.runtime import operations
from simulator.fabric import Fabric, M
from simulator.simulation import Simulation
from simulator.switch import Switch
from tests.store.samples import without_history

NEAR, FAR = Port(1, 1), Port(2, 1)
LINK = Link(NEAR, FAR)


@pytest.fixture
def simulation():
    fabric = Fabric()
    for dpid in (1, 2):
        fabric.add_switch(Switch(dpid))
    fabric.add_cable(1, 2, 10 * M)
    simulation = Simulation(fabric)
    simulation.start()
    simulation.run(2)
    yield simulation
    simulation.kill()


def restart(simulation, meanwhile=lambda: None):
    simulation.run(1)
    simulation.kill()
    meanwhile()
    simulation.start()
    simulation.run(2)


def fall_short(simulation):
    simulation.engine.network_stage.discovery.capacities.set_shortfall(LINK, 4 * M, simulation.now)


def states(simulation):
    return [state for _, state in simulation.engine.reports.links()]


def test_a_shortfall_outlasts_a_restart_and_a_cut_until_it_is_forgotten(simulation):
    fall_short(simulation)
    restart(simulation)
    assert simulation.network.capacity[LINK] == 6 * M
    for is_up in (False, True):
        simulation.set_cable(NEAR, is_up=is_up)
        simulation.run(1)
    assert [simulation.network.capacity[x] for x in (LINK, LINK.reverse)] == [6 * M, 10 * M]
    simulation.call(lambda: operations.forget_link(simulation.leadership, FAR))
    assert (simulation.network.capacity[LINK], without_history(simulation.store.records)) == (
        10 * M,
        {},
    )


def test_a_shortfall_ends_when_the_link_is_given_another_capacity(simulation):
    fall_short(simulation)
    for capacity in (8 * M, None):
        simulation.call(lambda x=capacity: operations.set_capacity(simulation.leadership, NEAR, x))
        assert simulation.network.capacity[LINK] == (capacity or 10 * M)


def test_what_was_learned_is_dropped_if_the_ports_are_others(simulation, monkeypatch):
    state = simulation.fabric.state

    def replace_ports():
        monkeypatch.setattr(
            simulation.fabric,
            "state",
            lambda x: state(x)._replace(mac=f"0e:{x.dpid:02}:00:00:00:00"),
        )

    fall_short(simulation)
    restart(simulation, replace_ports)
    assert (simulation.network.capacity[LINK], without_history(simulation.store.records)) == (
        10 * M,
        {},
    )


def test_a_link_is_forgotten_once_it_has_been_down_for_long_whatever_the_restarts(
    simulation, monkeypatch
):
    monkeypatch.setattr(link_memory, "KEPT", 10)
    simulation.set_cable(NEAR, is_up=False)
    restart(simulation)
    restart(simulation)
    assert states(simulation) == ["down", "down"]
    simulation.run(6)
    assert (states(simulation), without_history(simulation.store.records)) == ([], {})


def test_a_link_that_was_mended_meanwhile_is_up_and_has_no_record(simulation):
    simulation.set_cable(NEAR, is_up=False)
    restart(simulation, simulation.fabric.dark.clear)
    assert (states(simulation), without_history(simulation.store.records)) == (["up", "up"], {})
