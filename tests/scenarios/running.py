"""Running ``python -m mininet_scenarios`` as a user does."""

import subprocess
import sys

PROGRAM = [sys.executable, "-m", "mininet_scenarios"]


def scenario(*arguments):
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)


def passes(*arguments):
    """What the scenario printed, provided that it passed."""
    done = scenario(*arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Passed all" in done.stdout
    return done.stdout
