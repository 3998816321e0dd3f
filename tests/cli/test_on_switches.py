"""The client commands that need real traffic, shapers, processes or stores, on one network."""

import csv
import json
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

from mininet_scenarios import Lab, three_paths, wait_until
from mininet_scenarios.etcd import EtcdCluster
from tests.store.samples import without_history

pytestmark = pytest.mark.lab

HAS_ETCD = bool(shutil.which("etcd"))
TOKEN = "s3cret"
H1_H2, H3_H4 = "10.0.0.1 10.0.0.2", "10.0.0.3 10.0.0.4"


@pytest.fixture(scope="module")
def lab():
    with EtcdCluster(1) if HAS_ETCD else nullcontext() as etcd, Lab(three_paths()) as lab:
        store = {"store": etcd.location()} if etcd else {}
        lab.start_controller(["fitroute", "serve"], token=TOKEN, **store)
        yield lab


@pytest.fixture(autouse=True)
def controller(lab, monkeypatch, _away_from_the_users_own):
    leader = lab.controllers[0]
    monkeypatch.setenv("FITROUTE_URL", leader.url)
    monkeypatch.setenv("OS_FITROUTE__TOKEN", TOKEN)
    yield leader
    put_back(leader)


def put_back(controller):
    """Undo whatever a test may have stored, even one that failed halfway."""
    for flow in controller.get("/v1/flows")["flows"]:
        controller.remove_flow(flow["id"]).expect(204)

    def is_all_free():
        return not any(x["held_bps"] or x["shortfall_bps"] for x in controller.topology()["links"])

    wait_until(is_all_free, "every link to have its whole capacity", 120)


@pytest.mark.long
def test_a_links_log_accounts_for_what_an_overload_delivered_and_lost(fitroute, lab, controller):
    """s1's queue toward s2 drops packets that no OpenFlow counter shows."""

    def totals():
        log = csv.DictReader(fitroute("monitor --csv - --duration 0.1").out.splitlines())
        row = [x for x in log if (x["kind"], x["src"], x["dst"]) == ("link", "s1", "s2")][-1]
        return int(row["bytes"]), int(row["dropped_packets"])

    for switch in ("s3", "s4"):  # so that nothing is steered around the link
        fitroute("drain", switch)
    try:
        wait_until(lambda: all(x["measured"] for x in controller.topology()["links"]), "counters")
        before = totals()
        with lab.stream("h1", "h2", "20M", size=1000) as stream:
            stream.wait_for(1500, timeout=30)
            delivery = stream.stop()
        assert delivery.lost > 200

        def adds_up():
            sent, dropped = (now - then for now, then in zip(totals(), before, strict=True))
            is_sent = sent == pytest.approx(1000 * (delivery.sent - delivery.lost), rel=0.1)
            return is_sent and dropped == pytest.approx(delivery.lost, rel=0.1)

        wait_until(adds_up, f"the log to agree with {delivery}", 30)
    finally:
        for switch in ("s3", "s4"):
            fitroute("undrain", switch)


def test_a_flow_is_added_shown_changed_and_removed(fitroute, lab):
    name = "a/b c?[red]"
    assert "Route s1 > s3 > s2 (2 hops" in str(fitroute(f"flows add {H1_H2} 50M --id", name).lines)
    with lab.watch() as traffic, lab.stream("h1", "h2") as stream:
        stream.wait_for(200)
    assert traffic.path("h1", "h2") == ["s1", "s3", "s2"]
    assert fitroute("flows list").lines[1].startswith(f"{name} {H1_H2} 50 Mbit/s")
    fitroute("flows set --rate 55M --avoid s3", name)
    assert {"Rate 55 Mbit/s", "Avoid s3"} <= set(fitroute("flows show", name).lines)
    assert fitroute("flows set --reset avoid --json", name).json["avoid"] == []
    assert f"Did you mean {name}?" in fitroute("flows show a/b", status=3).err
    result = fitroute("flows rm --json .. nothing", name, status=3)
    assert result.json == {"removed": [name], "unknown": ["..", "nothing"]}
    assert fitroute("flows list").out == "There are no flows.\n"


