"""The history's pages, against a plain list; and in SQLite and etcd, killed at every step."""

import json
import random
from contextlib import suppress

import pytest

from controller.model.elements import OUTSIDE, Link, Port
from controller.model.events import Event
from controller.store import StoreError
from controller.store import history as pages
from controller.store.etcd import store as etcd_store
from controller.store.history import DAY, History, Withdrawal, page_record
from controller.store.records import Reader, read_records
from mininet_scenarios import three_paths
from simulator.served import Served
from tests.store.crashes import killed_at_each_step
from tests.store.driving import DiedError, contents, lead

TEXTS = ["plain", 'né "😀"\\', "],[\n", "x" * 900]
DAYS, MOST_BYTES, LARGEST_PAGE = 5, 6000, 1600


def events_in(records):
    return [x for _, page in sorted(read_records(records).history.items()) for x in page.events()]


def some_event(rng, now):
    link = {"link": Link(Port(2**64 - 1, 1), OUTSIDE)}
    flow = {"flow": rng.choice(TEXTS[:3]), "revision": rng.randrange(4), "actor": "admin"}
    return Event(0, now, "some.type", rng.choice(TEXTS), rng.choice([link, flow, flow]))


@pytest.mark.parametrize("seed", range(12))
def test_it_holds_the_newest_events_that_its_bounds_allow(seed, monkeypatch):
    monkeypatch.setattr(pages, "PAGE_BYTES", 500)
    rng, history, records, now = random.Random(seed), History(DAYS, MOST_BYTES), {}, 1e9
    told = []  # every event, and None for one that was withdrawn
    last_gone = 0
    for _ in range(80):
        now += rng.choice([0, 0, 0, 1, 1, 1, DAY / 2, DAY / 2, 3 * DAY, 6 * DAY])
        new = [some_event(rng, now) for _ in range(rng.choice([0, 0, 1, 1, 2, 40]))]
        refused = [(TEXTS[1], rng.randrange(4))] * (rng.random() < 0.2)
        changes = history.changes(new, [Withdrawal(1, refused)] if refused else [], now)
        if rng.random() < 0.1:  # the commit fails
            continue

        def stands(event, refused=refused):
            return event and (event.about.get("flow"), event.about.get("revision")) not in refused

        told = [x if stands(x) else None for x in told]
        told += [x._replace(id=n) for n, x in enumerate(filter(stands, new), len(told) + 1)]
        records |= dict(page_record(*each) for each in changes.items())
        records = {key: text for key, text in records.items() if text}
        history.accept(changes)
        if rng.random() < 0.2:  # a restart
            history = History(DAYS, MOST_BYTES)
            history.accept(read_records(records).history)

        held, every = events_in(records), list(filter(None, told))
        gone = every[: len(every) - len(held)]
        assert gone + held == every
        assert history.next_id == len(told) + 1
        assert (size := sum(len(text.encode()) for text in records.values())) <= MOST_BYTES
        assert all(x.time >= now - (DAYS + 1) * DAY for x in held)
        assert not history.has_expired(now)
        if gone and gone[-1].id > last_gone:  # for its age, or as its page did not fit
            assert gone[-1].time < now - DAYS * DAY or size > MOST_BYTES - LARGEST_PAGE
            last_gone = gone[-1].id


def test_half_a_surrogate_pair_cannot_block_the_store():
    changes = History(1, 9999).changes([Event(0, 5.0, "a.b", "file \udc80", {})], [], 5.0)
    assert [x.message for x in events_in(dict([page_record(1, changes[1])]))] == ["file ?"]


SOUND = {"time": 5, "type": "flow.added", "message": "Flow é", "flow": "é"}


@pytest.mark.parametrize(
    ("name", "page", "cause"),
    [
        ("1", [SOUND], "12 digits"),
        ("000000000001", SOUND, "valid array"),
        ("000000000001", [{}], "0.time: Field required"),
        ("000000000001", [SOUND | {"time": 1e20}], "0.time"),
    ],
)
def test_a_damaged_page_is_named(name, page, cause):
    with pytest.raises(StoreError, match=f"history/{name}' is damaged: .*{cause}"):
        read_records({f"history/{name}": json.dumps(page)})


def test_a_fact_of_an_unexpected_type_costs_only_itself():
    odd = SOUND | {"link": [[1, 2]], "dpid": None, "host": 7}
    assert [x.about for x in events_in({"history/000000000001": json.dumps([odd])})] == [
        {"flow": "é"}
    ]


def test_a_standby_follows_pages_and_finds_a_flow_in_one_that_was_edited():
    reader = Reader()
    for first, text in ((1, "[]"), (7, "[]"), (1, None), (7, json.dumps([SOUND], indent=2))):
        reader.put(f"history/{first:012}", text)
    [page] = reader.saved().history.values()
    assert (page.mentions("é"), [x.id for x in page.events()]) == (True, [7])


@pytest.fixture(scope="module")
def commits():
    """What a controller writes for a few requests, each with the events that it acknowledges."""
    served, written = Served(three_paths()), []
    served.run(1)
    written.append((served.store.load(), []))
    commit, api = served.store.commit, served.api

    def request(call, *events):
        served.store.commit = lambda x, _: (written.append((x, events)), commit(x))
        call()

    ends = {"src": "10.0.0.1", "dst": "10.0.0.2", "rate": "1k"}
    batch = [{"id": f"b{n}", "match": {"dscp": n}, **ends} for n in range(5)]
    added = (("flow.added", each["id"]) for each in batch)
    request(lambda: api.call("POST", "/v1/flows/batch", {"flows": batch}).expect(200), *added)
    request(lambda: api.remove_flow("b3").expect(204), ("flow.removed", "b3"))
    served.kill()
    assert len(written) == 3
    return written


def check_after_a_kill(records, commits, acknowledged):
    told = [(x.type, x.about["flow"]) for x in events_in(records) if "flow" in x.about]
    due = [each for _, events in commits[:acknowledged] for each in events]
    assert told[: len(due)] == due
    there = {flow for type_, flow in told if ("flow.removed", flow) not in told}
    assert there == {flow.id for flow in read_records(records).flows}
    return len(told)


def test_sqlite_has_every_acknowledged_event_after_a_kill_at_any_step(commits, tmp_path):
    killed = killed_at_each_step({}, tmp_path, [changes for changes, _ in commits])
    counts = {check_after_a_kill(contents(where), commits, done) for where, done in killed}
    assert counts == {0, 5, 6}


@pytest.mark.usefixtures("long_lease")
def test_etcd_has_every_acknowledged_event_after_a_kill_at_any_step(
    commits, etcd, prefix, opened, wire, monkeypatch
):
    monkeypatch.setattr(etcd_store, "_MAX_OPERATIONS", 5)  # so the batch needs the journal
    monkeypatch.setattr(etcd_store, "_STEP_OPERATIONS", 3)
    counts, done, last_step = set(), 0, 0
    while done < len(commits):

        def die(number, send, last_step=last_step):
            answer = send()
            if number == last_step:
                raise DiedError
            return answer

        location, done, last_step = etcd.location(f"{prefix}/{last_step}"), 0, last_step + 1
        lead(doomed := opened(location))
        wire(die)
        with suppress(DiedError):
            for changes, _ in commits:
                doomed.commit(changes)
                done += 1
        wire(None)
        counts.add(check_after_a_kill(contents(location), commits, done))
    assert (counts, last_step > 6) == ({0, 5, 6}, True)
