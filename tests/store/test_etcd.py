"""Election, fencing and large commits, with faults between the store and a healthy etcd."""

import itertools
import random
import signal
import socket
import threading
import time
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import requests

from controller.store import NotLeaderError, StoreError, open_store
from controller.store.etcd import store as etcd_store
from controller.store.etcd.election import LEASE_SECONDS
from mininet_scenarios.etcd import EtcdCluster
from tests.compatibility import etcd_dump
from tests.store.driving import DiedError, contents, fill, lead, many, round_of, writer


@pytest.fixture
def store(long_lease, opened, in_etcd):
    store = opened(in_etcd, "http://first")
    lead(store)
    return store


def lose_first_answer(number, send):
    answer = send()
    if number == 0:
        raise requests.ReadTimeout
    return answer


def test_a_standby_names_the_leader_and_takes_over_as_soon_as_it_closes(store, opened, in_etcd):
    generation = store.campaign()
    standby = opened(in_etcd, "http://second")
    assert standby.campaign() is None
    assert standby.leader() == "http://first"
    with pytest.raises(NotLeaderError):
        standby.commit({"flow/a": "1"})
    store.close()
    assert standby.campaign() > generation
    assert (standby.leader(), standby.load()) == ("http://second", {})


def test_of_two_that_claim_the_lead_at_once_one_gets_it(opened, in_etcd, wire):
    slow, quick = opened(in_etcd, "http://slow"), opened(in_etcd, "http://quick")

    def overtake(number, send):
        if number == 0:
            lead(quick)
        return send()

    wire(overtake)
    assert slow.campaign() is None
    assert slow.leader() == "http://quick"


@pytest.mark.parametrize("succeeded", [False, True])
def test_a_leader_deposed_unawares_changes_nothing(store, opened, in_etcd, raw, prefix, succeeded):
    raw.delete(f"/{prefix}/leader")
    if succeeded:
        lead(opened(in_etcd))
    with pytest.raises(NotLeaderError, match="lost the lead"):
        store.commit({"flow/a": "1"})
    assert store.campaign() is None
    assert store.load() == {}


def test_a_leader_learns_by_campaigning_that_its_key_is_gone(store, raw, prefix):
    generation = store.campaign()
    raw.delete(f"/{prefix}/leader")
    assert store.campaign() is None
    assert store.campaign() > generation


@pytest.mark.slow
def test_a_frozen_leader_is_replaced_and_writes_nothing_once_thawed(opened, in_etcd):
    standby = opened(in_etcd)
    with writer(in_etcd, 3) as process:
        process.stdout.readline()
        assert (standby.campaign(), standby.leader()) == (None, "http://writer")
        process.send_signal(signal.SIGSTOP)
        lead(standby)
        records = standby.load()
        process.send_signal(signal.SIGCONT)
        *rounds, last = ["1", *process.stdout.read().split()]
    assert last == "deposed"
    assert standby.load() == records
    assert round_of(records, 3) >= int(rounds[-1])


@pytest.mark.parametrize("count", [1, 2000])
def test_a_commit_within_the_limits_is_one_request(store, monkeypatch, count):
    bodies, post = set(), requests.Session.post  # a slow member is sent the same one again

    def record(session, url, json, **options):
        bodies.add(str(json))
        return post(session, url, json=json, **options)

    monkeypatch.setattr(requests.Session, "post", record)
    store.commit(many(count, size=450))
    assert len(bodies) == 1


def test_a_lost_answer_costs_neither_the_write_nor_the_lead(store, wire):
    generation = store.campaign()
    wire(lose_first_answer)
    store.commit({"flow/a": "1"})
    store.commit({"flow/b": "2"})
    assert (store.campaign(), store.load()) == (generation, {"flow/a": "1", "flow/b": "2"})


def test_a_lost_answer_does_not_cost_the_election(opened, in_etcd, wire):
    wire(lose_first_answer)
    store = opened(in_etcd)
    assert store.campaign() is not None
    store.commit({"flow/a": "1"})


def test_a_write_delivered_late_does_not_undo_a_newer_one(store, wire):
    delayed = []

    def delay_first(number, send):
        if number == 0:
            delayed.append(send)
            raise requests.ReadTimeout
        return send()

    wire(delay_first)
    store.commit({"flow/a": "1"})
    store.commit({"flow/a": "2"})
    assert delayed[0]().ok
    assert store.load() == {"flow/a": "2"}


def test_a_write_of_unknown_fate_ends_the_term_and_cannot_land_in_the_next(
    store, wire, monkeypatch
):
    generation, delayed = store.campaign(), []

    def delay(_, send):
        delayed.append(send)
        raise requests.ConnectionError

    wire(delay)
    with monkeypatch.context() as patch:
        patch.setattr(etcd_store, "_ANSWER_SECONDS", 0.1)
        with pytest.raises(NotLeaderError, match="may or may not be stored"):
            store.commit({"flow/a": "1"})
    wire(None)
    assert store.campaign() is None
    assert store.campaign() > generation
    assert delayed[0]().ok
    assert store.load() == {}


def test_a_writer_that_dies_at_any_step_leaves_all_or_nothing(
    etcd, prefix, opened, wire, raw, monkeypatch
):
    for limit in ("MAX_BYTES", "STEP_BYTES"):  # The same steps, on little data.
        monkeypatch.setattr(etcd_store, limit, 1000)
    chance = random.Random(4)
    old = many(30)
    new = {f"flow/{n}": f'"{chance.randbytes(50).hex()}"' for n in range(10, 40)}
    outcomes = []
    for last_step in itertools.count():

        def die(number, send, last_step=last_step):
            if number == last_step:
                raise DiedError
            return send()

        location = etcd.location(f"{prefix}/{last_step}")
        fill(location, old)
        wire(die)
        doomed = opened(location)
        try:
            lead(doomed)
            doomed.commit(dict.fromkeys(old) | new)
            break
        except DiedError:
            wire(None)
            doomed.close()
        left = contents(location)
        assert left in (old, new)
        outcomes.append(left == new)
        fill(location, {"flow/15": "0"})
        assert contents(location) == left | {"flow/15": "0"}
        assert not raw.get_prefix(f"/{prefix}/{last_step}/journal/")
    assert outcomes == sorted(outcomes)
    assert min(outcomes.count(False), outcomes.count(True)) >= 3


