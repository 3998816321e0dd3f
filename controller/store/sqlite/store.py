"""Writing the database.

In write-ahead mode a commit costs one flush to disk, and a backup can read beside the writer. But
the newest commits are then in the log alone. So from its first commit until it is closed, the
database is marked as in use, and opens only beside a count of commits that it can match.
"""

import os
from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from controller.store.contract import Changes, NotLeaderError, StoreError
from controller.store.sqlite import files, schema
from controller.store.sqlite.counter import AT_REST, write_count
from controller.store.sqlite.errors import explained
from controller.store.sqlite.reading import checked_records, read_file
from controller.store.versions import FORMAT

_PUT = """
    INSERT INTO records VALUES (?, ?, ?)
    ON CONFLICT (key) DO UPDATE SET value = excluded.value, checksum = excluded.checksum
"""
_ROWS_AT_ONCE = 500


class SqliteStore:
    """A ``Store`` that always leads, because no second controller can open it."""

    def __init__(self, path: Path, advertise: str = "") -> None:
        self._path = path
        self._advertise = advertise
        self._is_in_use = False
        names = files.files_of(path)
        with explained("open", path), ExitStack() as held:
            files.make_private_folder(path.parent)
            read_file(path)  # Refuse a damaged or foreign file before anything writes to it.
            files.lock_name(held.enter_context(files.opened(names.lock)), path)
            if not path.exists():
                names.counter.unlink(missing_ok=True)  # of a store that was deleted
            self._file = held.enter_context(files.opened(path))
            files.make_private(names.log)  # SQLite gives new ones the database's permissions.
            files.make_private(names.log_index)
            self._db = held.enter_context(closing(schema.connect(path, "rw")))
            version = self._connect()
            files.lock_database(self._file, path)
            self._upgrade(version)
            self._counter = held.enter_context(files.opened(names.counter))
            files.flush_folder(path.parent)
            (was_in_use,) = self._db.execute("SELECT in_use FROM state").fetchone()
            if was_in_use or 0 < version < FORMAT:  # Then the log may hold commits already.
                self._begin_use()
            else:
                write_count(self._counter, AT_REST)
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
        with explained("read", self._path):
            return checked_records(self._db, self._path)

    def follow(self, on_vacancy: Callable[[], None]) -> Generator[Changes, None, None]:
        """No other controller can change it."""
        yield self.load()

    def commit(
        self, changes: Mapping[str, str | None], pause: Callable[[], None] = lambda: None
    ) -> None:
        with explained("write", self._path):
            self._require_open()
            self._require_in_place()
            if not self._is_in_use:
                self._begin_use()
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                growth, items = 0, list(changes.items())
                for start in range(0, len(items), _ROWS_AT_ONCE):
                    if start:
                        pause()
                    growth += self._write(dict(items[start : start + _ROWS_AT_ONCE]))
                self._db.execute(
                    "UPDATE state SET commits = commits + 1, checksums = checksums + ?", [growth]
                )
                commits = self._commits()
        try:
            write_count(self._counter, commits)  # No flush: it outlives this process without one.
        except OSError as error:
            raise NotLeaderError(
                f"The change is stored, but {self._path}-commits was not written: {error.strerror}."
            ) from error

    def close(self) -> None:
        if self._held:
            # If this fails, the store is left as a crash would leave it.
            with self._held, suppress(StoreError), explained("close", self._path):
                self._held = None
                if self._is_in_use:
                    self._end_use()

    def _connect(self) -> int:
        """Enter write-ahead mode, and return the format: 0 for a new database."""
        self._db.execute("PRAGMA synchronous = FULL")
        if not schema.format_of(self._db):
            # No rollback journal for a crash to leave behind: a reader could not replay it.
            self._db.execute("PRAGMA journal_mode = MEMORY")
        self._db.execute("PRAGMA journal_mode = WAL").fetchall()
        return schema.format_of(self._db)

    def _upgrade(self, version: int) -> None:
        """Bring a new or older database to the current format, in one transaction."""
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            if not version:
                self._db.execute(schema.RECORDS_TABLE)
                self._db.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
            if version < schema.STATE_SINCE:
                self._db.execute(schema.STATE_TABLE)
                self._db.execute(
                    "INSERT INTO state SELECT 1, ifnull(sum(checksum), 0), 0 FROM records"
                )
            if version < FORMAT:
                self._db.execute(f"PRAGMA user_version = {FORMAT}")
            # SQLite opens a read-only file without complaint. Fail now, not at the first flow.
            self._db.execute("DELETE FROM records WHERE 0")
        if version < FORMAT:
            self._checkpoint()

    def _begin_use(self) -> None:
        """The count comes first, so that a crash never leaves the mark without it."""
        write_count(self._counter, self._commits())
        os.fsync(self._counter)
        self._db.execute("UPDATE state SET in_use = 1")
        self._checkpoint()  # The mark must outlast the loss of the log.
        self._is_in_use = True

    def _end_use(self) -> None:
        self._db.execute("UPDATE state SET in_use = 0")
        if self._checkpoint():
            write_count(self._counter, AT_REST)

    def _checkpoint(self) -> bool:
        """Move the log's commits to the database file. False if a reader held that up for 1 s."""
        is_busy, _, _ = self._db.execute("PRAGMA wal_checkpoint(FULL)").fetchone()
        return not is_busy

    def _commits(self) -> int:
        return int(self._db.execute("SELECT commits FROM state").fetchone()[0])

    def _write(self, changes: Changes) -> int:
        """Return by how much the sum of all checksums has grown."""
        query = f"SELECT sum(checksum) FROM records WHERE key IN ({','.join('?' * len(changes))})"
        replaced: int = self._db.execute(query, list(changes)).fetchone()[0] or 0
        gone = [(key,) for key, value in changes.items() if value is None]
        rows = [
            (key, value, schema.checksum(key.encode(), value.encode()))
            for key, value in changes.items()
            if value is not None
        ]
        self._db.executemany("DELETE FROM records WHERE key = ?", gone)
        self._db.executemany(_PUT, rows)
        return sum(row[2] for row in rows) - replaced

    def _require_open(self) -> None:
        if not self._held:
            raise StoreError(f"The store {self._path} is closed.")

    def _require_in_place(self) -> None:
        """SQLite would go on writing to a file that the next start cannot find."""
        with suppress(FileNotFoundError):
            if os.path.samestat(self._path.stat(), os.fstat(self._file)):
                return
        raise StoreError(
            f"The store {self._path} was deleted, moved or replaced while in use. Put it back, or "
            "stop the controller and restore a backup."
        )
