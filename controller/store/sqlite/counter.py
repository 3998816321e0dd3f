"""The number of the last acknowledged commit, kept in a file outside the write-ahead log.

SQLite takes a damaged log for one that a crash cut short, and drops its commits from there on. Only
a count that is kept elsewhere can tell the two apart. It is written after each commit, so it is
never ahead of a sound database.

The file is not flushed with each commit, so after a loss of power it can lack those of the last
half minute. They are safe in a sound log, but damage to that part of the log goes unnoticed.
"""

import os
import zlib
from pathlib import Path

AT_REST = 0
"""The count while the database file holds every commit, and needs no file beside it."""

_DIGITS = 20


def write_count(descriptor: int, count: int) -> None:
    """In place and of one length, so that it needs no free space and cannot be half done."""
    os.pwrite(descriptor, _line(count), 0)


def read_count(file: Path) -> int | None:
    """None if the file is missing or damaged."""
    try:
        with file.open("rb") as stream:
            line = stream.read(len(_line(0)))
        count = int(line[:_DIGITS])
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return count if line == _line(count) else None


def _line(count: int) -> bytes:
    digits = b"%0*d" % (_DIGITS, count)
    return b"%s %08x\n" % (digits, zlib.crc32(digits))
