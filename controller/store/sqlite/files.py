"""The files of a store: their names, their permissions and their locks."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from controller.store.contract import StoreError


class Files(NamedTuple):
    database: Path
    log: Path  # SQLite's write-ahead log
    log_index: Path  # which SQLite rebuilds after a crash
    counter: Path
    lock: Path


def files_of(path: Path) -> Files:
    return Files(*(Path(f"{path}{end}") for end in ("", "-wal", "-shm", "-commits", ".lock")))


def make_private_folder(folder: Path) -> None:
    """Create it and its missing parents. A folder that exists keeps its permissions."""
    missing = list(takewhile(lambda each: not each.exists(), (folder, *folder.parents)))
    for each in reversed(missing):
        each.mkdir(0o700, exist_ok=True)
        each.chmod(0o700)  # whatever the umask


def make_private(file: Path) -> None:
    if file.exists() and not file.is_symlink() and file.stat().st_mode & 0o777 != 0o600:
        try:
            file.chmod(0o600)
        except PermissionError:
            raise StoreError(
                f"Cannot make {file} private, since another user owns it. Make this user the "
                "owner of the store's files, or set `store` elsewhere."
            ) from None


@contextmanager
def opened(file: Path) -> Iterator[int]:
    """A descriptor of the file, which is created if it is missing, and made private."""
    descriptor = os.open(file, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    try:
        make_private(file)
        yield descriptor
    finally:
        os.close(descriptor)


def flush_folder(folder: Path) -> None:
    """Make the names of its files durable."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def lock_name(descriptor: int, path: Path) -> None:
    """Lock the lock file, until it is closed or this process dies.

    This comes before the database is opened: closing any descriptor of that would cancel the
    POSIX locks that SQLite holds on it in this process.
    """
    with _unless_in_use(path):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def lock_database(descriptor: int, path: Path) -> None:
    """Keep out a controller that comes through a hard link, or after the lock file was deleted.

    This locks the first byte, which SQLite never does. SQLite releases it together with its own
    locks, so call this once a connection has read in write-ahead mode: it then keeps them.
    """
    with _unless_in_use(path):
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1)


@contextmanager
def _unless_in_use(path: Path) -> Iterator[None]:
    try:
        yield
    except BlockingIOError:
        raise StoreError(
            f"The store {path} is in use by another controller. Stop that one, set `store` "
            "to another path, or share state through etcd."
        ) from None
