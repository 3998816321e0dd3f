"""The store's errors, as the operator and the REST client see them."""

import errno
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from controller.store import open_store
from mininet_scenarios import Lab, three_paths
from mininet_scenarios.lab.controller import RYU
from tests.faults.watching import (
    QUICK,
    eventually,
    flows,
    holdings,
    link,
    meet_hosts,
    path_taken,
    wait_for_meters,
    wait_for_path,
)

pytestmark = [pytest.mark.lab, pytest.mark.slow]


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    """A file system of 1 MB, mounted in the tests' own mount namespace."""
    folder = tmp_path_factory.mktemp("disk")
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder], check=True)
    yield folder
    subprocess.run(["umount", folder], check=True)


@pytest.fixture(scope="module")
def lab(disk):
    with Lab(three_paths()) as lab:
        controller = lab.start_controller(store=disk / "store.db", **QUICK)
        meet_hosts(lab, controller)
        controller.request_flow("h1", "h2", "50M", id="kept").expect(201)
        yield lab


def refusal(store, port):
    """What ryu-manager says when it will not start on this store."""
    flags = ["--wsapi-port", str(port), "--ofp-tcp-listen-port", str(port + 1)]
    command = ["env", f"OS_FITROUTE__STORE={store}", *RYU, *flags]
    done = subprocess.run(
        command, capture_output=True, text=True, start_new_session=True, timeout=90
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    return done.stderr.splitlines()[-1]


@pytest.mark.long
def test_a_store_that_cannot_be_used_stops_the_start_and_is_left_alone(controller, disk, tmp_path):
    newer, damaged, unreadable = files = [tmp_path / f"{name}.db" for name in "abc"]
    for file in files:
        with closing(open_store(str(file))) as store:
            store.commit({"flow/x": '{"rate": 5000}'})
    with closing(sqlite3.connect(newer)) as database:
        database.execute("PRAGMA user_version = 4")
    damaged.write_bytes(damaged.read_bytes().replace(b"5000", b"6000"))
    contents = [file.read_bytes() for file in files]
    expected = {
        disk / "store.db": "is in use by another controller. Stop that one",
        newer: "has format 4, and this fitroute reads formats up to 3. Upgrade",
        damaged: "is damaged: the record 'flow/x' fails its checksum",
        unreadable: "The record 'flow/x' is damaged",
    }
    with ThreadPoolExecutor(2) as pool:
        said = list(pool.map(refusal, expected, range(9000, 9100, 2)))
    for line, words in zip(said, expected.values(), strict=True):
        assert line.startswith("fitroute cannot start.")
        assert words in line
    assert [file.read_bytes() for file in files] == contents
    controller.change_flow("kept", priority=1).expect(200)


def test_a_full_disk_refuses_changes_but_repairs_go_on(lab, controller, disk):
    wait_for_meters(lab)
    held, port = holdings(lab), lab.port("s1", "s2").number
    with pytest.raises(OSError, check=lambda error: error.errno == errno.ENOSPC):
        (disk / "ballast").write_bytes(bytes(2 << 20))
    eventually(lambda: controller.call("GET", "/readyz").status, 503)  # before any request fails
    assert "store cannot be written" in controller.call("GET", "/readyz").body["detail"]
    batch = {"flows": [{"src": "10.0.0.3", "dst": "10.0.0.4", "rate": "1M"}]}
    for reply in (
        controller.request_flow("h3", "h4", "5M"),
        controller.call("POST", "/v1/flows/batch", batch),
        controller.change_flow("kept", rate="5M"),
        controller.remove_flow("kept"),
        controller.call("PUT", f"/v1/ports/s1/{port}/capacity", {"capacity": "1M"}),
        controller.call("PUT", "/v1/switches/s3/drain"),
    ):
        assert reply.expect(503)["code"] == "store_failed"
        assert "disk is full. Free some space" in reply.body["detail"]
    assert {key: flow["rate_bps"] for key, flow in flows(controller).items()} == {"kept": 50e6}
    assert link(lab, controller, "s1", "s2")["capacity_source"] == "shaper"
    assert holdings(lab) == held
    assert controller.log().count(f"WARNING Cannot write the store {disk}/store.db") == 1

    lab.cut("s1", "s3")
    wait_for_path(lab, controller, "kept", ["s1", "s4", "s5", "s2"])
    with lab.stream("h1", "h2") as stream:
        assert path_taken(lab, stream) == ["s1", "s4", "s5", "s2"]
        (disk / "ballast").unlink()
        eventually(lambda: controller.call("GET", "/readyz").status, 200)
        controller.request_flow("h3", "h4", "5M", id="new").expect(201)
        controller.restart()
        eventually(lambda: [flow["confirmed"] for flow in flows(controller).values()], [True] * 2)
    assert stream.stop().lost == 0
