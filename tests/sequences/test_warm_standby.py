"""Seeded sequences in which a standby follows every commit, and takes over again and again.

Each time its engine must equal one started cold from the same store. The sequence then goes on with
it, under all the checks of ``test_sequences.py``. ``FITROUTE_TAKEOVERS=300`` runs more seeds.
"""

import itertools
import os
import random
from collections import Counter
from dataclasses import replace
from functools import partial
from unittest import mock

import pytest

from controller.engine.inbox import SwitchesExpected
from controller.engine.startup import QUIET
from controller.flows.suspension import Suspension
from controller.model.elements import FEWEST_FLOOD_TABLES
from controller.model.events import Events
from controller.model.request import FlowRequest
from controller.rules.pipeline import hosts_in
from controller.rules.tunnels import with_meters_in_ingress
from controller.runtime.operations import request_flows
from controller.runtime.standby import Standby
from tests.long import long
from tests.sequences.sequence import Sequence

SEEDS = int(os.environ.get("FITROUTE_TAKEOVERS", 12))


def state_of(engine):
    """All that the stored records leave in an engine."""
    ledger, network, installs = (
        engine.flows.ledger,
        engine.flows.network,
        engine.rule_stage.installs,
    )
    shadows = engine.rule_stage.sync.shadows.values()
    indexes = ("reserved", "on_link", "booked_on", "named_by", "at_end", "pairs", "by_meter_index")
    return {
        "flows": list(ledger.flows.items()),
        **{name: getattr(ledger, name) for name in (*indexes, "waiting", "timed", "priorities")},
        "windows": (ledger.starts.times, ledger.ends.times),
        "peaks": {
            (link, flow.id): ledger.peak(link, flow.window)
            for flow in ledger.flows.values()
            for link in ledger.needs(flow.id)
        },
        "claims": ledger.claims._groups,
        "meter_indexes": (
            ledger.meter_indexes._holders,
            ledger.meter_indexes.lowest_free(),
        ),
        "installed": (ledger.installed, ledger.installed_load()),
        "installs": installs._installs,
        "jobs": engine.rule_stage.sync._jobs,
        "rules": {x.dpid: (x.wanted, x._holders) for x in shadows if x.wanted},
        "to send": [key for x in shadows for key in x.dirty],
        "network": (network.drained, network.l3_paths, network.host_names.by_address),
        "discovery": (
            engine.network_stage.discovery.ports.overrides,
            engine.network_stage.discovery.vlans.stored,
            engine.network_stage.discovery.hosts.remembered,
        ),
        "start": (
            engine.settled,
            engine.network_stage.startup._awaited,
            engine.network_stage.startup.addresses,
        ),
        "unsaved": engine.unsaved.flow_ids,
    }


class Takeovers(Sequence):
    def __init__(self, seed):
        super().__init__(seed)
        self._chance = random.Random(f"watch {seed}")
        self._standby, self._unseen = None, []
        self._least_lag = seed % 2
        world = self.world
        commit, start = world.store.commit, world.start

        def commit_and_tell(changes, pause=None):
            commit(changes)
            self._tell(changes)

        def take_over():
            start(self._hand_over())
            self._compare()
            world.inbox.put(SwitchesExpected(self.fabric.switches.keys() - world.cut_off))

        world.store.commit, world.start = commit_and_tell, take_over

    def _tell(self, changes):
        """The watch lags, shows a commit in parts and in any order, and may show junk first."""
        chance = self._chance
        parts = chance.sample(sorted(changes.items()), len(changes))
        self._unseen += [(key, "{") for key, _ in parts if chance.random() < 0.1] + parts
        while len(self._unseen) > self._least_lag and chance.random() < 0.9:
            self._standby.take(dict([self._unseen.pop(0)]))

    def _hand_over(self):
        warm, self._standby = self._standby, Standby(self.world.new_engine())
        self.world.seen["behind at a takeover"] += bool(self._unseen)
        self._unseen = []
        self._standby.take(self.world.store.load())
        return warm

    def _compare(self):
        world = self.world
        cold = Standby(world.new_engine(Events())).take_over(world.store)
        assert state_of(world.engine) == state_of(cold)
        assert world.ledger.next_serial >= cold.flows.ledger.next_serial
        world.seen["flows presumed"] += len(world.engine.rule_stage.warm_restart.presumed)

    def _step(self, name):
        super()._step(name)
        if self._chance.random() < 0.4:
            self._do("restart")
            self.rest()


