"""Many hosts on the engine alone: what their events cost, counted in calls, and what rules stay."""

import sys
from dataclasses import replace

import pytest

from benchmarks.controller.hosts import EVENTS, FatTree
from controller.engine import inbox
from controller.rules import directories
from controller.rules.branches import Branches
from controller.rules.items import Rule
from controller.rules.layout import HOSTS, MeterIds, Priority
from controller.rules.sync import Sync
from tests.rules.test_spread import Desk, M

FEW, MANY = 32, 320


@pytest.fixture(scope="module", autouse=True)
def soon_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(directories, "LARGE", 64)
        yield


def filled(count):
    tree = FatTree(4)
    tree.fill(16)  # every port has a host, and the network is large
    tree.changes = 0
    tree.fill(count)
    return tree


@pytest.fixture(scope="module")
def trees():
    return filled(FEW), filled(MANY)


def calls(work, *args):
    """Of Python's functions and of built-in ones, with each turn of a generator."""
    count = 0

    def note(_, event, __):
        nonlocal count
        count += event in ("call", "c_call")

    sys.setprofile(note)
    try:
        work(*args)
    finally:
        sys.setprofile(None)
    return count


def test_a_host_takes_six_rules_however_many_switches_have_hosts(trees):
    assert trees[1].changes == 6 * (MANY - 16)


@pytest.mark.parametrize("event", EVENTS)
def test_a_hosts_event_costs_the_same_beside_ten_times_the_hosts(trees, event):
    few, many = (sum(calls(EVENTS[event], x, mac) for mac in x.some_hosts(8)) for x in trees)
    assert many <= 1.2 * few


def test_refusing_a_host_at_the_limit_costs_the_same_beside_ten_times_the_hosts(trees):
    def refusal(tree):
        hosts = tree.engine.network_stage.discovery.hosts
        port = next(iter(tree.network.edges))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(hosts, "_settings", replace(hosts._settings, max_hosts=1))
            return calls(hosts.learn, "02:00:00:00:00:01", port, tree.now), hosts.refused

    assert refusal(trees[0]) == refusal(trees[1])


def ways_to(tree, mac):
    key = (HOSTS, Priority.KNOWN, (("eth_dst", mac),))
    return {
        dpid for dpid, mirror in tree.engine.rule_stage.sync.shadows.items() if key in mirror.held
    }


def test_a_directory_that_is_drained_hands_its_hosts_to_another_core_switch():
    tree = filled(FEW)
    *_, mac = tree.network.hosts
    [old] = (dpid for dpid in ways_to(tree, mac) if dpid > 16)
    tree.engine.handle(inbox.DrainSet(old, is_drained=True), tree.now)
    tree.rest()
    [new] = (dpid for dpid in ways_to(tree, mac) if dpid > 16)
    assert new != old


def test_a_switch_that_is_held_up_lets_go_of_an_old_link_when_that_is_cut():
    """Its rule would name the link's meter, which is gone, and be rejected for ever."""
    desk = Desk([(1, 3, M), (1, 2, M), (2, 3, M)], [1, 3])
    network, sync = desk.network, Sync(desk.network.is_silent)
    branches = Branches(network, desk.trees, sync, MeterIds(1))
    mac, direct = list(network.hosts)[1], next(iter(desk.cables))
    astray = Rule(2, HOSTS, Priority.KNOWN, (("eth_dst", mac),), None, (("output", 1),))
    for dpid in network.switches:
        sync.connect(dpid, [astray] * (dpid == 2))

    def first_switch_has_a_rule():
        desk.trees.update(changes := network.take_changes())
        sync.want_all(branches.update(changes))
        return astray.key in sync.shadows[1].wanted

    assert first_switch_has_a_rule()
    network.set_drained(direct.src, True)
    assert first_switch_has_a_rule()  # by the direct link, until switch 2 has confirmed its new one
    desk.cut(direct)
    assert not first_switch_has_a_rule()
