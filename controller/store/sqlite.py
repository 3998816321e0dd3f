"""The default store: one SQLite file, held by one controller.

In write-ahead mode a commit costs one flush to disk, and a backup can read beside the writer.
"""

import errno
import fcntl
import sqlite3
import zlib
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from controller.model.pace import UNBROKEN, Pace
from controller.store.contract import Changes, StoreError
from controller.store.versions import NEWEST_FORMAT, OLDEST_FORMAT, Format, too_new

APPLICATION_ID = int.from_bytes(b"fitr")

_CREATE = f"""
    BEGIN;
    CREATE TABLE records (key TEXT PRIMARY KEY, value TEXT NOT NULL, checksum INTEGER NOT NULL);
    PRAGMA application_id = {APPLICATION_ID};
    PRAGMA user_version = {OLDEST_FORMAT};
    COMMIT;
"""
_PUT = """
    INSERT INTO records VALUES (?, ?, ?)
    ON CONFLICT (key) DO UPDATE SET value = excluded.value, checksum = excluded.checksum
"""

_ROWS_AT_ONCE = 500

_FREE_SPACE = "Free some space on its disk, then try again."
_PERMIT = "Let this user write it, its folder and the files beside it, or set `store` elsewhere."
_RESTORE = "Move it aside with its -wal file, then restore a backup with `fitroute store import`."
_ELSEWHERE = "Set `store` to another path."
_REMEDIES = {
    sqlite3.SQLITE_FULL: _FREE_SPACE,
    sqlite3.SQLITE_IOERR: f"The disk is full or failing, or a size limit is reached. {_FREE_SPACE}",
    sqlite3.SQLITE_READONLY: _PERMIT,
    sqlite3.SQLITE_CANTOPEN: _PERMIT,
    sqlite3.SQLITE_BUSY: "Close the other program that has it open, then try again.",
    sqlite3.SQLITE_NOTADB: f"If it is not a store, set `store` elsewhere. If damaged: {_RESTORE}",
}


class SqliteStore:
    """A ``Store`` that always leads, because no second controller can open it."""

    def __init__(self, path: Path, advertise: str = "") -> None:
        self._path = path
        self._advertise = advertise
        with _explained("open", path), ExitStack() as held:
            path.parent.mkdir(parents=True, exist_ok=True)
            read_file(path)  # Refuse a damaged or foreign file before anything writes to it.
            held.enter_context(_locked(path))
            self._db = held.enter_context(closing(_connect(path, "rwc")))
            self._prepare()
            is_oldest = _version(self._db) == OLDEST_FORMAT
            self._format = Format().after({} if is_oldest else _records(self._db, path))
            self._held: ExitStack | None = held.pop_all()

    def campaign(self) -> int | None:
        return 0 if self._held else None

    def renew_lead(self) -> None:
        """There is nothing to renew: the file's lock does not expire."""

    def leads(self) -> bool:
        return self._held is not None

    def leader(self) -> str | None:
        return self._advertise or None

    def load(self) -> dict[str, str]:
        self._require_open()
        with _explained("read", self._path):
            return _records(self._db, self._path)

    def follow(self, on_vacancy: Callable[[], None]) -> Generator[Changes, None, None]:
        """No other controller can change it."""
        yield self.load()

    def commit(self, changes: Mapping[str, str | None], pace: Pace = UNBROKEN) -> None:
        with _explained("write", self._path):
            after = self._format.after(changes, pace)
            rows = [
                (key, value, _checksum(key.encode(), value.encode()))
                for key, value in pace.over(changes.items())
                if value is not None
            ]
        self._require_open()
        with _explained("write", self._path), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            gone = [(key,) for key, value in changes.items() if value is None]
            for keys in pace.over_runs(gone, _ROWS_AT_ONCE):
                self._db.executemany("DELETE FROM records WHERE key = ?", keys)
            for some in pace.over_runs(rows, _ROWS_AT_ONCE):
                self._db.executemany(_PUT, some)
            if after.version != _version(self._db):  # It is part of the transaction.
                self._db.execute(f"PRAGMA user_version = {after.version}")
        self._format = after

    def close(self) -> None:
        if self._held:
            self._held.close()
            self._held = None

    def _prepare(self) -> None:
        self._db.execute("PRAGMA synchronous = FULL")
        blank = _is_blank(self._db, self._path)
        if blank:
            # No rollback journal for a crash to leave behind: a reader could not replay it.
            self._db.execute("PRAGMA journal_mode = MEMORY")
        self._db.execute("PRAGMA journal_mode = WAL").fetchall()
        if blank:
            self._db.executescript(_CREATE)
        else:
            # SQLite opens a read-only file without complaint. Fail now, not at the first flow.
            self._db.executescript("BEGIN IMMEDIATE; DELETE FROM records WHERE 0; ROLLBACK")

    def _require_open(self) -> None:
        if not self._held:
            raise StoreError(f"The store {self._path} is closed.")


