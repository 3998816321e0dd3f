"""No switch hears of a request before the store has it."""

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
