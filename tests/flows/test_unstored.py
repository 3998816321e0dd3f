"""No switch hears of a request before the store has it."""

import pytest

from controller.store import StoreError
from mininet_scenarios import three_paths
from simulator.served import Served
from topology.times import format_moment


def test_a_booking_that_is_about_to_start_gets_its_path_only_once_it_is_stored():
    served = Served(three_paths())
    served.run(5)
    commit, before, while_storing = served.store.commit, rules(served), []

    def slowly(*arguments):
        served.threads.sleep(0.3)
        while_storing.append(rules(served) - before)
        commit(*arguments)

    served.store.commit = slowly
    served.api.request_flow("h1", "h2", "50M", start_at=format_moment(served.now + 1)).expect(201)
    served.run(0.3)
    assert while_storing[0] == set()
    assert rules(served) > before


def rules(served):
    """Those that forward by a path's label."""
    held = (rule for x in served.fabric.switches.values() for rule in x.rules.values())
    return {rule for rule in held if {"in_port", "eth_dst"} == dict(rule.match).keys()}


@pytest.mark.parametrize("since", [1, 5])
def test_no_meter_makes_room_for_a_request_that_the_store_has_yet_to_take(since):
    """Meanwhile the meters loosen after a flow that has left, and another flow's host shows a new
    address, for which that flow's rules are derived again."""
    held = []
    for is_requested in (False, True):
        served = Served(three_paths())
        served.api.request_flow("h1", "h2", "50M").expect(201)
        served.api.request_flow("h3", "h4", "1M", id="left").expect(201)
        served.api.remove_flow("left").expect(204)
        served.run(since)
        served.fabric.hosts[0].ips.append("fe80::1")

        def fail(*_, served=served):
            served.wires.announce(served.fabric.hosts[0])
            served.threads.sleep(6)
            held.append(everything(served))
            raise StoreError("There is no quorum.")

        if is_requested:
            served.store.commit = fail
            served.api.request_flow("h3", "h4", "5M").expect(503)
        else:
            with pytest.raises(StoreError):
                served.call(fail)
    assert held[1] ^ held[0] == set()


def everything(served):
    switches = served.fabric.switches.values()
    return {item for x in switches for item in (*x.rules.values(), *x.meters.values())}
