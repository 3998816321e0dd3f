"""After a crash, a store gives every acknowledged record or says that it is damaged."""

import json
from pathlib import Path

import pytest

from controller.cli.app import run
from controller.store import StoreError, open_store
from tests.long import long
from tests.store import damage
from tests.store.crashes import files_in, killed_at_each_step, lay_out
from tests.store.driving import contents, fill, many

RECORDS = many(30)


@pytest.fixture
def crashed(tmp_path, opened):
    """The files after one commit for each record."""
    store = opened(str(tmp_path / "live" / "store.db"))
    for key, value in RECORDS.items():
        store.commit({key: value})
    return files_in(tmp_path / "live")


def with_a_flip_in_the_log(files):
    log = bytearray(files["store.db-wal"])
    log[len(log) // 2] ^= 1
    return files | {"store.db-wal": bytes(log)}


@pytest.mark.parametrize(("seed", "commits"), [(0, 8), (1, 30), long(2, 30), long(3, 330)])
def test_seeded_damage_loses_nothing_in_silence(tmp_path, seed, commits):
    outcomes = damage.play(seed, tmp_path, 40, commits)
    assert outcomes.keys() == {"whole", "refused"}


def test_a_flipped_bit_in_the_log_is_named_with_what_it_cost(crashed, tmp_path):
    with pytest.raises(StoreError, match=r"last 1\d of its 31 commits are lost.*store\.db-wal"):
        open_store(lay_out(with_a_flip_in_the_log(crashed), tmp_path / "store"))


def test_a_copy_of_the_database_file_alone_opens_only_if_the_store_was_closed(
    crashed, tmp_path, in_sqlite
):
    with pytest.raises(StoreError, match="damaged: it was not closed"):
        open_store(lay_out({"store.db": crashed["store.db"]}, tmp_path / "store"))
    fill(in_sqlite, RECORDS)
    closed = {"store.db": Path(in_sqlite).read_bytes()}
    assert contents(lay_out(closed, tmp_path / "store")) == RECORDS


def test_a_closed_store_may_be_replaced_or_deleted_but_not_emptied(in_sqlite):
    fill(in_sqlite, RECORDS)
    older = (file := Path(in_sqlite)).read_bytes()
    fill(in_sqlite, {"flow/later": "1"})
    file.write_bytes(older)
    assert contents(in_sqlite) == RECORDS
    file.write_bytes(b"")
    with pytest.raises(StoreError, match="damaged: it is empty"):
        open_store(in_sqlite)
    file.unlink()
    assert contents(in_sqlite) == {}


def test_a_record_that_went_back_to_an_earlier_value_is_noticed(in_sqlite):
    """As when the disk loses the write of one page. Each row then passes its own checksum."""
    fill(in_sqlite, {"flow/a": "1"})
    older = (file := Path(in_sqlite)).read_bytes()
    fill(in_sqlite, {"flow/a": "2"})
    newer = file.read_bytes()
    file.write_bytes(newer[:4096] + older[4096:8192] + newer[8192:])
    with pytest.raises(StoreError, match="damaged: a record is missing or out of date"):
        open_store(in_sqlite)


@pytest.mark.parametrize("begins", [long("new"), "crashed"])
def test_a_crash_at_any_step_needs_no_help_and_tears_no_commit(crashed, tmp_path, begins):
    files, first = (crashed, RECORDS) if begins == "crashed" else ({}, {})
    commits = [{"a": "1", "b": "1"}, {"a": None, "b": "2"}]
    states, seen = [first, first | commits[0], first | {"b": "2"}], set()
    for location, acknowledged in killed_at_each_step(files, tmp_path / "store", commits):
        assert contents(location) in states[acknowledged : acknowledged + 2]
        seen.add(acknowledged)
    assert seen == {0, 1, 2}


def test_a_commit_that_the_crash_cut_short_in_the_log_is_no_damage(crashed, tmp_path, opened):
    opened(lay_out(crashed, tmp_path / "later")).commit({"flow/unanswered": "1"})
    later = files_in(tmp_path / "later")
    torn = later | {
        "store.db-commits": crashed["store.db-commits"],
        "store.db-wal": later["store.db-wal"][: 32 + 4096 + 1000],
    }
    assert contents(lay_out(torn, tmp_path / "store")) == RECORDS


def test_what_is_left_of_a_damaged_store_can_be_salvaged(crashed, tmp_path, capsys):
    def export(files, *options):
        location, file = lay_out(files, tmp_path / "store"), tmp_path / "left.json"
        with pytest.raises(SystemExit) as ended:
            run(["store", "export", str(file), "--store", location, *options])
        return None if ended.value.code else json.loads(file.read_text())["records"]

    assert export(with_a_flip_in_the_log(crashed)) is None
    assert "--salvage" in capsys.readouterr().err
    left = export(with_a_flip_in_the_log(crashed), "--salvage")
    assert left == many(len(left))
    assert 10 < len(left) < 20
    assert export(crashed | {"store.db-commits": b"?"}, "--salvage") == RECORDS
