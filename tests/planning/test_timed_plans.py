"""Plans whose demands have windows."""

from datetime import UTC, datetime, timedelta

from controller.planning.offline import OfflineNetwork
from controller.planning.outages import try_outages
from controller.planning.plan import Planner
from controller.planning.report import Reporter
from topology import Demand, Edge, Network

LINE = Network.undirected([Edge("a", "b", 10)])


def during(start, end, rate, zero=timedelta()):
    times = {"start_at": zero + timedelta(hours=start), "end_at": zero + timedelta(hours=end)}
    return Demand("a", "b", rate, times)


def planned(*demands, net=LINE):
    network = OfflineNetwork(net)
    plan = Planner(network, demands).place()
    return Reporter(network).report(plan, 1), try_outages(plan, network)


def test_a_failure_loses_the_most_that_runs_at_once():
    report, outages = planned(during(0, 1, 8), during(1, 3, 6), during(2, 4, 3))
    assert (report["summary"]["accepted_bps"], report["summary"]["peak_bps"]) == (17, 9)
    assert {(x["lost_bps"], x["cut_off_bps"], x["lost"]) for x in outages} == {(9, 9, 3)}


def test_a_demand_that_must_yield_after_a_failure_counts_as_lost():
    edges = [Edge("a", "b", 10), Edge("a", "c", 10), Edge("c", "b", 10)]
    _, outages = planned(during(0, 4, 8), during(2, 3, 7), net=Network.undirected(edges))
    [direct] = (x for x in outages if x["name"] == "a - b")
    assert (direct["lost_bps"], direct["cut_off_bps"], direct["lost_ids"]) == (8, 0, ["#1"])


def test_times_that_count_from_the_start_are_shown_so():
    _, late = planned(during(1, 2.5, 8), during(2, 3, 8))[0]["demands"]
    times = late["start_at"], late["end_at"], late["earliest_start_at"]
    assert times == ("+2h", "+3h", "+2h30m")
    assert late["detail"].endswith("It would fit from +2h30m.")


def test_dates_stay_dates():
    [demand] = planned(during(1, 2, 8, datetime(2027, 1, 5, tzinfo=UTC)))[0]["demands"]
    assert demand["end_at"] == "2027-01-05T02:00:00.000+00:00"
