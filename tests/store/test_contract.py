"""What both stores promise."""

import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from controller.store import StoreError
from tests.store.driving import contents, fill, lead, many, round_of, writer


@pytest.fixture
def store(long_lease, opened, location):
    store = opened(location, "http://me:8080")
    lead(store)
    return store


def test_a_new_store_is_empty_and_its_only_controller_keeps_the_lead(store):
    assert store.load() == {}
    assert store.campaign() == store.campaign() is not None
    assert store.leader() == "http://me:8080"


def test_random_commits_leave_what_they_leave_in_a_dict(store, location):
    chance, model = random.Random(1), {}
    for step in range(60):
        keys = chance.sample(range(300), chance.choice([0, 1, 2, 100, 101, 129, 300]))
        changes = {f"flow/{key}": chance.choice([None, str(step)]) for key in keys}
        store.commit(changes)
        model = {key: value for key, value in (model | changes).items() if value is not None}
        assert store.load() == model
    store.close()
    assert contents(location) == model


def test_any_text_comes_back_unchanged_in_key_order(store):
    texts = ["", "007", "1e3", "a/../b", "'; DROP TABLE records; --", "né 😀", "a\0b", "a", "\n"]
    records = {text: text for text in texts}
    store.commit(records)
    assert list(store.load().items()) == sorted(records.items())


@pytest.mark.long
def test_ten_thousand_records_go_in_and_out_in_one_commit(store):
    chance = random.Random(2)
    records = {f"flow/{n}": json.dumps(chance.randbytes(500).hex()) for n in range(10_000)}
    store.commit(records)
    assert store.load() == records
    store.commit(dict.fromkeys(records) | {"capacity/1": "5"})
    assert store.load() == {"capacity/1": "5"}


def test_one_bad_record_fails_the_whole_commit_and_no_later_one(store):
    store.commit({"flow/old": "1"})
    with pytest.raises(StoreError, match="not valid Unicode"):
        store.commit({"flow/old": None} | many(3000) | {"flow/bad": "\ud800"})
    store.commit({"flow/new": "2"})
    assert store.load() == {"flow/old": "1", "flow/new": "2"}


def test_calls_may_come_from_other_threads(store):
    with ThreadPoolExecutor(1) as thread:
        thread.submit(store.commit, {"flow/a": "1"}).result()
    assert store.load() == {"flow/a": "1"}


def test_a_closed_store_does_nothing_and_frees_its_place(store, location):
    store.close()
    store.close()
    assert store.campaign() is None
    with pytest.raises(StoreError, match="closed"):
        store.commit({"flow/a": "1"})
    with pytest.raises(StoreError, match="closed"):
        store.load()
    fill(location, {"flow/b": "2"})
    assert contents(location) == {"flow/b": "2"}


@pytest.mark.slow
def test_kill_9_loses_no_acknowledged_commit_and_tears_none(location, opened):
    with writer(location, 2500) as process:
        assert [process.stdout.readline() for _ in range(3)] == ["1\n", "2\n", "3\n"]
        process.kill()
        acknowledged = 3 + len(process.stdout.readlines())
    successor = opened(location)
    lead(successor)
    successor.commit({})
    assert round_of(successor.load(), 2500) in (acknowledged, acknowledged + 1)
