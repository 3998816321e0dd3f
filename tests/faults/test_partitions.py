"""Two controllers, each reaching etcd and the switches through relays of its own that can be cut.

Clients make requests throughout. After each test, no acknowledged flow may be lost, no link may
have been overbooked, and the deposed leader must have changed no switch. etcd wants TLS and a
login.
"""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import pytest

from controller.store.etcd import read_prefix
from controller.store.location import parse_location
from controller.store.records import read_records
from mininet_scenarios import Lab, three_paths, wait_until
from mininet_scenarios.lab.controller import Controller
from tests.faults.clients import Clients, Rivals
from tests.faults.relay import Relay, SwitchRelay
from tests.faults.watching import (
    PATIENCE,
    WITH_HOG,
    events,
    eventually,
    flows,
    hog,
    last_event,
    meet_hosts,
    path,
    roles,
)
from tests.store.secured import (
    PASSWORD,
    as_settings,
    credentials,
    issue_certificates,
    secured_etcd,
    set_password,
)

pytestmark = [pytest.mark.lab, pytest.mark.slow]

TIMES = {"hold_down": 0.2, "damping": 0.2, "probe_interval": 0.3, "switch_timeout": 1.5}


@dataclass
class Site:
    controller: Controller
    etcd: Relay
    switches: SwitchRelay

    def leads(self):
        return self.controller.get("/healthz")["role"] == "leader"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    keys = issue_certificates(tmp_path_factory.mktemp("keys"))
    with secured_etcd(keys) as cluster, Lab(three_paths()) as lab, ExitStack() as relays:
        lab.sites, lab.store = {}, parse_location(cluster.location(), credentials(keys))
        lab.end_tokens = partial(set_password, cluster, keys)
        for _ in range(2):
            etcd = relays.enter_context(Relay(int(cluster.addresses[0].partition(":")[2])))
            settings = {"store": f"etcds://{etcd.address}", **as_settings(credentials(keys))}
            controller = lab.start_controller(WITH_HOG, connect=False, **settings, **TIMES)
            switches = relays.enter_context(SwitchRelay(controller.openflow_port))
            lab.sites[controller] = Site(controller, etcd, switches)
        lab.connect(*(site.switches.target for site in lab.sites.values()))
        meet_hosts(lab, roles(lab)[0])
        yield lab


@pytest.fixture
def partition(lab, controller):
    partition = Partition(lab)
    yield partition
    partition.mend()
    leader, _ = roles(lab)
    for flow_id in flows(leader):
        leader.remove_flow(flow_id).expect(204)


class Partition:
    """In a `with` block, the lead must pass from `old` to `new`. Its end mends and checks all."""

    def __init__(self, lab):
        self._lab = lab
        self.old, self.new = (lab.sites[each] for each in roles(lab))
        lab.wait_for_discovery(self.old.controller)
        self.clients, self.rivals = Clients(lab), Rivals(lab)
        self._running = ExitStack()
        self._has_cut_link = False

    def __enter__(self):
        for site in (self.old, self.new):
            site.switches.orders.clear()
        self._running.enter_context(self.clients)
        self._running.enter_context(self.rivals)
        self._running.callback(self.mend)  # first, since a client may be waiting for an answer
        self.clients.wait_for_service()
        self.rivals.wait_for_service()
        return self

    def __exit__(self, kind, *_):
        with self._running:
            if kind:
                return
            self.mend()
            assert roles(self._lab) == (self.new.controller, self.old.controller)
            self._lab.wait_for_discovery(self.new.controller)
            self.clients.wait_for_service()
            self.rivals.wait_for_service()
        eventually(self._trespasses, [])  # a refusal takes a moment to come back
        self.rivals.check(self.new.controller)
        self.clients.check(self.new.controller)
        # The next leader would start from the store, where a late write may have landed.
        stored = read_records(read_prefix(self._lab.store.members, self._lab.store.prefix)).flows
        shown = flows(self.new.controller).values()
        assert {x.id: x.rate for x in stored} == {x["id"]: x["rate_bps"] for x in shown}

    def mend(self):
        for site in (self.old, self.new):
            site.controller.thaw()
            site.etcd.mend()
            site.switches.mend()
        if self._has_cut_link:
            self._lab.restore("s1", "s2")
            self._has_cut_link = False

    @contextmanager
    def between_requests(self):
        with self.clients.between_requests(), self.rivals.between_requests():
            yield

    def wait_for_successor(self):
        wait_until(self.new.leads, "the takeover", PATIENCE)
        self.rivals.wait_for_service(self.new.controller)

    def hide_a_switch_from_the_successor(self):
        """Nobody then tells s3 of the takeover, so it goes on obeying the old leader."""
        self.new.switches.cut(self._lab.dpid("s3"))

    def tempt_the_old_leader(self):
        """Cut the link under the clients' flows. It would repair them by way of s3."""
        self._lab.cut("s1", "s2")
        self._has_cut_link = True

        def ways():
            return {tuple(path(self._lab, x) or ()) for x in flows(self.new.controller).values()}

        eventually(ways, {("s1", "s4", "s5", "s2")})

    def late_orders(self):
        """The old leader's: sent after its successor's first, or overtaken by one on the way."""
        first = {}
        for order in list(self.new.switches.orders):
            first.setdefault(order.dpid, order)
        began = min(order.sent for order in first.values())
        return [
            order
            for order in list(self.old.switches.orders)
            if order.sent > began
            or (order.dpid in first and order.delivered > first[order.dpid].delivered)
        ]

    def _trespasses(self):
        return [order for order in self.late_orders() if not order.is_refused]


