"""Measure the table and print the results as Markdown. Exits with 1 if a target is missed."""

import argparse
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path

from benchmarks.machine import reporting_stolen_time
from benchmarks.table import clock, peers, scaling, targets
from benchmarks.table.targets import Result
from topology.paths import warm_up
from topology.paths.threads import cores

PARTS = ("fills", "updates", "lookups", "memory", "scaling")


def report(results: Iterable[Result]) -> bool:
    """Print a table row by row, and return whether every target was met."""
    met = True
    for row, result in enumerate(results):
        if row == 0:
            print("|", " | ".join(result.cells), "|")
            print("|" + "---|" * len(result.cells))
        verdict = {True: ": met", False: ": MISSED", None: ""}[result.met]
        print("|", " | ".join(result.cells.values()) + verdict, "|", flush=True)
        met &= result.met is not False
    return met


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.table", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the scaling part here")
    parser.add_argument(
        "--cpu-time",
        action="store_true",
        help="count processor time instead of wall time: steadier on a busy machine",
    )
    arguments = parser.parse_args()
    if arguments.cpu_time:
        clock.now = time.process_time
    if arguments.plot and "scaling" not in arguments.only:
        parser.error("--plot draws the scaling part, which --only leaves out")
    if arguments.plot and not arguments.plot.parent.is_dir():
        parser.error(f"--plot: there is no folder {arguments.plot.parent}")

    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", *peers.PEERS))
    print(f"{cores()} {platform.machine()} cores, load {os.getloadavg()[0]:.1f} at the start.")
    print(f"Python {platform.python_version()}, {packages}. A ~ marks an extrapolated time.")
    warm_up()
    parts: dict[str, Callable[[], Iterator[Result]]] = {
        "fills": targets.fills,
        "updates": targets.updates,
        "lookups": targets.lookups,
        "memory": targets.memory,
        "scaling": partial(scaling.scaling, arguments.plot),
    }
    met = True
    with reporting_stolen_time():
        for name in arguments.only:
            print(f"\n## {name.capitalize()}\n")
            met &= report(parts[name]())
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
