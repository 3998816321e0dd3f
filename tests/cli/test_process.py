"""What only a real process shows: imports, pipes, signals and terminals."""

import os
import pty
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

FITROUTE = [sys.executable, "-m", "controller.cli"]


def start(line, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen([*FITROUTE, *line.split()], text=True, **streams)


def imports_of(line):
    command = [sys.executable, "-X", "importtime", *FITROUTE[1:], *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done, {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}


@pytest.fixture
def listener():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound, f"http://127.0.0.1:{bound.getsockname()[1]}"


@pytest.mark.parametrize(
    ("line", "status"),
    [("--help", 0), ("route s1 s2 --url URL", 4), ("route s1 s2 --network ladder", 0)],
)
def test_help_and_lookups_do_not_load_the_kernels(listener, line, status):
    done, modules = imports_of(line.replace("URL", listener[1]))
    assert done.returncode == status
    assert "typer" in modules
    assert not modules & {"numba", "numpy", "eventlet"}


@pytest.mark.parametrize("line", ["flows add s1 s2 1M --protect", "flows set a --reset avoid"])
def test_a_request_is_sent_without_building_the_api_s_models(listener, line):
    done, modules = imports_of(f"{line} --url {listener[1]}")
    assert (done.returncode, "requests" in modules) == (4, True)
    assert "controller.model.request" not in modules


def test_serve_gets_its_own_flags_before_anything_is_imported():
    done, modules = imports_of("serve --help")
    assert "--ofp-tcp-listen-port" in done.stdout
    assert not modules & {"typer", "rich"}


def test_a_closed_pipe_ends_it_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with start("topology --network ladder", stdout=writer) as process:
        os.close(writer)
        assert (process.stderr.read(), process.wait()) == ("", 141)


def test_ctrl_c_ends_it_quietly(listener):
    server, url = listener
    server.listen()
    # A shell starts background jobs with SIGINT ignored, and a child would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = start(f"flows list --url {url}")
    signal.signal(signal.SIGINT, inherited)
    with process, server.accept()[0] as connection:
        connection.recv(1)
        process.send_signal(signal.SIGINT)
        assert (*process.communicate(), process.returncode) == ("", "", 130)


@pytest.mark.long
def test_progress_goes_to_a_terminal_and_stays_out_of_the_results(fitroute):
    line = "plan coast-demands --network coast"
    screen, terminal = pty.openpty()
    with start(line, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how a terminal says that its program has ended
            while data := os.read(screen, 4096):
                shown += data
        os.close(screen)
        assert b"Placing demands" in shown
        assert fitroute(line, status=1)[1:] == (process.stdout.read(), "")
