"""A link whose latency is unknown does not count as one that has none."""

import pytest


@pytest.fixture(autouse=True)
def _network(write):
    write("net", "src,dst,capacity,delay_ms\na,z,100M,\na,b,10M,2\nb,z,10M,3\n")


def test_a_route_over_such_a_link_has_no_latency(fitroute, write):
    answer = fitroute("route a z --protect --network net --json").json
    routes = answer["route"], answer["backup"], *answer["frontier"]
    assert [(x["hops"], x["latency_ms"]) for x in routes] == [(1, None), (2, 5), (1, None)]
    links = fitroute("topology --network net --json").json["links"]
    assert {x["latency_ms"] for x in links} == {None, 2, 3}
    assert "chosen 1 100 Mbit/s - a > z" in fitroute("route a z --protect --network net").lines
    write("bare", "a,z,1G\n")
    assert fitroute("route a z --network bare --json").json["route"]["latency_ms"] is None
    assert fitroute("route a a --network bare --json").json["route"]["latency_ms"] == 0


@pytest.mark.parametrize("option", ["", "--optimize"])
def test_a_plan_takes_it_last_by_latency_and_never_under_a_bound(fitroute, write, option):
    rows = ["a,z,4M,latency,", "a,z,4M,,6", "a,z,20M,latency,", "a,z,20M,,900", "a,z,1M,,4"]
    write("demands", "\n".join(["src,dst,rate,metric,max_latency_ms", *rows]))
    demands = fitroute(f"plan demands --network net --json {option}", status=1).json["demands"]
    assert ["".join(x["path"] or "") for x in demands] == ["abz", "abz", "az", "", ""]
    assert "the latency of a > z is unknown" in demands[3]["detail"]
