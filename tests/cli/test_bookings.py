"""Bookings and paths through the command line, and so through REST."""

import time
from datetime import datetime, timedelta

import openpyxl
import pytest

import topology
from topology.times import format_moment, parse_rfc3339

TRIANGLE = "a,b,10M\nb,c,10M\na,c,10M\n"


@pytest.fixture
def api(served):
    return served.api


def test_a_booking_is_echoed_listed_and_seen_in_the_availability(api, fitroute):
    added = fitroute("flows add s1 s2 80M --id backup --start +2h --duration 1h30m")
    assert "note: --start +2h is " in added.err
    assert "State scheduled for " in " ".join(added.lines)
    [flow] = fitroute("flows list --state scheduled --json").json["flows"]
    start, end = parse_rfc3339(flow["start_at"]), parse_rfc3339(flow["end_at"])
    assert (start - time.time(), end - start) == (pytest.approx(7200, abs=60), pytest.approx(5400))

    periods = fitroute("availability s1 s2 --json").json["periods"]
    assert [x["start_at"] for x in periods[1:]] == [flow["start_at"], flow["end_at"]]
    widest = [x["frontier"][-1]["bottleneck_bps"] for x in periods]
    assert widest[0] == widest[2] > 80e6 > widest[1]
    assert fitroute("availability s1 s2").lines[0].startswith("From Until Hops Bottleneck Path")
    for moment, reserved in ((start - 1, 0), (start, 80e6), (end, 0)):
        links = api.get("/v1/topology", at=format_moment(moment))["links"]
        assert max(link["reserved_bps"] for link in links) == reserved
    assert 'fitroute_flows{state="scheduled"} 1.0' in api.get("/metrics")


def test_a_refusals_earliest_start_is_accepted(api, fitroute):
    booked = fitroute("flows add s1 s2 80M --start +1h --end +2h --json").json
    fitroute("route s1 s2 80M --duration 30m")
    fitroute("route s1 s2 80M", status=1)
    asked = {"start_at": booked["start_at"], "duration_s": 600}
    refusal = api.request_flow("h1", "h2", "80M", **asked).expect(409)
    assert (refusal["code"], refusal["earliest_start_at"]) == ("no_capacity", booked["end_at"])
    asked["start_at"] = refusal["earliest_start_at"]
    assert api.request_flow("h1", "h2", "80M", **asked).expect(201)["state"] == "scheduled"
    api.request_flow("h1", "h2", "1M", start_at="2099-01-05T22:00:00").expect(400)


def test_a_booking_that_no_longer_fits_says_so_and_recovers(api, served, fitroute):
    route = fitroute("flows add s1 s2 80M --id late --start +1h --json").json["route"]
    ends = served.names(route["switches"])[:2]
    served.cut(*ends)
    assert api.flow("late")["state"] == "waiting"
    assert api.flow("late")["reason"] == "no_capacity"
    assert "Flow late, booked from " in served.log()
    served.restore(*ends)
    served.run_until(lambda: api.flow("late")["state"] == "scheduled")


def test_a_files_windows_via_and_diversity_reach_the_controller(api, served, fitroute, write):
    rows = ["id,src,dst,rate,start_at,end_at,via,diverse_from", "a,s1,s2,5M,1h,2h,s3,"]
    file = write("demands.csv", "\n".join([*rows, "b,s1,s2,5M,2h,3h,,a"]))
    a, b = fitroute("flows add --json --file", file).json["results"]
    assert a["end_at"] == b["start_at"]
    assert "s3" in served.names(a["route"]["switches"])
    assert (b["state"], b["diverse_from"]) == ("scheduled", ["a"])


def test_a_bare_end_time_is_the_first_after_the_start(api, fitroute):
    flow = fitroute("flows add s1 s2 1M --json --end 06:00 --start", "2033-01-05 22:00").json
    assert parse_rfc3339(flow["end_at"]) - parse_rfc3339(flow["start_at"]) == 8 * 3600


def test_a_time_that_cannot_be_read_asks_no_controller(fitroute):
    assert (
        "--start: 'soon' is not a time" in fitroute("flows add a b 1M --start soon", status=2).err
    )


def test_a_route_in_a_file_can_go_via_a_node(fitroute, write):
    answer = fitroute("route a c --via b --json --network", write("net.csv", TRIANGLE)).json
    assert answer["route"]["names"] == ["a", "b", "c"]


def test_a_plan_shares_links_out_over_time(fitroute, write):
    rows = [
        f"a,c,10M,2027-01-05T{x}:00Z,{y}" for x, y in (("10", "2h"), ("11", "2h"), ("11", "1h"))
    ]
    demands = write("demands.csv", "\n".join(["src,dst,rate,start_at,duration", *rows]))
    line = f"plan {demands} --network {write('net.csv', TRIANGLE)}"
    report = fitroute(f"{line} --json", status=1).json
    assert [x["path"] for x in report["demands"]] == [["a", "c"], ["a", "b", "c"], None]
    assert report["demands"][2]["earliest_start_at"] == "2027-01-05T12:00:00.000+00:00"
    assert max(x["reserved_bps"] for x in report["links"]) == 10**7
    assert "these have windows" in fitroute(f"{line} --optimize", status=2).err


@pytest.mark.parametrize(
    ("heading", "cell", "seconds"),
    [
        ("start_at", "60", 60),
        ("start time", "+2h", 7200),
        ("start_at (min)", "2", 120),
        ("begin", "90 s", 90),
        ("start_at", "1h30m", 5400),
        ("start_ms", "500", 0.5),
    ],
)
def test_a_number_in_a_file_counts_from_when_it_is_used(write, heading, cell, seconds):
    [demand] = topology.load_demands(write("d.csv", f"src,dst,rate,{heading}\na,b,1M,{cell}\n"))
    assert demand.options == {"start_at": timedelta(seconds=seconds)}


def test_start_and_end_are_times_only_beside_other_names_for_the_nodes(write):
    [timed] = topology.load_demands(write("d.csv", "start,end,from,to,rate\n0,60,a,b,1M\n"))
    assert (timed.src, timed.dst, timed.options["end_at"]) == ("a", "b", timedelta(seconds=60))
    [plain] = topology.load_demands(write("d.csv", "start,end,rate\na,b,1M\n"))
    assert (plain.src, plain.dst, plain.options) == ("a", "b", {})


def test_a_workbooks_dates_are_local_times(tmp_path):
    book, start = openpyxl.Workbook(), datetime(2027, 1, 5, 22, 0)
    book.active.append(["src", "dst", "rate", "start", "end"])
    book.active.append(["a", "b", "1M", start, datetime(2027, 1, 6)])
    book.save(tmp_path / "d.xlsx")
    [demand] = topology.load_demands(tmp_path / "d.xlsx")
    assert demand.options["start_at"] == start.astimezone()
    assert demand.options["end_at"] - demand.options["start_at"] == timedelta(hours=2)


def test_a_duration_without_a_start_is_no_lease(write):
    with pytest.warns(UserWarning, match="duration without a start time ignored"):
        [demand] = topology.load_demands(write("d.csv", "src,dst,rate,duration\na,b,1M,60\n"))
    assert not demand.options


@pytest.mark.parametrize(
    "cell", ["22:00", "5/1/2027 22:00", "soon", "-5", "1e30", "46392.9167", "2027-13-01 10:00"]
)
def test_an_unclear_time_in_a_file_is_refused_with_its_line(write, cell):
    with pytest.raises(topology.FormatError, match=r"d\.csv.*2.*start_at"):
        topology.load_demands(write("d.csv", f"src,dst,rate,start_at\na,b,1M,{cell}\n"))
