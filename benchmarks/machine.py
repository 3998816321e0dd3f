"""Keeping a virtual machine's noise out of the figures, and saying how much was left."""

import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

_SPIN = """
import os, pathlib, sys
os.sched_setaffinity(0, [int(sys.argv[1])])
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
if (group := pathlib.Path("/proc/self/autogroup")).exists():
    group.write_text("19")
parent = os.getppid()
while os.getppid() == parent:
    os.sched_yield()  # or a flush to disk waits for the scheduler's next tick
"""


@contextmanager
def awake(cores: Iterable[int]) -> Iterator[None]:
    """Spin on each core whenever nothing else wants it. A hypervisor can take milliseconds to
    wake a core that has halted, and every exchange of messages would pay that."""
    with ExitStack() as stack:
        for core in cores:
            command = [sys.executable, "-c", _SPIN, str(core)]
            spinner = stack.enter_context(subprocess.Popen(command, start_new_session=True))
            stack.callback(spinner.kill)
        yield


@contextmanager
def reporting_stolen_time() -> Iterator[None]:
    before = _processor_times()
    yield
    *_, stolen = spent = [now - then for now, then in zip(_processor_times(), before, strict=True)]
    print(f"\nThe hypervisor withheld {stolen / sum(spent):.0%} of the processors' time.")


def stolen_seconds() -> float:
    """For how long the hypervisor has kept cores waiting that had work, added up."""
    return _processor_times()[-1] / os.sysconf("SC_CLK_TCK")


def _processor_times() -> list[int]:
    """By kind, from user time to stolen time."""
    return [int(ticks) for ticks in Path("/proc/stat").read_text().split()[1:9]]
