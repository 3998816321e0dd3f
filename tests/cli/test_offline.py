"""The commands that work from a file."""

import csv
import json
import sys
from pathlib import Path

import pytest

from tests.formats.networks import ISLES


def test_a_route_comes_with_the_trades_that_it_passed_over(fitroute):
    assert fitroute("route s1 s2 40M --network ladder").lines == [
        "s1 to s2 at 40 Mbit/s: s1 > s3 > s2 (2 hops)",
        "",
        "Route Hops Bottleneck Latency Path",
        "too narrow 1 10 Mbit/s 1 ms s1 > s2",
        "chosen 2 50 Mbit/s 4 ms s1 > s3 > s2",
        "fits 3 100 Mbit/s 9 ms s1 > s4 > s5 > s2",
    ]


def test_a_gigabit_takes_the_longer_way_through_a_file_like_the_zoos(fitroute):
    assert fitroute("route Westhaven Easthaven 1G --network", ISLES).lines[-2:] == [
        "too narrow 2 45 Mbit/s Westhaven > Skerry > Easthaven",
        "chosen 3 10 Gbit/s Westhaven > Tarn > Holm > Easthaven",
    ]


@pytest.mark.parametrize(
    ("arguments", "path"),
    [
        ("", "s1 s2"),
        ("10M", "s1 s2"),
        ("10000001", "s1 s3 s2"),
        ("20M --avoid S3", "s1 s4 s5 s2"),
        ("--avoid s2-s1 --avoid s3-s2", "s1 s4 s5 s2"),
        ("1M --reverse-rate 60M", "s1 s4 s5 s2"),
        ("60M --max-latency-ms 9", "s1 s4 s5 s2"),
    ],
)
def test_a_route_keeps_to_its_constraints(fitroute, arguments, path):
    route = fitroute(f"route s1 s2 {arguments} --network ladder --json").json["route"]
    assert route["names"] == path.split()


def test_the_latency_metric_takes_more_hops_if_they_are_quicker(fitroute, write):
    write("net", "a,b,1G,9ms\na,c,1G,1ms\nc,b,1G,1ms\n")
    assert "a > c > b (2 hops)" in fitroute("route a b --metric latency --network net").out


def test_a_protected_route_shows_its_backup(fitroute):
    lines = fitroute("route s1 s2 20M --protect --network ladder").lines
    assert lines[-1] == "backup 3 100 Mbit/s 9 ms s1 > s4 > s5 > s2"


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ("1G", "no route fits. The widest carries 100 Mbit/s."),
        ("60M --max-hops 2", "no route within --max-hops fits. The widest carries 50 Mbit/s."),
        ("60M --protect", "no route has a link-disjoint backup with room."),
        ("--max-latency-ms 0.5", "no route within --max-latency-ms."),
    ],
)
def test_no_route_is_status_1_with_the_reason(fitroute, arguments, why):
    assert why in fitroute(f"route s1 s2 {arguments} --network ladder", status=1).out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("route Nortport Isle --network coast", 3, "did you mean 'Northport'"),
        ("route s1 s2 --avoid s3-s4 --network ladder", 3, "No link joins s3 and s4"),
        ("route s1 s2 --avoid s3:1 --network ladder", 3, "no port numbers"),
        ("route s1 s2 5MB/s --network ladder", 2, "could be bytes"),
        ("route s1 s2 --max-hops -1 --network ladder", 2, "max_hops"),
        ("route s1 s2 --max-latency-ms nan --network ladder", 2, "positive number"),
        ("route Physics Datacentre --metric latency --network campus", 2, "gives no delays"),
        ("route s1 s2 --network lader.csv", 2, "Did you mean ladder.csv?"),
        ("route s1 s2 --network .", 2, "Is a directory"),
        ("topology --network ladder --url x", 2, "not both"),
        ("topology --default-capacity 1G", 2, "goes with --network"),
        ("table --network ladder --csv missing/t.csv", 6, "no folder missing"),
        ("table --network ladder --csv - --json", 2, "both want stdout"),
        ("plan coast-demands --network ladder", 3, "line 3: no node is named 'Northport'"),
        ("plan coast-demands --network coast --load 0", 2, "positive factors"),
        ("plan coast-demands --network coast --load 1,2", 2, "--compare"),
        ("plan coast-demands --network coast --plot p.txt", 2, ".png"),
        ("flows add s1 s2", 2, "SRC DST RATE"),
        ("flows set a", 2, "what to change"),
        ("flows set a --reset rate", 2, "--reset takes one of"),
        ("rout", 2, "route"),
    ],
)
def test_a_mistake_gets_a_message_and_its_status(fitroute, line, status, message):
    assert message in fitroute(line, status=status).err


