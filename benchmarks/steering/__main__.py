"""``python -m benchmarks.steering`` prints the figures of docs/explanation/performance.md."""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from benchmarks.steering import report
from benchmarks.steering.measured import measure
from benchmarks.steering.patterns import PATTERNS
from benchmarks.steering.simulated import simulate
from benchmarks.steering.trials import CONTENDERS, LAB_K, Trial
from mininet_scenarios import isolate

PARTS = ("lab", "simulation")


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.steering")
    add = parser.add_argument
    add("--parts", nargs="*", choices=PARTS, default=PARTS, help="with none, only report")
    add("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    add("--patterns", nargs="+", choices=PATTERNS, default=PATTERNS)
    add("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    add("-k", nargs="+", type=int, default=[LAB_K, 16], help="the fat trees to simulate")
    add(
        "--watch",
        choices=[*PATTERNS, "none"],
        default="random",
        help="the pattern whose first seed steering carries for a further minute",
    )
    add("--results", type=Path, help="a file that keeps the trials; one run again replaces its own")
    add("--plot", type=Path, help="where to save the chart")
    options = parser.parse_args()
    if any(k < 4 or k % 2 for k in options.k):
        parser.error("-k takes even numbers from 4 up")
    return options


def _run(options: argparse.Namespace) -> Iterator[Trial]:
    for contender in options.contenders if "lab" in options.parts else ():
        yield from measure(contender, options.patterns, options.seeds, options.watch)
    for k in options.k if "simulation" in options.parts else ():
        patterns = [x for x in options.patterns if x != "wide-area" or k == LAB_K]
        for contender in options.contenders:
            yield from simulate(contender, patterns, options.seeds, k)


def main() -> None:
    options = _parse()
    if "lab" in options.parts:
        isolate()
    kept = options.results and options.results.exists()
    lines = options.results.read_text().splitlines() if kept else []
    trials = {trial.key: trial for trial in (Trial(**json.loads(line)) for line in lines)}
    for trial in _run(options):
        trials[trial.key] = trial
        where = f"simulated k={trial.k}" if trial.simulated else "lab"
        what = f"{where}, {trial.contender}, {trial.pattern}, seed {trial.seed}"
        print(f"{what}: {sum(trial.rates) / 1e6:.1f} Mbit/s, {trial.moves} moves", file=sys.stderr)
        if options.results:
            with options.results.open("a") as file:
                print(json.dumps(asdict(trial)), file=file)
    print("\n".join(report.tables(trials.values())))
    if options.plot and trials:
        report.draw(trials.values(), options.plot)


main()
