"""Running ``python -m mininet_scenarios`` as a user does."""

import re
import subprocess
import sys
import warnings

from benchmarks.machine import stolen_seconds

PROGRAM = [sys.executable, "-m", "mininet_scenarios"]
TRIES = 3
LONG_STALL = 0.05  # seconds: the most traffic that a protected flow may lose


def scenario(*arguments):
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)


def is_void(printed, stolen):
    """Whether only rates and times were wrong, in a run that the hypervisor held up."""
    wrong = re.findall(r"^  [✗x] .*", printed, re.MULTILINE)
    only_timing = all(re.search(r"\d(%| ms| \w?bit/s)", line) for line in wrong)
    return bool(wrong) and only_timing and stolen >= LONG_STALL


def passes(*arguments):
    """What the scenario printed, provided that it passed.

    The switches are a process on this machine, and stop when it does. So a run that measured
    the hypervisor is taken again, with a warning.
    """
    for tries_left in reversed(range(TRIES)):
        before, done = stolen_seconds(), scenario(*arguments)
        stolen = stolen_seconds() - before
        if not tries_left or not is_void(done.stdout, stolen):
            break
        verdict = done.stdout.rpartition("\n\n")[2]
        warnings.warn(f"Void, as the hypervisor withheld {stolen:.2f} s: {verdict}", stacklevel=2)
    assert done.returncode == 0, f"{done.stdout}{done.stderr}\nStolen time: {stolen:.2f} s"
    assert "Passed all" in done.stdout
    return done.stdout