def test_a_leader_that_is_cut_from_etcd_stops_although_the_switches_would_obey_it(partition):
    old = partition.old
    with ThreadPoolExecutor() as pool, partition:
        partition.hide_a_switch_from_the_successor()
        with partition.between_requests():  # so that this write is the one that etcd gets late
            old.etcd.cut()
            late = pool.submit(old.controller.request_flow, "h4", "h3", "1M")
            old.etcd.wait_until_holding(2)
        partition.wait_for_successor()
        assert (late.result().status, old.leads()) == (503, False)
        partition.tempt_the_old_leader()


@pytest.mark.long
def test_a_leader_that_is_cut_from_the_switches_hands_over_and_is_fenced(partition):
    old = partition.old
    with partition:
        old.switches.cut()
        cut_at = time.monotonic()
        old.controller.request_flow("h4", "h3", "1M").expect(503)
        partition.wait_for_successor()
    assert any(order.sent > cut_at for order in partition.late_orders())


@pytest.mark.long
def test_a_leader_that_no_standby_relieves_leads_again_and_then_stays(lab, partition):
    old, new = partition.old, partition.new
    since = last_event(old.controller)
    new.etcd.cut()
    old.switches.cut()
    eventually(old.leads, False)
    wait_until(old.leads, "it to lead again", PATIENCE)
    partition.mend()
    lab.wait_for_discovery(old.controller)
    changes = [each["type"] for each in events(old.controller, "role.", since)]
    assert changes == ["role.standby", "role.leader"]


@pytest.mark.long
def test_a_leader_that_wakes_after_its_successor_has_written_changes_nothing(partition):
    """At the worst moment: no write holds back its repairs, and its campaign awaits etcd."""
    old = partition.old
    with partition:
        partition.hide_a_switch_from_the_successor()
        with partition.between_requests():
            old.etcd.cut()
            old.etcd.wait_until_holding(2)  # one for the campaign, one for the renewing thread
            old.controller.freeze()
        partition.wait_for_successor()
        partition.tempt_the_old_leader()
        since = len(old.controller.log())
        old.controller.thaw()
        wait_until(lambda: "no longer leads" in old.controller.log()[since:], "its end", PATIENCE)


def test_a_busy_leader_renews_its_token_in_time_and_shows_nobody_the_password(lab, controller):
    leader, _ = roles(lab)
    since = last_event(leader)
    with ThreadPoolExecutor() as pool:
        hogging = pool.submit(hog, leader)
        while wait([hogging], timeout=0.7).not_done:
            lab.end_tokens()
    hogging.result()
    leader.request_flow("h1", "h2", "1M").expect(201)
    assert events(leader, "role.", since) == []
    for each in lab.controllers:
        assert PASSWORD[:3] not in each.log()
