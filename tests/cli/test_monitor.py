"""``fitroute monitor`` on a simulated controller. test_on_switches.py has real counters."""

import csv
from pathlib import Path
from types import SimpleNamespace

import pytest
import requests

from controller.cli import monitor
from controller.engine import inbox
from controller.traffic.counters import MeterCounters, PortCounters


@pytest.fixture
def meanwhile(served, monkeypatch):
    """The command's pauses pass on the simulation's clock, and the switches are read in every
    other one. Put what else is to happen in a pause under its number."""
    happenings, pauses = {}, []

    def sleep(seconds):
        pauses.append(seconds)
        served.run(seconds)
        if (n := len(pauses)) % 2:
            for dpid, ports in served.fabric.ports.items():
                counted = {x: PortCounters(1000 * n, 0, n, 0, 3 * n, n) for x in ports}
                meters = served.fabric.switches[dpid].meters
                served.tell(dpid, inbox.PortStats(counted))
                metered = dict.fromkeys(meters, MeterCounters(600 * n, 100 * n, n))
                served.tell(dpid, inbox.MeterStats(dpid, metered))
            served.deliver()
        happenings.get(n, lambda: None)()

    clock = SimpleNamespace(sleep=sleep, monotonic=lambda: sum(pauses))
    monkeypatch.setattr(monitor, "time", clock)
    return happenings


def rows(name):
    with Path("log.csv").open(encoding="utf-8-sig") as file:
        return [row for row in csv.DictReader(file) if row["name"].startswith(name)]


def test_each_reading_is_logged_once_with_its_rate_and_totals(fitroute, meanwhile):
    fitroute("flows add 10.0.0.1 10.0.0.2 50M --reverse-rate 1M --id =sum")
    fitroute("monitor --csv log.csv --duration 6s --interval 1")
    link = [x for x in rows("s1:") if x["dst"] == "s3"]
    assert [(x["bytes"], x["dropped_packets"]) for x in link] == [("3000", "12"), ("5000", "20")]
    assert {(x["rate_bps"], x["reserved_bps"]) for x in link} == {("8000", "50000000")}
    assert link[0]["at"] < link[1]["at"]
    assert {(x["kind"], x["src"], x["bytes"], x["reserved_bps"]) for x in rows("'=sum")} == {
        (kind, src, total, rate)
        for kind, src, rate in [
            ("flow", "10.0.0.1", "50000000"),
            ("reverse", "10.0.0.2", "1000000"),
        ]
        for total in ("1500", "2500")
    }
    assert any("8 kbit/s 50 Mbit/s" in x for x in fitroute("monitor --duration 1s").lines)


def refuse(*_, **__):
    raise requests.ConnectionError("refused")


def interrupt():
    raise KeyboardInterrupt


def test_it_outlasts_an_outage_and_keeps_its_rows_at_ctrl_c(fitroute, served, meanwhile):
    so_far = []
    meanwhile[4] = lambda: (so_far.extend(rows("s1:")), vars(served.adapter).update(send=refuse))
    meanwhile[7] = lambda: vars(served.adapter).pop("send")
    meanwhile[8] = interrupt
    assert fitroute("monitor --csv log.csv --interval 1").err.count("Trying again") == 1
    assert {x["bytes"] for x in so_far} == {"3000"}
    assert {x["bytes"] for x in rows("s1:")} == {"3000", "7000"}


def test_without_a_controller_an_earlier_log_stays(fitroute, served, write):
    served.adapter.send = refuse
    fitroute("monitor --csv", write("log.csv", "earlier"), status=4)
    assert Path("log.csv").read_text() == "earlier"
    assert "at least 0.1s" in fitroute("monitor --interval 0.01", status=2).err


def test_routes_and_links_have_names_beside_their_dpids(served):
    route = served.api.route("s1", "s2", "50M")["route"]
    assert route["names"] == served.names(route["switches"]) == ["s1", "s3", "s2"]
    for link in served.api.topology()["links"]:
        dpids = link["src"]["dpid"], link["dst"]["dpid"]
        assert [link["src_name"], link["dst_name"]] == served.names(dpids)
