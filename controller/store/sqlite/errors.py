"""What the failures of SQLite and of the disk mean, and what to do about each."""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.store.contract import StoreError

ELSEWHERE = "Set `store` to another path."
RESTORE = (
    "Move it aside with its -wal and -commits files, then restore a backup with `fitroute store "
    "import`. Without a backup, first save what is left with `fitroute store export --salvage`."
)
_FREE_SPACE = "Free some space on its disk, then try again."
_PERMIT = "Let this user write it, its folder and the files beside it, or set `store` elsewhere."
_REMEDIES = {
    sqlite3.SQLITE_FULL: _FREE_SPACE,
    sqlite3.SQLITE_IOERR: f"The disk is full or failing, or a size limit is reached. {_FREE_SPACE}",
    sqlite3.SQLITE_READONLY: f"{_PERMIT} If this user already may, its header is damaged.",
    sqlite3.SQLITE_CANTOPEN: _PERMIT,
    sqlite3.SQLITE_BUSY: "Close the other program that has it open, then try again.",
    sqlite3.SQLITE_NOTADB: f"If it is not a store, set `store` elsewhere. If damaged: {RESTORE}",
}


def damaged(path: Path, symptom: str) -> StoreError:
    return StoreError(f"The store {path} is damaged: {symptom}. {RESTORE}")


@contextmanager
def explained(action: str, path: Path) -> Iterator[None]:
    """Turn a failure into a StoreError with its cause and a remedy."""
    failed = f"Cannot {action} the store {path}"
    try:
        yield
    except sqlite3.Error as error:
        primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        remedy = _REMEDIES.get(primary_code)
        if remedy is None:
            raise damaged(path, str(error)) from error
        raise StoreError(f"{failed}: {error}. {remedy}") from error
    except OSError as error:
        remedy = _FREE_SPACE if error.errno in (errno.ENOSPC, errno.EDQUOT) else _PERMIT
        cause = (
            "part of its path is not a folder" if error.errno == errno.ENOTDIR else error.strerror
        )
        raise StoreError(f"{failed}: {cause}. {remedy}") from error
    except UnicodeDecodeError as error:
        raise damaged(path, "its schema is not text") from error
    except UnicodeEncodeError as error:
        raise StoreError(f"{failed}: a record is not valid Unicode ({error.reason}).") from error