def read_file(path: Path) -> dict[str, str] | None:
    """A checked snapshot of the file, even one in use; None if it holds no store yet."""
    with _explained("read", path):
        if not path.exists():
            return None
        if not path.is_file():
            raise StoreError(f"The store {path} is not a file. {_ELSEWHERE}")
        size = path.stat().st_size
        if size == 1:  # SQLite would take it for empty, and overwrite it.
            raise StoreError(f"{path} is not a database. {_ELSEWHERE}")
        log = Path(f"{path}-wal")
        if not size and log.exists() and log.stat().st_size:
            raise _damaged(path, "it is empty, but its log is not")  # SQLite would drop the log.
        with closing(_connect(path, "ro")) as db:
            db.execute("BEGIN")
            if _is_blank(db, path):
                return None
            (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise _damaged(path, verdict.splitlines()[-1])
            return _records(db, path)


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.as_uri()}?mode={mode}",
        uri=True,
        timeout=1,
        isolation_level=None,
        check_same_thread=False,
    )


def _is_blank(db: sqlite3.Connection, path: Path) -> bool:
    """Tell an unused database from a store of ours, and refuse anything else."""
    (application,) = db.execute("PRAGMA application_id").fetchone()
    version = _version(db)
    (tables,) = db.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if not (application or version or tables):
        return True
    if application != APPLICATION_ID:
        raise StoreError(
            f"{path} is another program's database, not a fitroute store. {_ELSEWHERE}"
        )
    if version > NEWEST_FORMAT:
        raise StoreError(too_new(f"The store {path}", version))
    return False


def _version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def _records(db: sqlite3.Connection, path: Path) -> dict[str, str]:
    rows = db.execute(
        "SELECT CAST(key AS BLOB), CAST(value AS BLOB), checksum FROM records ORDER BY key"
    ).fetchall()
    for key, value, checksum in rows:
        if key is None or value is None or checksum != _checksum(key, value):
            raise _damaged(path, f"the record {repr(key).removeprefix('b')} fails its checksum")
    return {key.decode(): value.decode() for key, value, _ in rows}


def _checksum(key: bytes, value: bytes) -> int:
    """SQLite checks its own structure, but would not notice a changed digit in a rate."""
    return zlib.crc32(value, zlib.crc32(key))


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keep other controllers out, by a lock that the kernel drops when this process dies.

    It is on a file of its own: closing any descriptor of the database would cancel the POSIX
    locks that SQLite holds on it in this process.
    """
    with Path(f"{path}.lock").open("ab") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(
                f"The store {path} is in use by another controller. Stop that one, set `store` "
                "to another path, or share state through etcd."
            ) from None
        yield


def _damaged(path: Path, symptom: str) -> StoreError:
    return StoreError(f"The store {path} is damaged: {symptom}. {_RESTORE}")


@contextmanager
def _explained(action: str, path: Path) -> Iterator[None]:
    """Turn a failure into a StoreError with its cause and a remedy."""
    failed = f"Cannot {action} the store {path}"
    try:
        yield
    except sqlite3.Error as error:
        primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        remedy = _REMEDIES.get(primary_code)
        if remedy is None:
            raise _damaged(path, str(error)) from error
        raise StoreError(f"{failed}: {error}. {remedy}") from error
    except OSError as error:
        remedy = _FREE_SPACE if error.errno in (errno.ENOSPC, errno.EDQUOT) else _PERMIT
        cause = (
            "part of its path is not a folder" if error.errno == errno.EEXIST else error.strerror
        )
        raise StoreError(f"{failed}: {cause}. {remedy}") from error
    except UnicodeDecodeError as error:
        raise _damaged(path, "its schema is not text") from error
    except UnicodeEncodeError as error:
        raise StoreError(f"{failed}: a record is not valid Unicode ({error.reason}).") from error
