"""``python -m benchmarks.experiments NETWORK`` exits with 1 if it misses a target. Those are
set for SNDlib's Abilene."""

import argparse
import sys
import time
from typing import Any

from controller import experiments
from controller.routing.policy.policy import BUILT_IN

MATRICES, ARRIVALS = 2016, 100_000
SECONDS_FOR_FOUR_POLICIES, SECONDS_FOR_ARRIVALS, MOST_GROWTH = 60, 30, 13


def seconds(**keys: Any) -> tuple[float, Any]:
    started = time.process_time()
    results = experiments.run(**keys)
    return time.process_time() - started, results.summary[0]["blocking"]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.experiments")
    parser.add_argument("network")
    parser.add_argument("policies", nargs="*", default=list(BUILT_IN))
    options = parser.parse_args()
    network = options.network
    links = experiments.load(network=network, traffic={"model": "uniform"}).links

    def matrices(policy: str, count: int) -> tuple[float, Any]:
        traffic = {"model": "gravity", "matrices": count}
        return seconds(network=network, policies=policy, traffic=traffic)

    def arrivals(policy: str, count: int) -> tuple[float, Any]:
        """Flows of a hundredth of the widest link, and so many that some are blocked."""
        traffic = {"model": "gravity", "arrivals": 100, "rate": int(links.capacity.max()) // 100}
        holding = 0.2 * len(links.all)
        keys = {"traffic": traffic | {"holding": holding}, "duration": count / 100}
        return seconds(network=network, policies=policy, **keys)

    arrivals("fit", 1000)  # which loads the kernels
    print(f"{'':12} {MATRICES:,} matrices  Growth  {ARRIVALS:,} arrivals  Growth  Blocked")
    times, is_missed = [], False
    for policy in options.policies:
        (few, _), (many, _) = (matrices(policy, n) for n in (MATRICES // 10, MATRICES))
        (short, _), (long, blocking) = (arrivals(policy, n) for n in (ARRIVALS // 10, ARRIVALS))
        print(
            f"{policy:12}{many:13.1f} s{many / few:7.1f}x{long:16.1f} s{long / short:7.1f}x"
            f"{blocking:9.1%}",
            flush=True,
        )
        times.append(many)
        is_missed |= long > SECONDS_FOR_ARRIVALS or max(many / few, long / short) > MOST_GROWTH
    print(
        f"Growth is for ten times the work. The four slowest take {sum(sorted(times)[-4:]):.0f} s."
    )
    return int(is_missed or sum(sorted(times)[-4:]) > SECONDS_FOR_FOUR_POLICIES)


sys.exit(main())
