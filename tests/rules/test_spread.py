"""Best-effort traffic's trees: even, in proportion, stable, and the same whatever came before."""

import itertools
import random
from collections import Counter

import networkx
import pytest

from controller.model.budget import Limits
from controller.model.elements import Host, Link, Port, Switch, SwitchState
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.rules.trees import Approaches, Trees

M = 10**6


class Desk:
    def __init__(self, cables, homes):
        self.network, self.ledger, self._ports = Network(), Ledger(), Counter()
        self.trees = Trees(self.network, self.ledger, Limits())
        for dpid in sorted({end for cable in cables for end in cable[:2]}):
            self.network.put_switch(Switch(dpid, f"s{dpid}"))
        self.cables = {Link(self._port(a), self._port(b)): rate for a, b, rate in cables}
        for link in self.cables:
            self.plug(link)
        for number, dpid in enumerate(homes, 1):
            self.network.put_host(Host(number.to_bytes(6).hex(":"), self._port(dpid)))

    def _port(self, dpid):
        self._ports[dpid] += 1
        return Port(dpid, self._ports[dpid])

    def plug(self, link):
        for each in (link, link.reverse):
            self.network.put_link(each, self.cables[link], 0)

    def cut(self, link):
        for each in (link, link.reverse):
            self.network.drop_link(each)

    def paths(self):
        """From each switch with hosts, to each host."""
        self.trees.update(self.network.take_changes(), self.ledger.changed_links)
        self.ledger.changed_links.clear()
        while self.trees.can_improve:
            self.trees.tick()
            self.trees.update(self.network.take_changes())
        pairs = itertools.product(self.network.hosts_on, self.network.hosts)
        return {pair: self.trees.path(*pair) for pair in pairs}


def fat_tree(k):
    """Cores are numbered from 1, aggregation switches from 1,000 and edge switches from 2,000."""
    half, cables = range(k // 2), []
    for pod, a, b in itertools.product(range(k), half, half):
        aggregation = 1000 + pod * k + a
        cables += [(2000 + pod * k + b, aggregation, M), (aggregation, 1 + a * k // 2 + b, M)]
    return Desk(cables, [2000 + pod * k + x for pod in range(k) for x in half for _ in half])


@pytest.mark.long
def test_all_to_all_traffic_loads_every_core_of_a_k16_fat_tree_alike():
    desk = fat_tree(16)
    cores = Counter(path[1].dst.dpid for path in desk.paths().values() if len(path) == 4)
    assert len(cores) == 64
    assert max(cores.values()) <= 1.25 * cores.total() / 64
    # With one next hop for all, a host takes 145 rules: 128 at the edge, 16 above, 1 in the core.
    sizes = [len(desk.trees.of(mac)) + 1 for mac in desk.network.hosts]
    assert sum(sizes) / len(sizes) < 1.15 * 145


def test_parallel_links_get_hosts_in_proportion_to_what_they_have_left():
    desk = Desk([(1, 2, 10 * M), (1, 2, 30 * M), (1, 2, 80 * M)], [1] + [2] * 2000)

    def shares():
        taken = Counter(
            path[0].src.port for (dpid, _), path in desk.paths().items() if dpid == 1 and path
        )
        return [taken[port] / 2000 for port in (1, 2, 3)]

    assert shares() == pytest.approx([1 / 12, 3 / 12, 8 / 12], abs=0.03)
    desk.ledger.hold(0, {Link(Port(1, 3), Port(2, 3)): 60 * M})
    assert shares() == pytest.approx([1 / 6, 3 / 6, 2 / 6], abs=0.03)


def test_a_cut_moves_only_what_went_that_way():
    desk = fat_tree(6)
    before, cable = desk.paths(), next(iter(desk.cables))
    desk.cut(cable)
    moved = {pair for pair, path in desk.paths().items() if path != before[pair]}
    assert (
        moved
        == {pair for pair, path in before.items() if {cable, cable.reverse} & {*path}}
        != set()
    )
    desk.plug(cable)
    assert desk.paths() == before


@pytest.mark.parametrize("seed", range(40))
def test_paths_are_shortest_and_do_not_depend_on_what_came_before(seed):
    rng = random.Random(seed)
    cables = [(*rng.sample(range(1, 9), 2), rng.choice([M, 2 * M])) for _ in range(18)]
    homes = rng.choices([cable[0] for cable in cables], k=8)
    desk, down = Desk(cables, homes), set()
    hosts = list(desk.network.hosts.values())
    for _ in range(12):
        for link in rng.sample(list(desk.cables), 2):
            (desk.plug if link in down else desk.cut)(link)
            down ^= {link}
        if (host := rng.choice(hosts)).mac in desk.network.hosts:
            desk.network.drop_host(host.mac)
        else:
            desk.network.put_host(host)
        fresh = Desk(cables, homes)
        for link in down:
            fresh.cut(link)
        for mac in fresh.network.hosts.keys() - desk.network.hosts.keys():
            fresh.network.drop_host(mac)
        paths = desk.paths()
        assert paths == fresh.paths()
        graph = networkx.Graph((x.src.dpid, x.dst.dpid) for x in desk.cables.keys() - down)
        graph.add_nodes_from(desk.network.switches)
        hops = dict(networkx.all_pairs_shortest_path_length(graph))
        for (dpid, mac), path in paths.items():
            shortest = hops[dpid].get(desk.network.hosts[mac].port.dpid)
            assert (None if path is None else len(path)) == shortest


def test_trees_leave_a_cut_link_at_once_even_after_a_step_that_raised(monkeypatch):
    desk = Desk([(1, 2, M), (1, 2, M)], [1, 2])
    [link] = desk.paths()[1, mac := "00:00:00:00:00:02"]
    desk.cut(link)
    desk.trees._budget, changes = 0, desk.network.take_changes()
    with monkeypatch.context() as patch:
        patch.setattr(Approaches, "rechoose", lambda _: 1 / 0)
        for _ in range(2):  # once for each root
            with pytest.raises(ZeroDivisionError):
                desk.trees.update(changes)
    desk.trees.update(changes)
    assert link not in desk.trees.path(1, mac)


def test_a_switch_that_was_silent_follows_what_its_links_have_left_when_it_is_back():
    def paths(*, is_silent):
        desk = Desk([(1, 2, M), (1, 2, M)], [1, *[2] * 8])
        before = desk.paths()
        desk.network.set_state(1, SwitchState.STALLED if is_silent else SwitchState.UP)
        desk.ledger.hold(0, {next(iter(desk.cables)): M})
        assert (desk.paths() == before) == is_silent
        desk.network.set_state(1, SwitchState.UP)
        return desk.paths()

    assert paths(is_silent=True) == paths(is_silent=False)
