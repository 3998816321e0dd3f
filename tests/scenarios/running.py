"""Running ``python -m mininet_scenarios`` as a user does."""

import subprocess
import sys

from benchmarks.machine import stolen_seconds

PROGRAM = [sys.executable, "-m", "mininet_scenarios"]


def scenario(*arguments):
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)


def passes(*arguments):
    """What the scenario printed, provided that it passed."""
    before, done = stolen_seconds(), scenario(*arguments)
    stolen = stolen_seconds() - before
    assert done.returncode == 0, f"{done.stdout}{done.stderr}\nStolen time: {stolen:.2f} s"
    assert "Passed all" in done.stdout
    return done.stdout
