import json
import random
from pathlib import Path

import pytest

from controller.cli.app import run
from controller.store import StoreError
from controller.store.backup import export_records, import_records
from mininet_scenarios import three_paths
from simulator.served import Served
from tests.store.driving import contents, fill, lead, round_of, writer

RECORDS = {"capacity/1/2": "1000", "flow/né 😀": '{"id": "né 😀",  "rate": 1e9}'}


def document(**changes):
    fields = {"format": "fitroute-backup", "version": 2, "records": RECORDS} | changes
    return json.dumps(fields, ensure_ascii=False)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "backup.json").write_text(document(), encoding="utf-8")
    return tmp_path / "backup.json"


def test_records_move_from_sqlite_to_etcd_and_back(in_sqlite, in_etcd, tmp_path):
    fill(in_sqlite, RECORDS)
    file, last = tmp_path / "moving.json", str(tmp_path / "last.db")
    for source, target in ((in_sqlite, in_etcd), (in_etcd, last)):
        assert export_records(source, file) == 2
        assert json.loads(file.read_text()).items() > json.loads(document(version=3)).items()
        assert import_records(target, file) == 2
        assert contents(target) == RECORDS


@pytest.mark.slow
def test_an_export_beside_a_busy_controller_is_one_moment(location, file):
    with writer(location, 2500) as process:
        for _ in range(4):
            acknowledged = int(process.stdout.readline())
            export_records(location, file)
            assert round_of(json.loads(file.read_text())["records"], 2500) >= acknowledged
        assert process.poll() is None


def test_export_creates_no_store_and_keeps_the_last_backup(location, file):
    for _ in range(2):
        with pytest.raises(StoreError, match="There is no store at"):
            export_records(location, file)
    assert list(file.parent.iterdir()) == [file]
    assert file.read_text(encoding="utf-8") == document()


def test_an_empty_store_exports(location, file):
    fill(location, {})
    assert export_records(location, file) == import_records(location, file) == 0


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("store.db", "the store itself"),
        ("store.db-wal", "the store itself"),
        ("store.db-commits", "the store itself"),
        (".", "not a regular file"),
        ("missing/backup.json", "No such file"),
    ],
)
def test_export_refuses_a_bad_target(in_sqlite, name, message):
    fill(in_sqlite, RECORDS)
    with pytest.raises(StoreError, match=message):
        export_records(in_sqlite, Path(in_sqlite).parent / name)
    assert contents(in_sqlite) == RECORDS


def test_import_refuses_while_a_controller_leads(location, file, opened):
    store = opened(location, "http://me")
    generation = lead(store)
    with pytest.raises(StoreError, match=r"Stop (that one|every controller)"):
        import_records(location, file, replace=True)
    assert (store.campaign(), store.load()) == (generation, {})


def test_a_store_that_a_controller_has_merely_run_on_counts_as_empty(in_sqlite, file, tmp_path):
    served = Served(three_paths())
    served.run(5)
    assert any(key.startswith("history/") for key in served.store.records)
    fill(in_sqlite, served.store.records)
    assert import_records(in_sqlite, file) == 2

    served.api.request_flow("h1", "h2", "1M", id="video").expect(201)
    served.api.remove_flow("video").expect(204)
    served.run(5)
    fill(used := str(tmp_path / "used.db"), served.store.records)
    with pytest.raises(StoreError, match="not empty"):
        import_records(used, file)


def test_import_discards_records_only_when_told_to(location, file):
    fill(location, {"flow/old": "1"})
    with pytest.raises(StoreError, match=r"not empty.*--replace"):
        import_records(location, file)
    assert contents(location) == {"flow/old": "1"}
    assert import_records(location, file, replace=True) == 2
    assert contents(location) == RECORDS


def test_one_record_that_fails_the_check_stops_the_import(location, file):
    def check(key, value):
        assert value == RECORDS[key]
        if key.startswith("flow/"):
            raise ValueError("no source")

    fill(location, {"flow/old": "1"})
    with pytest.raises(StoreError, match="'flow/né 😀' is not valid: no source"):
        import_records(location, file, replace=True, check=check)
    assert contents(location) == {"flow/old": "1"}


def test_an_edited_backup_imports_and_its_edits_are_named(in_sqlite, file, capsys):
    def import_():
        with pytest.raises(SystemExit, match="0"):
            run(["store", "import", str(file), "--store", in_sqlite, "--replace", "--json"])
        said = capsys.readouterr()
        return json.loads(said.out)["edited"], said.err

    fill(in_sqlite, {"capacity/1/2": '{"capacity": 5}', "drain/1": "{}", "drain/2": "{}"})
    export_records(in_sqlite, file)
    assert import_() == ([], "")
    backup = json.loads(file.read_text())
    backup["records"] = {"capacity/1/2": '{"capacity": 7}', "drain/1": "{}", "drain/3": "{}"}
    file.write_text(json.dumps(backup))
    edited, warning = import_()
    assert edited == ["capacity/1/2", "drain/2", "drain/3"]
    assert "3 records: capacity/1/2, drain/2, drain/3" in warning
    assert contents(in_sqlite) == backup["records"]


def test_no_damage_to_a_backup_changes_a_record_in_silence(in_sqlite, file):
    fill(in_sqlite, RECORDS)
    export_records(in_sqlite, file)
    intact, chance, outcomes = file.read_bytes(), random.Random(6), set()
    for at in range(len(intact)):
        flipped = bytearray(intact)
        flipped[at] ^= 1 << chance.randrange(8)
        for data in (flipped, intact[:at]):
            file.write_bytes(data)
            edited = []
            try:
                import_records(in_sqlite, file, replace=True, on_edits=edited.extend)
            except StoreError:
                outcomes.add("refused")
            else:
                assert edited or contents(in_sqlite) == RECORDS
                outcomes.add("named" if edited else "whole")
    assert outcomes == {"refused", "named", "whole"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_backup_saved_again_by_an_editor_reads(in_sqlite, file, encoding):
    file.write_text(document() + "\r\n", encoding=encoding)
    import_records(in_sqlite, file)
    assert contents(in_sqlite) == RECORDS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "cut short"),
        (document()[:-9], "cut short.*line 1"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "not a fitroute backup"),
        (b'{"caf\xe9": 1}', "not UTF-8"),
        (document(version=4), "format 4.*Upgrade"),
        (document(version="1"), '"version"'),
        (document(records=[]), '"records"'),
        (document(checksums=5), '"checksums"'),
        (document(records={"a": None}), "'a'.*must be a string"),
        (document(records={"a": "{"}), "'a'.*not JSON"),
        (document(records={"a": "1", "b": "2"}).replace('"b"', '"a"'), "'a' appears more"),
        (document(records={"a": "1"}).replace('"a"', r'"\ud800"'), "surrogates"),
        (None, "No such file"),
    ],
    ids=lambda value: repr(value)[-20:],
)
def test_a_bad_file_is_explained_and_makes_no_store(in_sqlite, file, data, message):
    if data is None:
        file.unlink()
    else:
        file.write_bytes(data.encode() if isinstance(data, str) else data)
    with pytest.raises(StoreError, match=message):
        import_records(in_sqlite, file)
    assert not Path(in_sqlite).parent.exists()
