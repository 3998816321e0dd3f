"""Starting the controller the ways that users do, and the ways that go wrong."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import requests

from mininet_scenarios import Lab, line, wait_until
from tests.long import long

pytestmark = pytest.mark.lab

RYU = [str(Path(sys.executable).with_name("ryu-manager")), "controller.app"]
SERVE = [str(Path(sys.executable).with_name("fitroute")), "serve"]


def is_healthy():
    try:
        return requests.get("http://127.0.0.1:8080/healthz", timeout=5).json()
    except requests.ConnectionError:
        return None


@pytest.mark.parametrize("command", [RYU, SERVE], ids=["ryu-manager", "serve"])
def test_it_starts_quietly_with_no_flag_and_stops_cleanly(command, tmp_path):
    env = os.environ | {"XDG_STATE_HOME": str(tmp_path)}
    with subprocess.Popen(command, cwd=tmp_path, env=env, stderr=subprocess.PIPE, text=True) as run:
        try:
            assert wait_until(is_healthy, "the API", 90) == {"status": "ok", "role": "leader"}
            for port in (6653, 6633):
                socket.create_connection(("127.0.0.1", port)).close()
        finally:
            run.terminate()
        lines = run.communicate(timeout=30)[1].splitlines()

    assert run.returncode == 0
    assert (tmp_path / "fitroute" / "store.db").exists()
    expected = ("loading app", "instantiating app", "Leading", "fitroute serves")
    timed = re.compile(r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}[+-]\d\d:\d\d INFO ")
    assert [line for line in lines if not timed.sub("", line).startswith(expected)] == []
    assert timed.match(lines[-1])
    assert lines[-1].endswith("and REST at http://0.0.0.0:8080")


@pytest.mark.long
def test_it_shares_its_rest_port_with_ofctl_rest():
    with Lab(line()) as lab:
        controller = lab.start_controller([*RYU, "ryu.app.ofctl_rest"], audit_interval=0.2)
        assert sorted(controller.get("/stats/switches")) == [1, 2]
        theirs = {"dpid": 1, "priority": 7, "match": {"in_port": 77}, "actions": []}
        controller.call("POST", "/stats/flowentry/add", theirs).expect(200)
        controller.request_flow("h1", "h2", "5M").expect(201)
        by_port = {"proto": "udp", "dst_port": 9}  # its rules have more Nicira actions
        controller.request_flow("h1", "h2", "5M", match=by_port).expect(201)

        rules = controller.get("/stats/flow/1")["1"]
        assert [rule["match"] for rule in rules if not rule["cookie"]] == [{"in_port": 77}]
        assert lab.ping("h1", "h2") == 1
        assert controller.call("GET", "/nothing").expect(404)["code"] == "not_found"


@pytest.mark.parametrize(
    ("setting", "flags", "words"),
    [
        ("tokn = x", [], "has no setting tokn. Did you mean token?"),
        long("default_capacity = 5MB/s", [], "default_capacity: '5MB/s' could be bytes"),
        long("[DEFAULT]\ntoken = x", [], "token would be ignored under [DEFAULT]"),
        long("tls_cert = absent.pem", [], "Cannot use absent.pem for TLS: No such file"),
        long("capacities = absent.csv", [], "absent.csv"),
        long("", ["--wsapi-port", "9090"], "Cannot listen for REST on 0.0.0.0 port 9090"),
        long(
            "", ["--ofp-tcp-listen-port", "9090"], "Cannot listen for OpenFlow on 0.0.0.0 port 9090"
        ),
    ],
)
def test_a_mistake_stops_the_start_with_one_clear_line(setting, flags, words, tmp_path):
    (tmp_path / "f.conf").write_text(f"[fitroute]\nstore = store.db\n{setting}\n")
    with socket.create_server(("127.0.0.1", 9090), reuse_port=True):
        command = [*RYU, "--config-file", "f.conf", *flags]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=90)

    assert run.returncode == 1
    assert words in run.stderr.splitlines()[-1]
    assert "Traceback" not in run.stderr


@pytest.mark.parametrize("command", [RYU, long(SERVE)], ids=["ryu-manager", "serve"])
def test_a_line_that_cannot_be_read_is_not_quoted(command, tmp_path):
    (tmp_path / "f.conf").write_text("[fitroute]\netcd_password hunter2\n")
    command = [*command, "--config-file", "f.conf"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=90)

    assert run.returncode == 1
    assert "f.conf:2 is malformed: write NAME = VALUE" in run.stderr
    assert "hunter2" not in run.stdout + run.stderr
