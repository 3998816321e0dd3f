"""``python -m mininet_scenarios``: its prompt, its verdict, and its answers to mistakes."""

import os
import pty
import select
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack

import pexpect
import pytest

from mininet_scenarios import wait_until
from mininet_scenarios.lab.commands import end
from mininet_scenarios.lab.rest import Client
from mininet_scenarios.report import Report
from mininet_scenarios.scenarios import NAMES
from tests.long import long
from tests.scenarios.running import PROGRAM, scenario


@pytest.mark.long
@pytest.mark.lab
@pytest.mark.slow
def test_keep_ends_at_a_prompt_with_the_api_on_our_loopback():
    ours, theirs = pty.openpty()
    shown = bytearray()

    def shows(text):
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65536))
        assert program.poll() is None, shown.decode()
        return text in shown

    with ExitStack() as stack:
        for descriptor in (ours, theirs):
            stack.callback(os.close, descriptor)
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
        program = subprocess.Popen([*PROGRAM, "--keep", "--port", "8123"], **streams)
        stack.callback(end, program)
        wait_until(lambda: shows(b"mininet> "), "the prompt", 200)
        assert b"http://127.0.0.1:8123" in shown

        api = Client("http://127.0.0.1:8123")
        assert api.flow("large")["route"]["hops"] == 3
        assert "<html" in api.get("/")

        os.write(ours, b"h1 ping -c 1 h4\n")
        wait_until(lambda: shows(b"1 received") and shown.count(b"mininet> ") > 1, "the ping")
        os.write(ours, b"link s4 s5 down\n")
        wait_until(lambda: api.flow("large")["state"] == "waiting", "the cut to be noticed")
        os.write(ours, b"exit\n")
        assert program.wait(30) == (0 if b"Passed all" in shown else 1)  # test_scenario judges it


@pytest.mark.lab
@pytest.mark.slow
@pytest.mark.long
def test_commands_take_a_kept_file_s_names(tmp_path):
    (file := tmp_path / "row.csv").write_text("2,0,10M\n0,New York,10M\n")
    arguments = [*PROGRAM[1:], str(file), "--keep", "--port", "8124"]
    with pexpect.spawn(PROGRAM[0], arguments, encoding="utf-8", timeout=200) as program:
        program.expect(r"FITROUTE_NODES=(\S+\.json)")
        env = os.environ | {"FITROUTE_NODES": program.match[1], "FITROUTE_URL": "127.0.0.1:8124"}
        route = [sys.executable, "-m", "controller.cli", "route", "2", "new york"]
        shown = subprocess.check_output(route, env=env, text=True)
        assert shown.startswith("2 to New York: 2 > 0 > New York (2 hops)")
        program.sendline("exit")
        program.expect(pexpect.EOF)


@pytest.mark.long
@pytest.mark.lab
@pytest.mark.slow
def test_a_controller_that_believes_wrong_capacities_fails(tmp_path):
    (lies := tmp_path / "lies.csv").write_text("s1,2,20M\n")
    command = ["env", f"OS_FITROUTE__CAPACITIES={lies}", "ryu-manager", "controller.app"]
    done = scenario("ladder.csv", "--command", shlex.join(command))
    assert done.returncode == 1
    assert "Failed 2 of" in done.stdout
    assert "Directions with the file's capacity" in done.stdout.rpartition("Failed")[2]


@pytest.mark.lab
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("no-such-controller", "cannot find no-such-controller"),
        long(shlex.join([sys.executable, "-c", "exit('its last words')"]), "its last words"),
    ],
)
def test_a_controller_that_does_not_start_is_named(command, message):
    done = scenario("--command", command)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert message in done.stderr


@pytest.mark.lab
def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = scenario("--keep", "--port", port)
    assert done.returncode == 1
    assert f"cannot publish 127.0.0.1:{port}" in done.stderr


def test_list_names_every_scenario():
    words = scenario("--list").stdout.split()
    assert set(NAMES) <= set(words)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("protecton", "Did you mean protection?"),
        ("coast.json --between Northprt Isle", "did you mean 'Northport'"),
        ("coast.json --between Isle isle", "two different nodes"),
        ("coast.json --widest 5MB/s", "bytes"),
        ("main --between a b", "--between goes with a network file"),
        ("--controller nowhere", "'nowhere' is not HOST:PORT"),
        ("repair --controller localhost:6653", "a scenario starts its own controller"),
        ("/", "error: /"),
    ],
)
def test_a_mistake_is_explained(arguments, message):
    done = scenario(*arguments.split())
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert message in done.stderr


def test_each_kind_of_check_can_fail(capsys):
    report = Report()
    report.rate("low", 94, 100)
    report.rate("right", 95, 100)
    report.rate("high", 111, 100)
    report.at_most("over", 51, 50)
    report.at_most("level", 50, 50)
    report.equal("other", ["s1", "[/b]"], ["s1"])
    assert report.wrong == ["low", "high", "over", "other"]
    assert "s1 > [/b]  (should be s1)" in capsys.readouterr().out
