"""A store of an earlier format is brought to the current one, whole, wherever that is stopped."""

import json
import sqlite3
from contextlib import closing

import pytest

from controller.store import StoreError
from controller.store.backup import export_records, import_records
from tests.compatibility import etcd_dump
from tests.compatibility.record import RELEASES
from tests.long import long
from tests.store.crashes import files_in, killed_at_each_step, lay_out
from tests.store.driving import contents, fill, lead

each_release = pytest.mark.parametrize(("release", "version"), [("0.1.0", 1), ("0.2.0", 2)])


def sample(release, name):
    return (RELEASES / release / "stores" / name).read_bytes()


def format_of(location):
    with closing(sqlite3.connect(f"file:{location}?mode=ro", uri=True)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def with_every_record_in_the_log(release, folder):
    """The release's store, as kill -9 leaves it before SQLite's first checkpoint."""
    location = lay_out({"store.db": sample(release, "store.db")}, folder)
    with closing(sqlite3.connect(location, isolation_level=None)) as db:
        rows = db.execute("SELECT * FROM records").fetchall()
        db.executescript("DELETE FROM records; PRAGMA wal_checkpoint(TRUNCATE)")
        db.executemany("INSERT INTO records VALUES (?, ?, ?)", rows)
        return files_in(folder)


@each_release
@pytest.mark.parametrize("was_killed", [long(False), True])
def test_sqlite_killed_at_any_step_of_its_upgrade_opens_whole(
    tmp_path, release, version, was_killed
):
    records = json.loads(sample(release, "backup.json"))["records"]
    files = {"store.db": sample(release, "store.db")}
    if was_killed:
        files = with_every_record_in_the_log(release, tmp_path / "old")
    formats = []
    for location, _ in killed_at_each_step(files, tmp_path / "store", []):
        formats.append(format_of(location))
        assert (contents(location), format_of(location)) == (records, 3)
    assert formats == sorted(formats)
    assert min(formats.count(version), formats.count(3)) > 5


def test_an_upgraded_store_no_longer_depends_on_the_log_that_it_came_with(tmp_path, opened):
    files = with_every_record_in_the_log("0.2.0", tmp_path / "old")
    records = opened(lay_out(files, tmp_path / "store")).load()
    files = files_in(tmp_path / "store") | {"store.db-wal": b""}
    assert contents(lay_out(files, tmp_path / "again")) == records != {}


@each_release
def test_etcd_is_upgraded_by_a_new_leader_and_not_by_a_standby(
    etcd, prefix, in_etcd, raw, opened, release, version
):
    etcd_dump.restore(etcd, prefix, json.loads(sample(release, "etcd-dump.json")))
    raw.put(f"/{prefix}/leader", "http://older")
    before, standby = etcd_dump.dump(etcd, prefix), opened(in_etcd)
    with closing(standby.follow(lambda: None)) as news:
        records = next(news)
        assert standby.campaign() is None
    assert etcd_dump.dump(etcd, prefix) == before
    assert raw.get(f"/{prefix}/format") == [b"%d" % version]

    raw.delete(f"/{prefix}/leader")
    lead(standby)
    assert raw.get(f"/{prefix}/format") == [b"3"]
    assert standby.load() == records != {}


def test_an_export_and_a_refused_import_upgrade_nothing(etcd, prefix, in_etcd, raw, tmp_path):
    etcd_dump.restore(etcd, prefix, json.loads(sample("0.2.0", "etcd-dump.json")))
    in_sqlite = lay_out({"store.db": sample("0.2.0", "store.db")}, tmp_path / "store")
    for location in (in_sqlite, in_etcd):
        export_records(location, tmp_path / "backup.json")
        with pytest.raises(StoreError, match="not empty"):
            import_records(location, tmp_path / "backup.json")
    assert (format_of(in_sqlite), raw.get(f"/{prefix}/format")) == (2, [b"2"])


def test_a_new_store_has_the_current_format_whatever_it_holds(in_sqlite, in_etcd, raw, prefix):
    for location in (in_sqlite, in_etcd):
        fill(location, {})
    assert (format_of(in_sqlite), raw.get(f"/{prefix}/format")) == (3, [b"3"])