@pytest.mark.parametrize("seeds", [3, long(SEEDS)])
def test_a_warm_engine_equals_a_cold_one_and_keeps_every_promise(seeds):
    seen = Counter()
    for seed in range(seeds):
        print("seed", seed)
        (sequence := Takeovers(seed)).run(6)
        seen += sequence.world.seen
    assert seen["flows presumed"]
    assert seen["behind at a takeover"]


def is_plain(sequence):
    """Whether its switches have every feature, and some have no host."""
    switches, hosts = sequence.fabric.switches.values(), sequence.fabric.hosts
    has_features = all(x.max_meter > 2**16 and x.tables >= FEWEST_FLOOD_TABLES for x in switches)
    return has_features and len(switches) > len(hosts) and not any(x.is_router for x in hosts)


@pytest.fixture
def calm():
    """A network at rest, with two flows between hosts."""
    sequence = next(filter(is_plain, map(Takeovers, itertools.count())))
    world = sequence.world
    for switch in world.fabric.switches.values():
        switch.has_extensions = True  # flows' rules are presumed to have ``set_queue``
    with world.running():
        world.start()
        sequence.rest()
        src, dst = sorted(world.network.hosts)[:2]
        for port in (1, 2):
            fields = {"src": src, "dst": dst, "match": {"proto": "udp", "dst_port": port}}
            requests = [FlowRequest(id=f"f{port}", rate=1000, **fields)]
            world.threads.start_client(partial(request_flows, world.leadership, requests))
            world.deliver()
        assert all(world.engine.reports.is_at_rest(world.ledger.flows[x]) for x in ("f1", "f2"))
        yield world


def take_over(world):
    """The flows whose rules are derived before the new leader is at rest, and the time it took."""
    world.kill()
    world.start()
    installs, started = world.engine.rule_stage.installs, world.now
    with mock.patch.object(installs, "_rules_of", wraps=installs._rules_of) as derive:
        while not all(map(world.engine.reports.is_at_rest, world.ledger.flows.values())):
            assert world.now < started + 10
            world.deliver()
            world.tick(0.05)
    meter_indexes = {call.args[0].meter_index for call in derive.call_args_list}
    return {
        world.ledger.by_meter_index[meter_index].id for meter_index in meter_indexes
    }, world.now - started


def test_a_takeover_of_switches_that_are_in_order_derives_no_rule_and_awaits_no_quiet(calm):
    derived, seconds = take_over(calm)
    assert derived == set()
    assert seconds < QUIET


def test_what_is_presumed_is_what_installing_leaves(calm):
    """So that a change to how flows are installed cannot pass the presumption by."""

    def in_force(job):
        """After confirmation, it does not matter whether the meter went with the ingress rule."""
        assert job.ingress == job.rule_set.ingress
        rules = with_meters_in_ingress(job.rule_set)._replace(extra=job.rule_set.extra)
        return replace(job, rule_set=rules, ingress=rules.ingress)

    def installed():
        installs, jobs = (
            calm.engine.rule_stage.installs._installs,
            calm.engine.rule_stage.sync._jobs,
        )
        return [(replace(installs[x]), in_force(jobs["flow", x])) for x in (0, 1)]

    before = installed()
    calm.kill()
    calm.start()
    assert installed() == before


def test_flows_that_differ_only_in_their_match_are_judged_as_one(calm):
    with mock.patch.object(
        Suspension, "fault", autospec=True, side_effect=Suspension.fault
    ) as judge:
        take_over(calm)
    assert judge.call_count == 1


def test_only_the_flow_whose_rule_is_missing_is_installed_again(calm):
    rule = calm.engine.rule_stage.sync._jobs["flow", 1].rule_set.ingress[-1]
    switch = calm.fabric.switches[rule.dpid]
    switch.apply(rule, None)
    assert take_over(calm)[0] == {"f2"}
    assert rule in switch.holdings()


def test_a_takeover_waits_for_quiet_while_a_switch_is_missing(calm):
    used = calm.ledger.flows["f1"].placement.all_switches
    calm.disconnect(min(calm.fabric.switches.keys() - used))
    assert take_over(calm)[1] >= QUIET


def test_a_fault_that_one_of_a_kind_shows_moves_them_all(calm):
    sender = next(x for x in calm.fabric.hosts if x.mac == calm.ledger.flows["f1"].request.src)
    switch = calm.fabric.switches[sender.port.dpid]
    calm.kill()
    for rule in switch.holdings():
        if hosts_in([rule]):
            switch.apply(rule, None)
    with mock.patch.object(calm.wires, "ask"):  # so it cannot be found again
        take_over(calm)
    assert calm.ledger.waiting == {"f1", "f2"}
