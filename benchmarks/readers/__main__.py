"""``python -m benchmarks.readers`` exits with 1 if a reader's cost grows faster than its file."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.readers.growth import FORMATS, measure

MOST_GROWTH = 20
"""Of time and memory, for ten times the links. Linear is 10, and quadratic 100."""


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.readers")
    parser.add_argument("formats", nargs="*", metavar="FORMAT", help=", ".join(FORMATS))
    parser.add_argument("--links", type=int, default=3000, help="the usual size")
    options = parser.parse_args()
    if unknown := set(options.formats) - set(FORMATS):
        parser.error(f"no format is called {unknown.pop()}")
    print(f"From {options.links:,} to {10 * options.links:,} links:")
    print(f"{'':18}  Time  Memory  us/link  bytes/link")
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        for name in options.formats or FORMATS:
            usual = measure(name, options.links, Path(folder, "file"), runs=5)
            large = measure(name, 10 * options.links, Path(folder, "file"), runs=2)
            time, memory = (10 * after / before for before, after in zip(usual, large, strict=True))
            missed += (is_missed := max(time, memory) > MOST_GROWTH)
            print(
                f"{name:18}{time:5.1f}x{memory:7.1f}x{1e6 * large.seconds:9.0f}{large.peak:12.0f}"
                + "  MISSED" * is_missed,
                flush=True,
            )
    return 1 if missed else 0


sys.exit(main())
