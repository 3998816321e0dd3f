import subprocess
import sys

import pytest

from controller.store import StoreError, default_location, open_store
from controller.store.location import EtcdLocation, parse_location
from controller.store.members import Members
from tests.store.driving import fill


@pytest.mark.parametrize(
    ("text", "members", "prefix"),
    [
        ("etcd://a:1", (("a", 1),), "/fitroute/"),
        ("ETCD://a.b:1, [::1]:2/ ", (("a.b", 1), ("::1", 2)), "/fitroute/"),
        ("etcd://127.0.0.1:2379/site/one/", (("127.0.0.1", 2379),), "/site/one/"),
    ],
)
def test_an_etcd_location_lists_members_and_a_prefix(text, members, prefix):
    assert parse_location(text) == EtcdLocation(Members(members), prefix)


@pytest.mark.parametrize(
    "text",
    [
        *("", " ", ":memory:", "a\0b", "~no-such-user/store.db", "sqlite:///x", "etcd:/a:1"),
        *("etcd://", "etcd://a", "etcd://a:0", "etcd://a:70000", "etcd://a:1,", "etcd://a..b:1"),
        *("etcd://a:1/x?y=z", "etcd://a:1,etcd://b:2", "etcd://me:secret@a:1"),
        *("etcds:/a:1", "etcds://me:secret@a:1", "etcd:me:secret@a:1"),
    ],
)
def test_a_bad_location_is_answered_with_the_right_forms(text):
    with pytest.raises(StoreError, match="SQLite file, or etcd://HOST:PORT") as error:
        parse_location(text)
    assert "secret" not in str(error.value)


def test_the_home_folder_is_expanded_and_missing_folders_are_made(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    open_store("~/a b/c?d#%41/store.db").close()
    assert (tmp_path / "a b/c?d#%41/store.db").stat().st_size


@pytest.mark.parametrize(
    ("state", "folder"), [("{}/xdg", "xdg"), ("", ".local/state"), ("relative", ".local/state")]
)
def test_the_default_is_in_the_state_folder(tmp_path, monkeypatch, state, folder):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_STATE_HOME", state.format(tmp_path))
    assert default_location() == str(tmp_path / folder / "fitroute/store.db")


def test_using_sqlite_imports_no_http_client(in_sqlite):
    fill(in_sqlite, {})
    code = (
        "import sys, controller.store.backup; controller.store.open_store(sys.argv[1]);"
        "print({'etcd3gw', 'requests'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, in_sqlite]) == b"set()\n"
