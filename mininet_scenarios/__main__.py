"""``python -m mininet_scenarios``: run a scenario, or bring up a network.

docs/guides/mininet.md is the manual. A traceback in the controller's log counts as a failed check.
"""

import json
import shutil
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import NamedTemporaryFile
from types import ModuleType

import topology
from mininet_scenarios import LabError, isolate, options, outside
from mininet_scenarios.emulation import WIDEST, Emulation
from mininet_scenarios.experiment import Experiment
from mininet_scenarios.lab.controller import RYU
from mininet_scenarios.report import Report
from mininet_scenarios.scenarios import NAMES, emulate
from topology.names import find_node

WRONG, MISTAKE, INTERRUPTED = 1, 2, 130


def main() -> int:
    given = options.parse()
    if given.list:
        Report().table(["Scenario", "What it shows"], [(x, _title(_scenario(x))) for x in NAMES])
        return 0
    try:
        return _bring_up(given) if given.controller else _run(given)
    except (topology.FormatError, topology.NetworkError) as error:
        print(f"error: {error}", file=sys.stderr)
        return MISTAKE
    except (LabError, TimeoutError) as error:
        print(f"error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return WRONG
    except KeyboardInterrupt:
        return INTERRUPTED


def _scenario(name: str) -> ModuleType:
    return import_module(f"mininet_scenarios.scenarios.{name}")


def _title(scenario: ModuleType) -> str:
    return (scenario.__doc__ or "").partition("\n")[0]


def _run(given: Namespace) -> int:
    port, command = given.port or 8080, given.command or RYU
    scenario = emulate if given.file else _scenario(given.name or "main")
    run: Callable[[Experiment], None] = scenario.run
    remarks: list[str] = []
    emulation = None
    if given.file:
        emulation, remarks = _load(given)
        ends = [find_node(emulation.original, text) for text in given.between or ()]
        if len(set(ends)) == 1:
            raise topology.NetworkError("--between needs two different nodes")
        run = partial(emulate.run, emulation=emulation, ends=(ends[0], ends[1]) if ends else None)

    isolate(publish=[port] if given.keep else [])
    if not shutil.which(command[0]):
        raise LabError(f"cannot find {command[0]}: install it, or choose another with --command")
    started = time.monotonic()
    with Experiment(command, port) as experiment:
        experiment.title(_title(scenario))
        for remark in remarks:
            experiment.note(remark)
        run(experiment)
        experiment.check_log()
        experiment.verdict(time.monotonic() - started)
        if given.keep:
            experiment.step(f"The API and the dashboard are at {experiment.controller.url}")
            experiment.note("Try h1 ping h2, or link s1 s2 down. Leave with exit.")
            with _listing_nodes(emulation, experiment):
                experiment.lab.prompt()
    return WRONG if experiment.wrong else 0


@contextmanager
def _listing_nodes(emulation: Emulation | None, report: Report) -> Iterator[None]:
    with NamedTemporaryFile("w", prefix="fitroute-nodes-", suffix=".json") as file:
        if emulation:
            json.dump(emulation.file_nodes(), file)
            file.flush()
            Path(file.name).chmod(0o644)  # the lab runs as root, and the user's commands do not
            report.note(f"For the file's names in commands: export FITROUTE_NODES={file.name}")
        yield


def _load(given: Namespace) -> tuple[Emulation, list[str]]:
    """The file's network, and its warnings: they wait, since isolating runs this twice."""
    with warnings.catch_warnings(record=True) as caught:
        network = topology.load(given.file, default_capacity=given.default_capacity)
    if not network.edges:
        raise topology.NetworkError(f"{given.file} has no link to emulate")
    return Emulation(network, given.widest or WIDEST), [str(each.message) for each in caught]


def _bring_up(given: Namespace) -> int:
    emulation, remarks = _load(given) if given.file else (None, [])
    isolate(network=False)
    report = Report()
    for remark in remarks:
        report.note(remark)
    if emulation:
        emulate.describe(report, emulation)
    outside.serve(emulation, given.controller, given.ovsdb, report, prompt=given.keep)
    return 0


if __name__ == "__main__":
    sys.exit(main())
