"""Every scenario passes."""

import pkgutil
import re

import pytest

from mininet_scenarios import scenarios
from tests.formats.networks import ISLES
from tests.scenarios.running import passes

MEASURING = (
    "main rearrange isolation latency protection auto subnets matches measured compare lease"
)
CASES = [
    pytest.param(name, marks=[pytest.mark.measuring] if name in MEASURING.split() else [])
    for name in scenarios.NAMES
]


def test_every_module_is_listed():
    found = {module.name for module in pkgutil.iter_modules(scenarios.__path__)}
    assert found == set(scenarios.NAMES)


@pytest.mark.lab
@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_scenario(name):
    passes(name)


@pytest.mark.lab
@pytest.mark.slow
def test_a_file_like_the_zoos_has_its_frontier_between_the_named_nodes():
    printed = passes(ISLES, "--between", "Westhaven", "Easthaven")
    assert re.search(r"2 +. 45 Mbit/s +. 450 kbit/s +. Westhaven > Skerry > Easthaven", printed)
    assert re.search(r"3 +. 10 Gbit/s +. 100 Mbit/s +. Westhaven > Tarn > Holm > East", printed)


@pytest.mark.lab
@pytest.mark.slow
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
