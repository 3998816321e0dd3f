"""A store is in the lowest format that holds its records, whenever its writer stops."""

import itertools
import json
import random
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from controller.store import StoreError
from controller.store.backup import export_records, import_records
from controller.store.etcd import store as etcd_store
from controller.store.records import flow_record, read_records
from tests.store.driving import DiedError, contents, fill, lead
from tests.store.samples import PINNED, RECORDS, trunk

RISE_AND_FALL = pytest.mark.parametrize("rises", [True, False], ids=["rise", "fall"])


@pytest.fixture
def version(request):
    """The number that the store itself bears, read with none of its code."""

    def read(location):
        if location.startswith("etcd:"):
            key = f"/{location.split('/', 3)[3]}/format"
            return int(*request.getfixturevalue("raw").get(key))
        with closing(sqlite3.connect(location)) as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    return read


def test_flows_that_use_nothing_new_are_written_in_format_1(location, version):
    fill(location, dict(flow_record(flow.id, flow) for flow in read_records(RECORDS).flows))
    assert version(location) == 1


def test_the_format_follows_the_records_through_commits_and_restarts(location, opened, version):
    chance, model, seen = random.Random(5), {}, []
    for _ in range(12):
        store = opened(location)
        lead(store)
        if chance.random() < 0.5:
            store.load()
        for _ in range(5):
            keys = chance.sample(["flow/a", "flow/b", "flow/c"], chance.randint(0, 3))
            changes = {key: chance.choice([None, trunk(), trunk(), PINNED]) for key in keys}
            store.commit(changes)
            model |= changes
            seen.append(version(location))
            assert seen[-1] == (2 if PINNED in model.values() else 1)
        store.close()
    assert {(1, 2), (2, 1), (2, 2)} <= set(itertools.pairwise(seen))


def test_a_commit_that_fails_leaves_the_format(location, opened, version):
    store = opened(location)
    lead(store)
    with pytest.raises(StoreError):
        store.commit({"flow/new": PINNED, "flow/bad": "\ud800"})
    store.commit(RECORDS)
    assert version(location) == 1


def test_the_largest_single_transaction_has_room_for_the_format(in_etcd, version):
    fill(in_etcd, {f"flow/{number}": PINNED for number in range(2000)})
    assert (version(in_etcd), len(contents(in_etcd))) == (2, 2000)


def test_a_backup_and_what_it_restores_have_the_lowest_format(location, version, tmp_path):
    old, new = tmp_path / "old.json", tmp_path / "new.json"
    for file, records in ((old, RECORDS), (new, {"flow/new": PINNED})):
        fill(location, records)
        export_records(location, file)
    for file, expected in ((old, 1), (new, 2)):
        assert json.loads(file.read_text())["version"] == expected
        import_records(location, file, replace=True)
        assert version(location) == expected


KILLED_AT_A_STATEMENT = """
import itertools, json, os, signal, sys
from controller.store import open_store
store, changes = open_store(sys.argv[1]), json.loads(sys.argv[2])
statements = itertools.count(-int(sys.argv[3]))
die = lambda _=None: next(statements) == 0 and os.kill(os.getpid(), signal.SIGKILL)
store._db.set_trace_callback(die)
store.commit(changes)
die()
"""


@pytest.mark.slow
@RISE_AND_FALL
def test_sqlite_killed_at_any_statement_has_the_format_of_its_records(tmp_path, version, rises):
    states = [({"flow/a": trunk()}, 1), ({"flow/b": PINNED}, 2)]
    before, after = states if rises else states[::-1]
    changes, outcomes = json.dumps(dict.fromkeys(before[0]) | after[0]), []
    while after not in outcomes:
        location = str(tmp_path / f"{len(outcomes)}.db")
        fill(location, before[0])
        script = [KILLED_AT_A_STATEMENT, location, changes, str(len(outcomes))]
        assert subprocess.run([sys.executable, "-c", *script]).returncode == -signal.SIGKILL
        outcomes.append((contents(location), version(location)))
        assert outcomes[-1] in (before, after)
    assert len(outcomes) > 5


@RISE_AND_FALL
@pytest.mark.parametrize("count", [1, 8], ids=["one transaction", "journal"])
def test_etcd_left_at_any_step_has_the_format_of_its_records(
    etcd, prefix, opened, wire, version, monkeypatch, rises, count
):
    monkeypatch.setattr(etcd_store, "MAX_BYTES", 1000)  # The same steps, on little data.
    monkeypatch.setattr(etcd_store, "STEP_BYTES", 150)
    plain = {f"flow/{number}": trunk(serial=number) for number in range(count)}
    states = [(plain, 1), (dict.fromkeys(plain, PINNED), 2)]
    before, after = states if rises else states[::-1]
    outcomes, has_died = [], True
    while has_died:

        def die(number, send):
            if number == len(outcomes):
                raise DiedError
            return send()

        location = etcd.location(f"{prefix}/{len(outcomes)}")
        fill(location, before[0])
        lead(doomed := opened(location))
        wire(die)
        try:
            doomed.commit(after[0])
            has_died = False
        except DiedError:
            pass
        wire(None)
        doomed.close()
        outcomes.append((contents(location), version(location)))
        assert outcomes[-1] in (before, after)
        fill(location, {})  # The next leader tidies up.
        assert (contents(location), version(location)) == outcomes[-1]
    assert min(outcomes.count(before), outcomes.count(after)) >= (1 if count == 1 else 2)