def test_a_sealed_commit_succeeds_even_if_the_lead_is_lost_right_after(store, wire, raw, prefix):
    def depose(number, send):
        if number == 2:
            raw.delete(f"/{prefix}/leader")
        return send()

    wire(depose)
    store.commit(many(4500))
    assert store.campaign() is None
    assert store.load() == many(4500)


def test_pages_are_read_at_one_revision(store, opened, in_etcd, monkeypatch):
    store.commit(many(1500))
    reader, post = opened(in_etcd), requests.Session.post

    def write_between_pages(session, url, **options):
        answer = post(session, url, **options)
        if url.endswith("range"):
            store.commit({"flow/0": None, "flow/999": None})
        return answer

    monkeypatch.setattr(requests.Session, "post", write_between_pages)
    assert reader.load() == many(1500)


@pytest.mark.slow
def test_long_work_renews_the_lease_without_a_campaign(opened, in_etcd, wire):
    generation = lead(store := opened(in_etcd))

    def slowly(_, send):
        time.sleep(LEASE_SECONDS / 8)
        return send()

    wire(slowly)
    store.commit(many(4500))  # Eleven writes.
    assert store.campaign() == generation


def test_an_oversized_record_is_refused(store):
    with pytest.raises(StoreError, match="limit in etcd is 1 MiB"):
        store.commit({"flow/a": "1", "flow/b": "1" * (1 << 20)})
    assert store.load() == {}


@pytest.mark.parametrize(("version", "message"), [("4", "format 4.*Upgrade"), ("x", "prefix")])
def test_another_format_is_refused_whenever_it_appears(
    opened, in_etcd, raw, prefix, version, message
):
    standby = opened(in_etcd)
    raw.put(f"/{prefix}/format", version)
    for attempt in (lambda: open_store(in_etcd), standby.campaign, standby.load):
        with pytest.raises(StoreError, match=message):
            attempt()
    assert [value for value, _ in raw.get_prefix(f"/{prefix}/")] == [version.encode()]


@pytest.mark.parametrize("inside", ["records", "journal", "records/deeper"])
@pytest.mark.parametrize("is_outer_first", [True, False])
def test_no_store_is_made_among_the_keys_of_another(etcd, prefix, inside, is_outer_first):
    places = [etcd.location(prefix), etcd.location(f"{prefix}/{inside}")]
    if is_outer_first:
        fill(places[0], {"flow/a": "1"})
    else:  # as an earlier release would have let it be
        etcd_dump.restore(etcd, f"{prefix}/{inside}", {"entries": [["format", "2"]]})
        places.reverse()
        fill(places[0], {"flow/a": "1"})
    with pytest.raises(StoreError, match="Choose another prefix"):
        fill(places[1], many(2500))
    assert contents(places[0]) == {"flow/a": "1"}


def test_any_other_prefix_may_lie_inside_a_store_s(etcd, prefix):
    places = [etcd.location(f"{prefix}{end}") for end in ("/leader", "", "/site", "/records-2")]
    for place in places:
        fill(place, {"flow/a": f'"{place}"'})
    assert [contents(place) for place in places] == [{"flow/a": f'"{x}"'} for x in places]


@pytest.mark.parametrize(
    "junk", [{"seal": b"", "journal/0": b"x"}, {"records/a": b"\xff"}, {"records/\udcff": b"1"}]
)
def test_damage_is_named(store, raw, prefix, junk):
    for key, value in junk.items():
        name = f"/{prefix}/{key}".encode(errors="surrogateescape")
        body = {"key": b64encode(name).decode(), "value": b64encode(value).decode()}
        raw.post(raw.get_url("kv/put"), json=body)
    with pytest.raises(StoreError, match="is damaged"):
        store.load()


@pytest.mark.parametrize(("status", "body"), [(200, b"<html>"), (200, b"[]"), (404, b"{}")])
def test_a_member_that_is_not_etcd_is_passed_over(etcd, prefix, status, body):
    class Stranger(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Stranger) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            location = f"etcd://127.0.0.1:{server.server_port},{etcd.addresses[0]}/{prefix}"
            fill(location, {"flow/a": "1"})
        finally:
            server.shutdown()
    assert contents(etcd.location(prefix)) == {"flow/a": "1"}


def test_proxy_variables_are_ignored(in_etcd, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{deaf.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        fill(in_etcd, {"flow/a": "1"})
        assert contents(in_etcd) == {"flow/a": "1"}


@pytest.mark.slow
def test_a_full_etcd_refuses_writes_truthfully_and_keeps_the_leader(etcd_installed):
    with EtcdCluster(1, ["--quota-backend-bytes=500000", "--election-timeout=500"]) as cluster:
        store, stored, refusal = open_store(cluster.location()), {}, None
        generation = lead(store)
        for number in range(200):
            change = {f"flow/{number}": "1" * 100_000}
            try:
                store.commit(change)
            except StoreError as error:
                refusal = error
                break
            stored |= change
        assert "alarm disarm" in str(refusal)
        assert not isinstance(refusal, NotLeaderError)
        assert (store.campaign(), store.load()) == (generation, stored)
        store.close()
