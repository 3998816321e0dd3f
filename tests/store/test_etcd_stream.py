"""Streaming calls to etcd."""

import socket
from contextlib import closing

import pytest

from controller.store.etcd.gateway import Gateway, UnreachableError, deadline_in, encode, put
from controller.store.location import parse_location
from controller.store.members import Members
from mininet_scenarios import wait_until
from mininet_scenarios.etcd import EtcdCluster


def members(cluster):
    return parse_location(cluster.location()).members


def watch(gateway, key, timeout=10):
    return gateway.stream("watch", {"create_request": {"key": encode(key)}}, timeout)


def test_a_watch_yields_each_change_as_it_happens_whatever_its_size(etcd, prefix):
    with closing(Gateway(members(etcd))) as gateway, closing(watch(gateway, prefix)) as results:
        assert next(results)["created"]
        for value in ("small", "large\n" * 100_000):
            gateway.call("kv/txn", {"success": [put(prefix, value)]}, deadline_in(10), 10)
            [event] = next(results)["events"]
            assert event["kv"]["value"] == encode(value)


def test_after_a_silent_member_the_next_stream_uses_the_next_member(etcd, prefix):
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        closing(Gateway(Members((silent.getsockname(), *members(etcd).addresses)))) as gateway,
    ):
        with pytest.raises(UnreachableError, match="silent"):
            next(watch(gateway, prefix, timeout=0.05))
        assert next(watch(gateway, prefix))["created"]


def test_a_stream_whose_member_dies_raises_rather_than_ends(etcd_installed):
    with EtcdCluster(1) as cluster, closing(Gateway(members(cluster))) as gateway:
        results = watch(gateway, "key")
        next(results)
        cluster.kill(0)
        with pytest.raises(UnreachableError, match="broke"):
            next(results)


def test_closing_a_stream_ends_its_watch_in_etcd(etcd, prefix, raw):
    def watchers():
        metrics = raw.session.get(f"http://{etcd.addresses[0]}/metrics").text
        return metrics.partition("\netcd_debugging_mvcc_watcher_total ")[2].split()[0]

    with closing(Gateway(members(etcd))) as gateway:
        results = watch(gateway, prefix)
        wait_until(lambda: watchers() == "0", "etcd has no watcher")
        next(results)
        assert watchers() == "1"
        results.close()
        wait_until(lambda: watchers() == "0", "etcd has no watcher")