def test_a_failure_is_json_too(fitroute):
    problem = fitroute("route s1 s9 --network ladder --json", status=3).json
    assert (problem["code"], problem["endpoint"]) == ("unknown_endpoint", "s9")


def test_gaps_need_a_default_capacity_and_then_cost_one_warning_line(fitroute, write):
    write("net", "a,b,1G\nb,c,\n")
    assert "--default-capacity" in fitroute("route a c --network net", status=2).err
    result = fitroute("route a c --network net --default-capacity 5M")
    assert "5 Mbit/s" in result.out
    assert result.err == "warning: net: default capacity of 5 Mbit/s used (line 2)\n"


def test_a_file_in_the_folder_goes_before_the_example_of_that_name(fitroute, write):
    write("ladder", "x,y,1G\n")
    assert "x > y" in fitroute("route x y --network ladder").out


def test_nodes_that_share_a_label_are_told_apart(fitroute, write):
    nodes = [{"id": number, "label": label} for number, label in enumerate(["P", "P", "Q"])]
    edges = [{"source": a, "target": a + 1, "capacity": "1G"} for a in (0, 1)]
    write("net", json.dumps({"nodes": nodes, "edges": edges}))
    assert "'P@0'" in fitroute("route P Q --network net", status=3).err
    assert "P@0 > P@1 > Q" in fitroute("route P@0 Q --network net").out


@pytest.fixture
def saved(write):
    """Switches 0x10 and 0x20, joined on ports 7 at 10 Mbit/s and on ports 5 at 20."""
    a, b = f"{16:016x}", f"{32:016x}"
    links = [
        {"src": {"dpid": x, "port": port}, "dst": {"dpid": y, "port": port}, "capacity_bps": bps}
        for x, y in ((a, b), (b, a))
        for port, bps in ((7, 10**7), (5, 2 * 10**7))
    ]
    switches = [{"dpid": a, "name": "left"}, {"dpid": b, "name": "right"}]
    return write("saved.json", json.dumps({"switches": switches, "links": links}))


@pytest.mark.parametrize(
    "src", ["left", "16", "0x10", "of:0000000000000010", "00:00:00:00:00:00:00:10"]
)
def test_a_saved_topology_takes_every_spelling_of_a_dpid(fitroute, saved, src):
    assert "left > right" in fitroute(f"route {src} right --network {saved}").out


def test_a_saved_topology_keeps_its_port_numbers(fitroute, saved):
    route = fitroute(f"route left right --avoid 0x20:5 --network {saved} --json").json["route"]
    assert (route["links"][0]["src"]["port"], route["bottleneck_bps"]) == (7, 10**7)


def test_the_topology_as_json_is_a_network_file(fitroute, write):
    write("copy", fitroute("topology --network coast --json").out)
    assert fitroute("table --network copy").out == fitroute("table --network coast").out


def test_the_table_has_a_row_for_each_entry_of_a_frontier(fitroute):
    assert fitroute("table --network ladder --from s1 --to s2 --trade-offs").lines == [
        "From To Hops Bottleneck Path",
        "s1 s2 1 10 Mbit/s s1 > s2",
        "s1 s2 2 50 Mbit/s s1 > s3 > s2",
        "s1 s2 3 100 Mbit/s s1 > s4 > s5 > s2",
    ]


