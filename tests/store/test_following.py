"""A standby's copy of the records: how it follows etcd, and when a new leader may rely on it."""

import threading
from base64 import b64encode
from contextlib import closing, contextmanager

import pytest
import requests

from controller.store import StoreError
from controller.store.etcd import replica
from controller.store.etcd.gateway import Gateway
from mininet_scenarios import wait_until
from mininet_scenarios.etcd import EtcdCluster
from tests.store.driving import DiedError, contents, fill, lead, many


class Follower:
    """Follows a store on a thread, as a standby does in the background."""

    def __init__(self, store):
        self.records, self.errors = {}, []
        self.starts = 0
        self.vacant, self.may_read = threading.Event(), threading.Event()
        self.may_read.set()
        self._store = store
        threading.Thread(target=self._follow, daemon=True).start()
        wait_until(lambda: self.starts, "the first records")

    def _follow(self):
        while not self._store._closed:
            try:
                with closing(self._store.follow(self.vacant.set)) as news:
                    self.records = dict(next(news))
                    self.starts += 1
                    for changes in news:
                        merged = self.records | changes
                        self.records = {k: v for k, v in merged.items() if v is not None}
                        self.may_read.wait()
            except StoreError as error:
                self.errors.append(str(error))
                threading.Event().wait(0.05)

    def wait_for(self, records):
        wait_until(lambda: self.records == records, "the standby to catch up", interval=0.01)


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """However slow the machine, a watch that works is waited for."""
    monkeypatch.setattr(replica, "_CATCH_UP_SECONDS", 10)


@pytest.fixture
def leader(long_lease, opened, in_etcd):
    store = opened(in_etcd)
    lead(store)
    store.commit({"flow/old": "1", "flow/gone": "2"})
    return store


@pytest.fixture
def standby(opened, in_etcd):
    return opened(in_etcd)


