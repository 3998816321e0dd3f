"""``python -m benchmarks.growth``: for docs/explanation/performance.md."""

import argparse
import gc
import statistics

from benchmarks.growth.costs import Stopwatch, cost
from benchmarks.growth.events import FOR_ALL, FOR_ONE, KINDS, Event


def growth(event: Event, kind: str, n: int, rounds: int) -> str:
    """The median time with 10n flows, and the ratio to that with n. The sizes take turns."""
    pairs = []
    for _ in range(rounds):
        pairs.append([cost(event, kind, size, Stopwatch()).total for size in (n, 10 * n)])
        gc.collect()
    seconds, ratios = statistics.median(b for _, b in pairs), sorted(b / a for a, b in pairs)
    spread = f"{ratios[0]:.1f} to {ratios[-1]:.1f}"
    return f"{1000 * seconds:,.1f}: {statistics.median(ratios):.1f} ({spread})"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.growth")
    parser.add_argument("-n", type=int, default=100, help="flows, in the smaller case")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--kinds", nargs="+", choices=list(KINDS), default=list(KINDS))
    names = [event.__name__ for event in (*FOR_ONE, *FOR_ALL)]
    parser.add_argument("--events", nargs="+", choices=names, default=names, metavar="EVENT")
    options = parser.parse_args()
    n, kinds = options.n, options.kinds
    print(f"Milliseconds with {10 * n:,} flows, and how many times the cost with {n:,} that is.\n")
    print("| Event | Goal |", " | ".join(kinds), "|\n|---|---|" + "---|" * len(kinds))
    for events, goal in ((FOR_ONE, 2), (FOR_ALL, 12)):
        for event in (each for each in events if each.__name__ in options.events):
            cells = " | ".join(growth(event, kind, n, options.rounds) for kind in kinds)
            print(f"| {event.__name__.replace('_', ' ')} | {goal} | {cells} |", flush=True)


main()