def test_names_stay_text_on_the_screen_and_in_a_spreadsheet(fitroute, write):
    write("net", "src,dst,capacity\n=1+1,[bold]Zürich,1G\n")
    assert "=1+1 > [bold]Zürich" in fitroute("table --network net").out
    fitroute("table --network net --csv table.csv")
    text = Path("table.csv").read_text(encoding="utf-8")
    assert text.startswith("\ufeffsrc,dst,hops,bottleneck_bps,path")
    row = list(csv.reader(text.splitlines()))[1]
    assert row == ["'=1+1", "[bold]Zürich", "1", "1000000000", "'=1+1 > [bold]Zürich"]


def test_an_export_never_replaces_its_own_input(fitroute, write):
    write("net.csv", "a,b,1G\n")
    fitroute("table --network net.csv --csv ./net.csv", status=6)
    assert Path("net.csv").read_text() == "a,b,1G\n"


def test_the_bottleneck_names_its_links_or_a_pair_without_a_path(fitroute, write):
    write("net", "a,b,9G\nb,c,5G\nc,a,1G\n")
    lines = fitroute("bottleneck --network net").lines
    assert (lines[0], lines[-2:]) == ("The bottleneck is 5 Gbit/s.", ["b > c", "c > b"])
    write("net", "a,b,1G\nc,d,1G\n")
    assert "no path leads from a to c" in fitroute("bottleneck --network net", status=1).out


def test_a_plan_says_what_fits_what_does_not_and_which_links_fill(fitroute, write):
    write("demands", "s1,s2,8M\ns1,s2,8M\ns1,s2,200M\n")
    result = fitroute("plan demands --network ladder --top 2 --csv plan.csv", status=1)
    assert result.lines[0].startswith("2 of 3 demands fit: 16 Mbit/s of 216 Mbit/s (7.4%)")
    assert "#2 8 Mbit/s 2 s1 > s3 > s2" in result.lines
    assert "#3 3 No path from s1 to s2 has room for 200 Mbit/s. Ask for at most 100" in str(
        result.lines
    )
    assert result.lines[-2] == "s1 s2 8 Mbit/s 10 Mbit/s 80.0%"
    rows = list(csv.DictReader(Path("plan.csv").read_text().splitlines()))
    assert [row["path"] for row in rows] == ["s1 > s2", "s1 > s3 > s2", ""]
    assert fitroute("plan demands --network ladder --load 0.5 --json").json["summary"] == {
        "policy": "fitroute",
        "load": 0.5,
        "demands": 3,
        "accepted": 3,
        "offered_bps": 108_000_000,
        "accepted_bps": 108_000_000,
        "mean_hops": pytest.approx(5 / 3),
        "mean_extra_hops": pytest.approx(2 / 3),
    }


def test_a_tab_in_an_id_is_a_space(fitroute, write):
    write("demands", 'id,src,dst,rate\n"a\tb",s1,s2,1M\n')
    assert fitroute("plan demands --network ladder --json").json["demands"][0]["id"] == "a b"


def test_a_comparison_is_drawn_over_rising_load(fitroute, write):
    write("demands", "s1,s2,8M\ns1,s2,8M\n")
    lines = fitroute("plan demands --network ladder --plot plot.svg").lines
    assert "1 fewest hops (RIP) 1/2 8 Mbit/s 50.0% 1.00 0.00" in lines
    assert "8 fitroute 1/2 64 Mbit/s 50.0% 3.00 2.00" in lines
    assert "inverse bandwidth (OSPF)" in Path("plot.svg").read_text()


def test_a_plot_without_matplotlib_says_what_to_install(fitroute, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = fitroute("plan coast-demands --network coast --plot p.png", status=2)
    assert "[plot]" in result.err
    assert "widest path" in fitroute("plan coast-demands --network coast --compare").out


def test_a_number_in_a_saved_topology_is_still_its_node_s_name(fitroute, write):
    write("row.csv", "0,1,10M\n1,2,10M\n2,3,2M\n")
    write("saved.json", fitroute("topology --json --network row.csv").out)
    assert fitroute("route 2 3 --json --network saved.json").json["route"]["names"] == ["2", "3"]