@pytest.mark.slow
def test_a_flow_that_misses_its_hosts_traffic_shows_a_hint(fitroute, lab, controller):
    def hinted():
        return {x["id"] for x in controller.get("/v1/flows")["flows"] if x["hint"]}

    for name, ends, port in (("typo", H1_H2, 5040), ("idle", H3_H4, 1), ("busy", H3_H4, 2)):
        fitroute(f"flows add {ends} 2M --id {name} --proto udp --dst-port {port}")
    with lab.stream("h3", "h4", "1M", port=2):
        with lab.stream("h1", "h2", "1M", port=5004):
            assert wait_until(hinted, "a hint", 20) == {"typo"}
            assert "Hint It carries nothing" in str(fitroute("flows show typo").lines)
            assert fitroute("flows list").lines[-1].startswith("Flow typo: It carries nothing")
        with lab.stream("h1", "h2", "1M", port=5040):
            wait_until(lambda: not hinted(), "the hint to go")


def test_heavy_traffic_is_listed_with_its_route_and_why_it_moved(fitroute, lab):
    def is_steered():
        return any(pair["steered"] for pair in fitroute("traffic --json").json["pairs"])

    with lab.stream("h1", "h2", "15M"):
        wait_until(is_steered, "the pair to be steered", 20)
        _, row = fitroute("traffic --limit 1").lines
    assert row.startswith(H1_H2)
    assert "s1 > s3 > s2 yes it had" in row


def test_a_lookup_counts_reservations_unless_told_not_to(fitroute):
    fitroute("flows add s1 s2 10M")
    assert "s1 > s3 > s2 (2 hops)" in fitroute(f"route {H1_H2} 5M").out
    assert "s1 > s2 (1 hop)" in fitroute(f"route {H1_H2} 5M --view capacity").out
    assert "s1:3 s2:3 10 Mbit/s shaper queue 10 Mbit/s" in str(fitroute("topology").lines)


def test_events_are_followed_as_they_happen(fitroute):
    fitroute("flows add s1 s2 1M --id before")
    command = [sys.executable, "-m", "controller.cli", "events", "-f", "-n", "1", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as follower:
        try:
            assert json.loads(follower.stdout.readline())["message"]
            fitroute("flows add s2 s1 1M --id after")
            assert any(json.loads(line).get("flow") == "after" for line in follower.stdout)
        finally:
            follower.kill()


def test_a_backup_moves_to_another_store_unless_a_record_is_bad(fitroute, controller):
    fitroute("flows add s1 s2 1M --id kept")
    fitroute("store export backup.json --config-file", controller.folder / "fitroute.conf")
    backup = json.loads(Path("backup.json").read_text())
    assert without_history(backup["records"]).keys() == {"flow/kept"}
    assert fitroute("store import backup.json --json").json["records"] == len(backup["records"])
    assert "--replace" in fitroute("store import backup.json", status=6).err
    for value, cause in (("{}", "not valid: request: Field required"), ('{"x": 1}', "Upgrade")):
        records = backup["records"] | {"flow/bad": value}
        Path("bad.json").write_text(json.dumps(backup | {"records": records}))
        assert cause in fitroute("store import bad.json --replace", status=6).err
    fitroute("store export again.json")
    assert json.loads(Path("again.json").read_text()) == backup


@pytest.mark.skipif(not HAS_ETCD, reason="etcd is not installed")
def test_a_standby_sends_the_request_and_its_token_on_to_the_leader(fitroute, lab, controller):
    standby = lab.start_controller(connect=False, **controller.settings)
    try:
        wait_until(lambda: standby.call("GET", "/v1/flows").status == 307, "a redirect")
        fitroute(f"flows add s1 s2 1M --id relayed --url {standby.url}")
    finally:
        standby.stop()  # or it could take the lead during a later test
    assert controller.flow("relayed")["state"] == "active"
