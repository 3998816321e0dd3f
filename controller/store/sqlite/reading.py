"""Reading a database, with the checks that it holds every acknowledged commit and nothing else."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from controller.store.contract import StoreError
from controller.store.sqlite import schema
from controller.store.sqlite.counter import read_count
from controller.store.sqlite.errors import ELSEWHERE, RESTORE, damaged, explained
from controller.store.sqlite.files import Files, files_of
from controller.store.versions import FORMAT, too_new

_ROWS = "SELECT CAST(key AS BLOB), CAST(value AS BLOB), checksum FROM records"


def read_file(path: Path) -> dict[str, str] | None:
    """A checked snapshot of the store, even one in use; None if there is none yet."""
    files = files_of(path)
    with explained("read", path):
        acknowledged = read_count(files.counter)  # first, since a controller may be committing
        if not _has_content(files, acknowledged):
            return None
        with closing(schema.connect(path, "ro")) as db:
            db.execute("BEGIN")
            if _is_blank(db, files):
                return None
            (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise damaged(path, verdict.splitlines()[-1])
            _check_tables(db, path)
            _check_commits(db, files, acknowledged)
            return checked_records(db, path)


def salvage_file(path: Path) -> dict[str, str] | None:
    """The records of a damaged store that pass their own checksums. Some may be out of date."""
    records = {}
    with explained("read", path):
        if not path.is_file() or not path.stat().st_size:
            return None
        with closing(schema.connect(path, "ro")) as db:
            rows = db.execute(_ROWS)
            with suppress(sqlite3.DatabaseError):  # Keep what came before a damaged page.
                for key, value, checksum in rows:
                    if _is_sound(key, value, checksum):
                        records[key.decode()] = value.decode()
    return records


def checked_records(db: sqlite3.Connection, path: Path) -> dict[str, str]:
    rows = db.execute(f"{_ROWS} ORDER BY key").fetchall()
    for key, value, checksum in rows:
        if not _is_sound(key, value, checksum):
            raise damaged(path, f"the record {repr(key).removeprefix('b')} fails its checksum")
    if schema.format_of(db) >= schema.STATE_SINCE:
        expected = db.execute("SELECT checksums FROM state").fetchall()
        if expected != [(sum(checksum for _, _, checksum in rows),)]:
            raise damaged(path, "a record is missing or out of date")
    return {key.decode(): value.decode() for key, value, _ in rows}


def _is_sound(key: bytes | None, value: bytes | None, checksum: object) -> bool:
    return key is not None and value is not None and checksum == schema.checksum(key, value)


def _has_content(files: Files, acknowledged: int | None) -> bool:
    """Refuse what SQLite would take for a new database, and overwrite."""
    path = files.database
    if path.exists() and not path.is_file():
        raise StoreError(f"The store {path} is not a file. {ELSEWHERE}")
    size = path.stat().st_size if path.exists() else None
    if size is not None and size > 1:
        return True
    state = "missing" if size is None else "empty"
    if files.log.exists() and files.log.stat().st_size:
        raise damaged(path, f"it is {state}, but its log is not")
    # Deleting a closed store is a way to start afresh. An emptied file is an accident.
    if acknowledged or (size is not None and files.counter.exists()):
        raise damaged(path, f"it is {state}, but {files.counter.name} shows that it was used")
    if size:
        raise StoreError(f"{path} is not a database. {ELSEWHERE}")
    return False


def _is_blank(db: sqlite3.Connection, files: Files) -> bool:
    """Tell an unused database from a store of ours, and refuse anything else."""
    path, version = files.database, schema.format_of(db)
    (application,) = db.execute("PRAGMA application_id").fetchone()
    (tables,) = db.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if application == schema.APPLICATION_ID:
        if version > FORMAT:
            newer = too_new(f"The store {path}", version)
            raise StoreError(f"{newer} If no newer one has used it, it is damaged: {RESTORE}")
        return False
    if files.counter.exists():
        raise damaged(path, "its header is not that of a fitroute store")
    if application or version or tables:
        raise StoreError(f"{path} is another program's database, not a fitroute store. {ELSEWHERE}")
    return True


def _check_tables(db: sqlite3.Connection, path: Path) -> None:
    version = schema.format_of(db)
    expected = {schema.RECORDS_TABLE}
    if version >= schema.STATE_SINCE:
        expected.add(schema.STATE_TABLE)
    ours = "SELECT sql FROM sqlite_master WHERE name IN ('records', 'state')"
    if version < 1 or {sql for (sql,) in db.execute(ours)} != expected:
        raise damaged(path, f"its tables are not those of format {version}")


def _check_commits(db: sqlite3.Connection, files: Files, acknowledged: int | None) -> None:
    path, commits, in_use = files.database, 0, False
    if schema.format_of(db) >= schema.STATE_SINCE:
        match db.execute("SELECT commits, in_use FROM state").fetchall():
            case [(int(commits), 0 | 1 as flag)] if commits > 0:
                in_use = bool(flag)
            case _:
                raise damaged(path, "its count of commits is unreadable")
    if acknowledged and commits < acknowledged:
        lost = f"the last {acknowledged - commits:,} of its {acknowledged:,} commits are lost"
        raise damaged(path, f"{lost}, so it or {files.log.name} was altered, deleted or replaced")
    # A controller may have made its first commit since the count was read.
    if in_use and not (acknowledged or read_count(files.counter)):
        raise damaged(
            path,
            f"it was not closed, and {files.counter.name} is missing or altered, so its last "
            "commits may be lost. A copy or hard link of a store that is in use looks like this",
        )
