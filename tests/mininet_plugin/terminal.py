"""A shell in the sandbox, typed into as a user would."""

import os
import re
import sys
from contextlib import contextmanager

import pexpect

from tests.mininet_plugin.sandbox import CHECKOUT

SHELL, MININET = "shell> ", "mininet> "


class Terminal:
    def __init__(self, child):
        self._child = child
        self.prompt = None

    def type(self, text):
        """Return all that is printed until the next prompt."""
        self._child.sendline(text)
        return self.read().partition(text + "\n")[2]

    def read(self):
        self._child.expect_exact([SHELL, MININET])
        self.prompt = self._child.after
        return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]|\r", "", self._child.before)

    def leave(self):
        """Return what the sandbox has that it had not at first: processes, links and files."""
        self._child.sendline("exit")
        self._child.expect(r"left behind: \[(.*)\]")
        return self._child.match[1]


@contextmanager
def terminal(folder):
    shell = ["env", f"PS1={SHELL}", "PS2=", "HISTFILE=", "bash", "--norc", "--noediting", "-i"]
    sandbox = ["-m", "tests.mininet_plugin.sandbox", str(folder), *shell]
    options = {"encoding": "utf-8", "timeout": 200, "dimensions": (50, 500)}
    env = os.environ | {"PYTHONPATH": str(CHECKOUT)}
    with pexpect.spawn(sys.executable, sandbox, cwd=CHECKOUT, env=env, **options) as child:
        child.logfile_read = sys.stdout  # which pytest shows if the test fails
        opened = Terminal(child)
        opened.read()
        yield opened


def received_mbps(iperf_output):
    return float(re.search(r"([\d.]+) Mbits/sec +receiver", iperf_output)[1])
