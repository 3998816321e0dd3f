"""The same experiment gives the same answers offline and on real packets."""

import pytest

from controller import experiments
from tests.long import long

pytestmark = pytest.mark.lab

NETWORK = """from,to,capacity,cost
west,east,40M,1
west,north,100M,1
north,east,100M,1
west,south,60M,1
south,east,60M,1
"""
LAST = """
def choose(network, demand):
    with open(__file__ + ".log", "a") as log:
        print(demand.id, len(network.links), demand.src, file=log)
    return (network.routes(demand, k=3) or [None])[-1]
"""


@pytest.fixture
def both(write):
    write("mine.py", LAST)
    demands = write("demands.csv", "src,dst,rate\nwest,east,70M\neast,north,20M\n")

    def run(traffic, **keys):
        keys |= {"network": write("net.csv", NETWORK), "traffic": {"demands": demands, **traffic}}
        return [experiments.run(mininet=mininet, **keys).summary for mininet in (False, True)]

    return run


def column(rows, name):
    return [row[name] for row in rows]


def assert_same_decisions(offline, measured):
    for name in ("requests", "blocked", "mean_hops", "rerouted", "fallbacks"):
        assert column(measured, name) == pytest.approx(column(offline, name)), name


@pytest.mark.parametrize(
    ("policies", "seconds", "tolerance"),
    [(["mine.py:choose"], 3, 0.3), long(["fit", "hops", "mine.py:choose"], 12, 0.1)],
)
def test_arrivals_and_a_cut_agree(both, tmp_path, policies, seconds, tolerance):
    traffic = {"arrivals": "6/s", "holding": "3s", "rate": "30M"}
    faults = [{"link": "south-east", "at": seconds / 3, "until": seconds * 2 / 3}]
    offline, measured = both(
        traffic, policies=policies, duration=seconds, interval=seconds / 3, faults=faults
    )
    assert_same_decisions(offline, measured)
    assert all(column(offline, "blocked"))
    for name in ("max_utilisation", "mean_max_utilisation", "mean_best_utilisation"):
        assert column(measured, name) == pytest.approx(column(offline, name), rel=tolerance), name
    assert column(measured, "loss") == pytest.approx(column(offline, "loss"), abs=tolerance)

    asked = (tmp_path / "mine.py.log").read_text().splitlines()
    second = asked.index(asked[0], 1)
    for lines in (asked[:second], asked[second:]):
        assert any(line.replace(" 10 ", " 8 ") in lines for line in lines if " 10 " in line)


@pytest.mark.long
@pytest.mark.parametrize(
    "traffic",
    [{}, {"arrivals": "10/s", "holding": "3s", "rate": "7M", "reserve": False}],
    ids=["matrix", "arrivals"],
)
def test_overloads_agree_and_rank_policies_alike_on_loss(both, traffic):
    policies = ["hops", "ecmp", "least-loaded"] if traffic else ["hops", "mine.py:choose", "fit"]
    offline, measured = both(traffic, policies=policies, duration=10, interval=5)
    assert_same_decisions(offline, measured)
    for name in ("max_utilisation", "throughput_bps"):
        assert column(measured, name) == pytest.approx(column(offline, name), rel=0.1), name
    # Two policies may choose the same paths, and then either may lose more.
    ranked = sorted(zip(column(measured, "loss"), column(offline, "loss"), strict=True))
    assert [loss for _, loss in ranked] == sorted(column(offline, "loss"))
    assert len(set(column(offline, "loss"))) > 1


@pytest.mark.long
def test_reserved_transfers_take_their_size_over_their_rate(both):
    traffic = {"arrivals": "3/s", "size": "2MB", "rate": "10M"}
    [offline], [measured] = both(traffic, duration=6)
    assert offline["completion_s"] == 1.6
    assert measured["completion_s"] == pytest.approx(1.6, rel=0.1)
