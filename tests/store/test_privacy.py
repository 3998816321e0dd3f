"""A store tells of the network's hosts and traffic, so only its owner may read it."""

import os

import pytest

from controller.store.backup import export_records
from tests.store.crashes import files_in, lay_out


def modes(folder):
    return {file.name: file.stat().st_mode & 0o777 for file in folder.iterdir()}


@pytest.fixture(params=[0, 0o022, 0o277], ids=oct)
def umask(request):
    before = os.umask(request.param)
    yield
    os.umask(before)


def test_all_that_a_store_creates_is_private(tmp_path, umask, opened):
    tmp_path.chmod(0o755)
    folder = tmp_path / "state" / "fitroute"
    opened(location := str(folder / "store.db")).commit({"flow/a": "1"})
    export_records(location, folder / "backup.json")
    assert modes(folder).keys() > {"store.db", "store.db-wal", "store.db.lock", "backup.json"}
    assert set(modes(folder).values()) == {0o600}
    assert modes(tmp_path) | modes(folder.parent) == {"state": 0o700, "fitroute": 0o700}
    assert tmp_path.stat().st_mode & 0o777 == 0o755


@pytest.mark.parametrize("was_killed", [False, True])
def test_a_store_that_others_could_read_is_made_private_when_opened(tmp_path, opened, was_killed):
    store = opened(str(tmp_path / "old" / "store.db"))
    store.commit({"flow/a": "1"})
    if not was_killed:
        store.close()
    location = lay_out(files_in(tmp_path / "old"), folder := tmp_path / "store")
    for file in folder.iterdir():
        file.chmod(0o644)
    assert opened(location).load() == {"flow/a": "1"}
    assert set(modes(folder).values()) == {0o600}