@contextmanager
def counting_pages():
    """The requests for a page of records."""
    pages, post = [], requests.Session.post

    def record(session, url, json, **options):
        if url.endswith("range") and json.get("limit", 0) > 2:
            pages.append(json)
        return post(session, url, json=json, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(requests.Session, "post", record)
        yield pages


def take_over(standby):
    """What it loads, and whether that came from its copy."""
    lead(standby)
    with counting_pages() as pages:
        return standby.load(), not pages


def test_a_standby_that_followed_hears_of_the_vacancy_and_reads_no_record_again(leader, standby):
    follower = Follower(standby)
    leader.commit({"flow/gone": None, "flow/né": "3"})
    leader.commit(many(2500))  # It takes several transactions.
    assert not follower.vacant.is_set()
    leader.close()
    assert follower.vacant.wait(10)
    records = {"flow/old": "1", "flow/né": "3"} | many(2500)
    assert take_over(standby) == (records, True)
    follower.wait_for(records)


@pytest.mark.parametrize(("last_step", "is_stored"), [(0, False), (1, True), (3, True)])
def test_a_commit_that_the_leader_left_half_done_counts_whole_or_not_at_all(
    leader, standby, wire, in_etcd, last_step, is_stored
):
    def die(number, send):
        if number == last_step:
            raise DiedError
        return send()

    before, _ = leader.load(), Follower(standby)
    wire(die)
    with pytest.raises(DiedError):
        leader.commit(many(2500) | {"flow/gone": None})
    wire(None)
    leader.close()
    records = {"flow/old": "1"} | many(2500) if is_stored else before
    assert take_over(standby) == (records, True)
    standby.commit({"flow/0": "0"})
    assert contents(in_etcd) == records | {"flow/0": "0"}


def test_a_standby_whose_watch_lags_does_not_rely_on_it(leader, standby, monkeypatch):
    monkeypatch.setattr(replica, "_CATCH_UP_SECONDS", 0.05)
    follower = Follower(standby)
    follower.may_read.clear()
    leader.commit({"flow/old": "2"})
    follower.wait_for({"flow/old": "2", "flow/gone": "2"})
    leader.commit({"flow/old": "3"})
    leader.close()
    assert take_over(standby) == ({"flow/old": "3", "flow/gone": "2"}, False)
    follower.may_read.set()


def tamper_with_the_watch(monkeypatch, change):
    stream = Gateway.stream
    monkeypatch.setattr(Gateway, "stream", lambda *given: (change(x) for x in stream(*given)))


def test_a_deletion_that_the_watch_left_out_is_noticed(leader, standby, monkeypatch):
    def without_deletions(message):
        return message | {"events": [x for x in message.get("events", ()) if "type" not in x]}

    tamper_with_the_watch(monkeypatch, without_deletions)
    Follower(standby)
    leader.commit({"flow/gone": None})
    leader.close()
    assert take_over(standby) == ({"flow/old": "1"}, False)


def test_what_was_compacted_while_the_watch_was_broken_is_not_missed(
    leader, standby, raw, monkeypatch
):
    def break_once(message):
        if "events" in message and follower.starts == 1:
            leader.commit({"flow/gone": None})
            leader.commit({"flow/new": "4"})
            now = raw.post(raw.get_url("kv/range"), json={"key": "AA=="})["header"]["revision"]
            raw.post(raw.get_url("kv/compaction"), json={"revision": now, "physical": True})
            return {"canceled": True, "compact_revision": now}  # as etcd tells a slow watch
        return message

    tamper_with_the_watch(monkeypatch, break_once)
    follower = Follower(standby)
    raw.put(leader._keys.records + "flow/old", "3")
    follower.wait_for(records := {"flow/old": "3", "flow/new": "4"})
    assert "compacted" in follower.errors[0]
    leader.close()
    assert take_over(standby) == (records, True)


def test_a_record_that_is_not_text_stops_a_takeover_until_it_is_gone(leader, standby, raw):
    follower, key = Follower(standby), leader._keys.records + "flow/bad"
    body = {"key": b64encode(key.encode()).decode(), "value": b64encode(b"\xff").decode()}
    raw.post(raw.get_url("kv/put"), json=body)
    wait_until(lambda: follower.errors, "a complaint")
    assert "is damaged" in follower.errors[0]
    leader.close()
    with pytest.raises(StoreError, match="is damaged"):
        take_over(standby)
    raw.delete(key)
    assert standby.load() == {"flow/old": "1", "flow/gone": "2"}


@pytest.mark.slow
def test_a_standby_follows_on_when_its_member_dies_or_freezes(etcd_installed, opened, monkeypatch):
    monkeypatch.setattr(replica, "SILENCE_SECONDS", 1.0)
    with EtcdCluster(3, ["--heartbeat-interval=20", "--election-timeout=200"]) as cluster:
        standby = opened(cluster.location())
        follower = Follower(standby)
        for fault, repair in (("kill", "restart"), ("freeze", "thaw")):
            member = standby._watching_gateway._preferred
            getattr(cluster, fault)(member)
            cluster.leader()
            with closing(opened(cluster.location())) as leader:
                lead(leader)
                leader.commit({"flow/a": f'"{fault}"'})
            follower.wait_for({"flow/a": f'"{fault}"'})
            getattr(cluster, repair)(member)
        standby.close()


@pytest.mark.slow
def test_a_standby_goes_back_with_an_etcd_that_is_restored(restorable, opened):
    """Its revisions then come a second time, with other contents."""
    location = restorable.location()
    fill(location, {"flow/old": "1"})
    snapshot = restorable.snapshot()
    follower = Follower(standby := opened(location))
    follower.may_read.clear()
    fill(location, {"flow/lost": "2"})
    follower.wait_for({"flow/old": "1", "flow/lost": "2"})
    restorable.restore(snapshot)
    fill(location, {"flow/new": "3"})
    follower.may_read.set()
    follower.wait_for(records := {"flow/old": "1", "flow/new": "3"})
    assert take_over(standby) == (records, True)
