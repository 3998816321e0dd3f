"""Reading each format at a usual size and at ten times that."""

import gc
import time
import tracemalloc
import warnings
from collections.abc import Sized
from pathlib import Path
from typing import NamedTuple

import topology
from benchmarks.readers.files import DEMANDS, NETWORKS, links_of

FORMATS = (*NETWORKS, *DEMANDS)


class Cost(NamedTuple):
    """For each link or demand: processor seconds, and bytes at the peak."""

    seconds: float
    peak: float


def measure(name: str, links: int, path: Path, runs: int) -> Cost:
    path.write_bytes((NETWORKS | DEMANDS)[name](links_of(links)))
    if (count := len(_read(name, path))) < 0.8 * links:
        raise AssertionError(f"{name}: only {count} of {links} were read")
    times = []
    for _ in range(runs):
        gc.collect()
        start = time.process_time()
        _read(name, path)
        times.append(time.process_time() - start)
    tracemalloc.start()
    try:
        _read(name, path)
        return Cost(min(times) / links, tracemalloc.get_traced_memory()[1] / links)
    finally:
        tracemalloc.stop()


def _read(name: str, path: Path) -> Sized:
    with warnings.catch_warnings(action="ignore", category=topology.FormatWarning):
        if name in DEMANDS:
            return topology.load_demands(path, unit="M")
        return topology.load(path, "1G", unit=None if "Rocketfuel" in name else "M").edges
