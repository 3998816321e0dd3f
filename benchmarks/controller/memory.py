"""Whether the controller's memory stays flat, on the grid of ``costly.py``."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from benchmarks.controller.contender import Fitroute
from benchmarks.controller.costly import DRY_BATCH, SIDE, grid
from benchmarks.controller.workload import Figure, flow
from mininet_scenarios import Lab, wait_until


def over_requests(folder: Path) -> Iterator[Figure]:
    """Batches of 1,000 of which some are refused, dry and real in turn, and single refusals."""
    with Lab(grid(None), patch=True) as lab:
        ours = Fitroute(lab, folder)
        lab.connect(ours.process.target)
        lab.wait_for_discovery(ours.process)
        ours.meet_hosts()
        rates = itertools.cycle(["1k"] * 99 + ["1T"])
        for thousands in range(1, 101):
            batch = [flow(lab, "h1", "h2", 1 + n, next(rates)) for n in range(980)]
            path = DRY_BATCH if thousands % 2 else "/v1/flows/batch"
            ours.call("POST", path, {"flows": [each | {"duration_s": 0.5} for each in batch]})
            for _ in range(20):
                with suppress(RuntimeError):
                    ours.add_all([flow(lab, "h1", "h2", 2000, "1T")])
            wait_until(lambda: not ours.count_flows(), "the leases to end", 30, 0.1)
            if thousands in (10, 50, 100):
                what = f"Peak memory after {1000 * thousands:,} requests, of which 3% are refused"
                yield Figure(what, "MB", ours.peak_megabytes())


def over_link_changes(folder: Path) -> Iterator[Figure]:
    """Each link within a row is cut and restored in turn, under 100 flows between switches."""
    with Lab(grid(1000)) as lab:
        ours = Fitroute(lab, folder, hold_down=0.5)
        lab.connect(ours.process.target)
        lab.wait_for_discovery(ours.process)
        pairs = itertools.islice(itertools.permutations(range(1, SIDE * SIDE + 1, 4), 2), 100)
        ours.add_all([{"src": f"s{a}", "dst": f"s{b}", "rate": "1M"} for a, b in pairs])
        links = ours.count_links()
        in_rows = [(f"s{n}", f"s{n + 1}") for n in range(1, SIDE * SIDE) if n % SIDE]
        for cuts, ends in zip(range(1, 501), itertools.cycle(in_rows), strict=False):
            lab.cut(*ends)
            wait_until(lambda: ours.count_links() < links, "the cut to be seen", 30, 0.05)
            lab.restore(*ends)
            wait_until(lambda: ours.count_links() == links, "the link to be back", 30, 0.05)
            if cuts in (50, 250, 500):
                what = f"Peak memory after {2 * cuts:,} link changes"
                yield Figure(what, "MB", ours.peak_megabytes())
