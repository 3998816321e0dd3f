"""Faults on a 1 MB file system. ``test_sqlite.py`` runs this in a private mount namespace."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from driving import contents, fill, many

from controller.store import StoreError, open_store
from controller.store.backup import export_records

RECORDS = many(100)


def use_up(disk):
    with pytest.raises(OSError, match="No space"):
        (disk / "ballast").write_bytes(bytes(2 << 20))


def full(disk, location):
    export_records(location, disk / "backup")
    backup = (disk / "backup").read_bytes()
    store = open_store(location)
    use_up(disk)
    for changes in ({"flow/0": None}, many(100, size=1000)):
        with pytest.raises(StoreError, match=r"disk is full.*Free some space"):
            store.commit(changes)
    assert store.load() == RECORDS
    with pytest.raises(StoreError, match="No space"):
        export_records(location, disk / "backup")
    assert (disk / "backup").read_bytes() == backup
    assert not list(disk.glob(".*"))

    (disk / "ballast").unlink()
    store.commit({"flow/new": "1"})
    use_up(disk)
    store.close()
    use_up(disk)
    with pytest.raises(StoreError, match="Free some space"):
        open_store(str(disk / "new.db"))
    (disk / "ballast").unlink()
    assert contents(location) == RECORDS | {"flow/new": "1"}
    assert contents(str(disk / "new.db")) == {}


def read_only(disk, location):
    subprocess.run(["mount", "-o", "remount,ro", disk], check=True)
    for place in (location, f"{disk}/new.db", f"{disk}/new/store.db"):
        with pytest.raises(StoreError, match="Let this user write"):
            open_store(place)
    subprocess.run(["mount", "-o", "remount,rw", disk], check=True)
    assert contents(location) == RECORDS


def forbidden(disk, location):
    """The user may write everything but the database file itself."""
    os.chroot(disk)  # The folders above are closed to other users.
    for name in ("/store.db.lock", "/store.db-commits"):
        os.chown(name, 65534, 0)
    Path("/store.db").chmod(0o644)
    os.seteuid(65534)
    with pytest.raises(StoreError, match="Let this user write"):
        open_store("/store.db")
    os.seteuid(0)
    Path("/store.db").chmod(0o666)
    os.seteuid(65534)
    with pytest.raises(StoreError, match="another user owns it"):
        open_store("/store.db")
    os.seteuid(0)
    assert contents("/store.db") == RECORDS


if __name__ == "__main__":
    fault, folder = sys.argv[1:]
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder], check=True)
    fill(f"{folder}/store.db", RECORDS)
    globals()[fault](Path(folder), f"{folder}/store.db")
