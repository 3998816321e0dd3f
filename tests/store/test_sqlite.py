"""The faults of a file."""

import random
import resource
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from controller.store import StoreError, open_store
from tests.store.driving import HERE, contents, fill, many, writer

RECORDS = many(200, size=100)


@pytest.fixture
def file(tmp_path):
    fill(str(tmp_path / "store.db"), RECORDS)
    return tmp_path / "store.db"


def run_sql(file, script):
    with closing(sqlite3.connect(file)) as db:
        db.executescript(script)


def assert_refused_untouched(file, message):
    before = file.read_bytes()
    with pytest.raises(StoreError, match=message) as error:
        open_store(str(file))
    assert str(file) in str(error.value)
    assert file.read_bytes() == before


def test_a_second_controller_is_refused_also_through_a_symlink(file, opened):
    first = opened(str(file))
    link = file.with_name("link.db")
    link.symlink_to(file)
    for path in (file, link):
        with pytest.raises(StoreError, match=r"in use by another controller\. Stop"):
            open_store(str(path))
    # Had the refusals cancelled the first one's locks, this reader would delete its log.
    code = "import sqlite3, sys; d = sqlite3.connect(sys.argv[1]); d.execute('VACUUM'); d.close()"
    subprocess.run([sys.executable, "-c", code, file], check=True)
    assert Path(f"{file}-wal").exists()
    first.commit({"flow/new": "1"})
    assert first.load() == RECORDS | {"flow/new": "1"}


def test_another_process_holds_the_file_until_it_is_killed(in_sqlite):
    with writer(in_sqlite, 1) as process:
        process.stdout.readline()
        with pytest.raises(StoreError, match="in use by another controller"):
            open_store(in_sqlite)
    assert list(contents(in_sqlite)) == ["flow/0"]


@pytest.mark.parametrize("way", ["lock file deleted", "hard link"])
def test_a_second_controller_cannot_get_round_the_lock(file, opened, way):
    first, path = opened(str(file)), file
    if way == "hard link":
        (path := file.with_name("link.db")).hardlink_to(file)
    else:
        Path(f"{file}.lock").unlink()
    code = "import sys, controller.store as s; s.open_store(sys.argv[1]).commit({'flow/0': None})"
    second = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert "in use by another controller" in second.stderr
    first.commit({"flow/new": "1"})
    first.close()
    assert contents(str(file)) == RECORDS | {"flow/new": "1"}


def test_nothing_is_acknowledged_while_the_file_is_not_in_its_place(file, opened):
    store = opened(str(file))
    away = file.rename(file.with_name("away"))
    with pytest.raises(StoreError, match="deleted, moved or replaced"):
        store.commit({"flow/lost": "1"})
    away.rename(file)
    store.commit({"flow/new": "1"})
    assert store.load() == RECORDS | {"flow/new": "1"}


def test_a_newer_format_is_refused(file):
    run_sql(file, "PRAGMA user_version = 4")
    assert_refused_untouched(file, "has format 4.*Upgrade")


def test_another_programs_database_is_refused(tmp_path):
    run_sql(tmp_path / "notes.db", "CREATE TABLE records (text)")
    assert_refused_untouched(tmp_path / "notes.db", "another program's database")
    assert [path.name for path in tmp_path.iterdir()] == ["notes.db"]


@pytest.mark.parametrize("text", ["\n", "[fitroute]\n", "[fitroute]\n" * 1000], ids=len)
def test_a_file_that_is_no_database_is_refused(tmp_path, text):
    (tmp_path / "a.conf").write_text(text)
    assert_refused_untouched(tmp_path / "a.conf", "not a database")


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: data[:4096] + bytes(4096) + data[8192:],
        lambda data: data.replace(b'00123"', b'00923"'),
        lambda data: data.replace(b"CREATE TABLE", b"CREATE \xff\xfe\xfdLE"),
    ],
    ids=["cut short", "page zeroed", "digit changed", "schema garbled"],
)
def test_a_damaged_file_is_refused(file, damage):
    file.write_bytes(damage(file.read_bytes()))
    assert_refused_untouched(file, "damaged.*restore a backup")


def test_no_changed_byte_passes_for_other_records(file):
    intact, chance, refused = file.read_bytes(), random.Random(3), 0
    for number, offset in enumerate([*range(100), *chance.sample(range(len(intact)), 150)]):
        data = bytearray(intact)
        data[offset] ^= chance.randrange(1, 256)
        copy = file.with_name(f"{number}.db")
        copy.write_bytes(data)
        try:
            assert contents(str(copy)) == RECORDS
        except StoreError:
            refused += 1
    assert refused > 100


def test_an_emptied_file_keeps_its_log(file):
    file.write_bytes(b"")
    Path(f"{file}-wal").write_bytes(b"commits")
    assert_refused_untouched(file, "damaged")
    assert Path(f"{file}-wal").read_bytes() == b"commits"


def test_an_empty_file_becomes_a_store(tmp_path):
    (tmp_path / "new").touch()
    fill(str(tmp_path / "new"), RECORDS)
    assert contents(str(tmp_path / "new")) == RECORDS


def test_a_path_that_cannot_be_a_file_is_refused(file):
    with pytest.raises(StoreError, match="is not a file"):
        open_store(str(file.parent))
    with pytest.raises(StoreError, match="not a folder"):
        open_store(str(file / "store.db"))


def test_a_write_past_the_file_size_limit_changes_nothing(file, opened):
    store = opened(str(file))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(StoreError, match="Free some space"):
            store.commit(many(1000, size=1000))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    store.commit({"flow/new": "1"})
    assert store.load() == RECORDS | {"flow/new": "1"}


@pytest.mark.lab  # for root
@pytest.mark.parametrize("fault", ["full", "read_only", "forbidden"])
def test_on_a_real_small_disk(tmp_path, fault):
    private = ["unshare", "--mount"]
    if subprocess.run([*private, "true"]).returncode:
        pytest.skip("needs root, for a private mount namespace")
    command = [*private, sys.executable, HERE / "small_disk.py", fault, tmp_path]
    subprocess.run(command, check=True)
