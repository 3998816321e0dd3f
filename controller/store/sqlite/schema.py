"""What the database holds."""

import sqlite3
import zlib
from pathlib import Path

APPLICATION_ID = int.from_bytes(b"fitr")

RECORDS_TABLE = (
    "CREATE TABLE records (key TEXT PRIMARY KEY, value TEXT NOT NULL, checksum INTEGER NOT NULL)"
)
STATE_TABLE = "CREATE TABLE state (commits INTEGER, checksums INTEGER, in_use INTEGER)"
"""One row: the number of the last commit, the sum of the records' checksums, and whether commits
may be in the log alone. Formats 1 and 2 lack this table."""
STATE_SINCE = 3


def connect(path: Path, mode: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.as_uri()}?mode={mode}",
        uri=True,
        timeout=1,
        isolation_level=None,
        check_same_thread=False,
    )


def format_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def checksum(key: bytes, value: bytes) -> int:
    """SQLite checks its own structure, but would not notice a changed digit in a rate."""
    return zlib.crc32(value, zlib.crc32(key))
