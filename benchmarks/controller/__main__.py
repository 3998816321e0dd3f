"""``python -m benchmarks.controller [PART ...]``: for docs/explanation/performance.md."""

import argparse
import gc
import itertools
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.controller import costly, discovery, large, memory, provisioning, takeover
from benchmarks.controller.workload import CORES, Figure, keep_to_one_core
from benchmarks.machine import awake, reporting_stolen_time
from mininet_scenarios import isolate

PARTS = ["provisioning", "discovery", *large.PARTS, "takeover", "costly", "memory", "link-changes"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.controller")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("-k", type=int, default=16, help="the large fat tree's number of pods")
    parser.add_argument("--thousands", type=int, default=10, help="of flows, where there are many")
    parser.add_argument("--idle", type=float, default=30, help="seconds in an idle round")
    parser.add_argument(
        "--no-spin",
        action="store_true",
        help="let idle cores sleep, where a hypervisor pauses a machine that uses all its time",
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}: choose among {', '.join(PARTS)}")
    parts = options.parts or PARTS
    isolate()
    keep_to_one_core()
    gc.freeze()  # or reading a large answer sets off a collection here, which would be timed

    print("| | fitroute | Baseline | Ratio |\n|---|---|---|---|", flush=True)
    # The store is on disk, so that commits cost what they do.
    spinning = awake(() if options.no_spin else CORES)
    with reporting_stolen_time(), spinning, TemporaryDirectory(dir="/var/tmp") as name:
        folder = Path(name)
        small = provisioning.run(folder) if "provisioning" in parts else ()
        found = discovery.run(folder, options.k) if "discovery" in parts else ()
        sizes = {"k": options.k, "thousands": options.thousands, "idle_seconds": options.idle}
        big = large.run(folder, parts, **sizes) if set(parts) & set(large.PARTS) else ()
        standby = takeover.run(options.thousands) if "takeover" in parts else ()
        hard = costly.run(folder) if "costly" in parts else ()
        asked = memory.over_requests(folder) if "memory" in parts else ()
        cut = memory.over_link_changes(folder) if "link-changes" in parts else ()
        for figure in itertools.chain(small, found, big, standby, hard, asked, cut):
            cells = (_cell(figure, part) for part in ("ours", "baseline", "ratio"))
            print("|", " | ".join([figure.what, *cells]), "|", flush=True)


def _cell(figure: Figure, part: str) -> str:
    """With the lowest and highest of its rounds."""
    cell = _number(getattr(figure, part), "times" if part == "ratio" else figure.unit)
    if cell and (values := [getattr(each, part) for each in figure.rounds]):
        cell += f" ({_number(min(values), '')} to {_number(max(values), '')})"
    return cell


def _number(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    digits = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{digits}{unit}" if unit.startswith(("/", "%")) else f"{digits} {unit}".strip()


main()
