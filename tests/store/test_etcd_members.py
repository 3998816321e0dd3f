"""Losing members of a cluster of three."""

import pytest

from controller.store import NotLeaderError
from mininet_scenarios.etcd import EtcdCluster
from tests.store.driving import lead

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(etcd_installed):
    # Elections this quick leave room within a lease for several split votes in a row.
    with EtcdCluster(
        3, ["--heartbeat-interval=20", "--election-timeout=200", "--pre-vote"]
    ) as cluster:
        yield cluster


@pytest.mark.parametrize("role", ["follower", "leader"])
@pytest.mark.parametrize(("fault", "repair"), [("kill", "restart"), ("freeze", "thaw")])
def test_losing_the_member_in_use_costs_neither_a_write_nor_the_lead(
    cluster, opened, prefix, role, fault, repair
):
    member = (cluster.leader() + (role == "follower")) % 3
    addresses = cluster.addresses[member:] + cluster.addresses[:member]
    store = opened(f"etcd://{','.join(addresses)}/{prefix}")
    generation = lead(store)
    getattr(cluster, fault)(member)
    try:
        store.commit({"flow/a": "1"})
        assert store.campaign() == generation
        store.commit({"flow/a": "2"})
    finally:
        getattr(cluster, repair)(member)
    assert store.load() == {"flow/a": "2"}  # The first write, woken with its member, did nothing.


def test_without_a_quorum_nobody_writes_or_leads_until_it_is_back(cluster, opened, prefix):
    store = opened(cluster.location(prefix))
    generation = lead(store)
    store.commit({"flow/a": "1"})
    followers = {0, 1, 2} - {cluster.leader()}
    cluster.kill(*followers)
    try:
        with pytest.raises(NotLeaderError, match="majority of its members"):
            store.commit({"flow/b": "2"})
        assert (store.campaign(), store.leader()) == (None, None)
    finally:
        cluster.restart(*followers)
    assert lead(store) > generation
    assert store.load()["flow/a"] == "1"


def test_an_idle_leader_steps_down_and_a_newcomer_stands_by_while_etcd_is_frozen(
    cluster, opened, prefix, caplog
):
    store = opened(cluster.location(prefix))
    lead(store)
    cluster.freeze(0, 1, 2)
    try:
        newcomer = opened(cluster.location(prefix))
        assert any(store.campaign() is None for _ in range(2))
        caplog.clear()
        assert newcomer.campaign() is None
        assert not caplog.records  # It said so once, on opening.
    finally:
        cluster.thaw(0, 1, 2)
    store.close()
    lead(newcomer)


def test_a_store_opens_before_etcd_is_up_and_says_so_once(cluster, opened, prefix, caplog):
    cluster.kill(0)
    try:
        store = opened(f"etcd://{cluster.addresses[0]}/{prefix}")
    finally:
        cluster.restart(0)
    lead(store)
    [line] = caplog.messages
    assert line.startswith(f"No answer from etcd at {cluster.addresses[0]}")
