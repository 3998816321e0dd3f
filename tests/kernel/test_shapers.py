"""The qdiscs and policers that only a full kernel has."""

import pytest

from controller.runtime.interfaces import local_interfaces
from mininet_scenarios.lab.commands import run
from tests.runtime.test_shapers import PORT, tc  # noqa: F401

pytestmark = pytest.mark.usefixtures("tc")
TBF = "tbf rate 7mbit burst 15k limit 15k"
POLICE = "police rate 3mbit burst 15k drop"


def limits(*lines):
    run("tc", "-batch", "-", stdin="".join(f"{line}\n" for line in lines).replace("DEV", PORT[0]))
    return local_interfaces()[PORT][:2]


@pytest.mark.parametrize(
    ("root", "rate"),
    [("netem rate 5mbit", 5e6), ("netem delay 1ms", 0), ("netem rate 50gbit", 50e9), ("prio", 0)],
)
def test_a_root_qdisc_is_read_with_the_shaper_under_it(root, rate):
    assert limits(f"qdisc add dev DEV root handle 1: {root}") == (rate, None)
    below = "1:2" if root == "prio" else "1:1"
    assert limits(f"qdisc add dev DEV parent {below} {TBF}") == (min(rate or 7e6, 7e6), None)


@pytest.mark.parametrize(
    ("classifier", "rate"),
    [
        ("matchall action", 3e6),
        ("basic", 3e6),
        ("u32 match u32 0 0", 3e6),
        ("u32 match u32 0 0 action", 3e6),
        ("u32 match ip dport 80 0xffff", None),
    ],
)
def test_an_ingress_policer_is_read(classifier, rate):
    policer = f"filter add dev DEV parent ffff: protocol all {classifier} {POLICE}"
    assert limits("qdisc add dev DEV ingress", policer) == (0, rate)
