"""A pytest plugin. A lab's controllers are forked from a process that has done their imports.

Importing and loading the kernels takes two seconds of processor time, and the tests start over a
hundred controllers. One with another command or an environment of its own starts the usual way.
So does every one under --long.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest

from mininet_scenarios import wait_until
from mininet_scenarios.lab.commands import end
from mininet_scenarios.lab.controller import RYU, Controller


class ForkServer:
    def __init__(self):
        command = [sys.executable, "-Pu", Path(__file__).with_name("fork_server.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, text=True, start_new_session=True, **pipes)
        self.lock = threading.RLock()

    def ask(self, *request):
        with self.lock:
            print(json.dumps(request), file=self.process.stdin, flush=True)
            answer = self.process.stdout.readline()
        assert answer, "the fork server has ended, and its traceback is in the captured stderr"
        return json.loads(answer)


class Forked:
    """As much of `subprocess.Popen` as `Controller` uses."""

    def __init__(self, server, command, env, log):
        self._server, self._status = server, None
        self.pid = server.ask("start", command, env, str(log))

    def poll(self):
        with self._server.lock:
            if self._status is None:
                self._status = self._server.ask("poll", self.pid)
        return self._status

    def wait(self, timeout=30):
        wait_until(lambda: self.poll() is not None, "the controller to end", timeout, 0.005)
        return self._status

    def kill(self):
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.wait()


@pytest.fixture(scope="session", autouse=True)
def _forked_controllers(pytestconfig):
    spawn = Controller._spawn

    @cache
    def server():
        stack.callback(end, (started := ForkServer()).process)
        return started

    def fork_or_spawn(controller, command, env):
        if tuple(command[: len(RYU)]) != RYU or controller._env:
            return spawn(controller, command, env)
        return Forked(server(), command, env, controller._log)

    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        if not pytestconfig.getoption("--long"):
            patch.setattr(Controller, "_spawn", fork_or_spawn)
        yield
