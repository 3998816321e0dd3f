"""Every scenario passes."""

import pkgutil
import re
from importlib import import_module

import pytest

from mininet_scenarios import scenarios
from mininet_scenarios.experiment import Experiment
from mininet_scenarios.lab.controller import RYU
from tests.formats.networks import ISLES
from tests.scenarios.running import passes

ALSO_LENIENT = "main constraints subnets"
"""The rest repeat what other tests show on real switches, or are measurements."""


class Lenient(Experiment):
    """For a machine that is busy with other tests. Only rates and times get wider bounds."""

    def rate(self, what, bps, nominal, least=0.95, most=1.1):
        super().rate(what, bps, nominal, least * 0.7, most * 1.3)

    def at_most(self, what, measured, most, unit=""):
        super().at_most(what, measured, most + 1000 if unit == "ms" else most, unit)


def test_every_module_is_listed():
    found = {module.name for module in pkgutil.iter_modules(scenarios.__path__)}
    assert found == set(scenarios.NAMES)


@pytest.mark.lab
@pytest.mark.parametrize("name", ALSO_LENIENT.split())
def test_scenario_with_wide_bounds(name):
    with Lenient(RYU, 8080) as experiment:
        import_module(f"{scenarios.__name__}.{name}").run(experiment)
        experiment.check_log()
    assert experiment.checks
    assert experiment.wrong == []


@pytest.mark.lab
@pytest.mark.long
@pytest.mark.parametrize("name", scenarios.NAMES)
def test_scenario(name):
    passes(name)


@pytest.mark.long
@pytest.mark.lab
@pytest.mark.slow
def test_a_file_like_the_zoos_has_its_frontier_between_the_named_nodes():
    printed = passes(ISLES, "--between", "Westhaven", "Easthaven")
    assert re.search(r"2 +. 45 Mbit/s +. 450 kbit/s +. Westhaven > Skerry > Easthaven", printed)
    assert re.search(r"3 +. 10 Gbit/s +. 100 Mbit/s +. Westhaven > Tarn > Holm > East", printed)


@pytest.mark.lab
@pytest.mark.slow
@pytest.mark.long
def test_one_way_uneven_and_parallel_links_are_emulated(tmp_path):
    rows = [
        "from,to,capacity,directed",
        "[red]A,B,1G,yes",
        "B,[red]A,200M,yes",
        "[red]A,B,400M,yes",
        "[red]A,São Paulo,10G,no",
        "São Paulo,B,10G,yes",
        "B,D,1M,no",
    ]
    (file := tmp_path / "odd.csv").write_text("\n".join(rows))
    printed = passes(file)
    assert "[red]A > São Paulo > B" in printed
    assert "2 directions of links are raised to 32 kbit/s" in printed
