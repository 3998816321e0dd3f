"""Flows' metrics, and the alert rules and the Grafana dashboard that are shipped for them."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from controller.model.elements import Link
from controller.store import StoreError
from mininet_scenarios import three_paths
from simulator.served import Served
from simulator.streams import FRAME, Stream
from topology.times import format_moment

ROOT = Path(__file__).parents[2]
ALERTS = ROOT / "packaging/monitoring/alerts.yml"
DASHBOARD = json.loads(ALERTS.with_name("grafana.json").read_text())
RULES = [x for group in yaml.safe_load(ALERTS.read_text())["groups"] for x in group["rules"]]
PANELS = [x["expr"] for panel in DASHBOARD["panels"] for x in panel["targets"]]
ODD = 'a "b"\\n{é}'


@pytest.fixture
def promtool():
    if not (found := shutil.which("promtool", path=f"{ROOT}/.venv/bin:{os.environ['PATH']}")):
        pytest.skip("promtool is not installed")

    def run(*arguments, text=""):
        done = subprocess.run([found, *arguments], input=text, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    return run


@pytest.fixture
def served():
    """One flow sends 800 kbit/s. The bound of three leaves out the youngest of the others."""
    served = Served(three_paths(), metrics_flows=3, token="s3cret")
    api, (src, _, dst, _) = served.api, served.fabric.hosts
    served.token = api.call("POST", "/v1/projects", {"name": "lab"}).expect(201)["token"]
    api.request_flow("h1", "h2", "20M", id=ODD, reverse_rate="1M", max_hops=2).expect(201)
    api.request_flow("h1", "h4", "70M", id="displaced", project="lab", priority=-1).expect(201)
    api.request_flow("h4", "h1", "1M", id="young", project="lab", priority=-1).expect(201)
    api.request_flow("h3", "h4", "70M", id="strong", priority=1).expect(201)
    api.request_flow(
        "s4", "s5", "1M", id="booked", start_at=format_moment(served.now + 999)
    ).expect(201)
    api.request_flow("s1", "s3", "1000G").expect(409)
    header = {"eth_src": src.mac, "eth_dst": dst.mac, "eth_type": 0x0800}
    header |= {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.2"}
    served.streams.running = [Stream(header, src.port, packets_per_second=1000)]
    served.run(4)
    yield served
    served.kill()


def samples(served, **options):
    text = served.api.call("GET", "/metrics", **options).expect(200)
    return [x for family in text_string_to_metric_families(text) for x in family.samples]


def values(found, name, *labels):
    chosen = (x for x in found if x.name == f"fitroute_{name}")
    return {tuple(map(x.labels.get, labels)): x.value for x in chosen}


def test_the_first_flows_have_series_and_the_rest_are_counted(served):
    found = samples(served)
    assert values(found, "flow_state", "flow", "project", "state") == {
        ("strong", "", "idle"): 1,
        (ODD, "", "ok"): 1,
        ("displaced", "lab", "waiting"): 1,
    }
    assert values(found, "flows_left_out") == {(): 1}
    by = "flow", "direction"
    assert values(found, "flow_reserved_bps", *by)[ODD, "reverse"] == 1e6
    rates = values(found, "flow_rate_bps", *by)
    sent = {(ODD, "forward"): pytest.approx(8000 * FRAME, 0.1)}
    assert rates == {(ODD, "reverse"): 0, ("strong", "forward"): 0} | sent
    assert values(found, "flow_dropped_packets_total", *by) == dict.fromkeys(rates, 0)


def test_a_project_gets_its_own_flows_and_nothing_else(served):
    found = samples(served, headers={"Authorization": f"Bearer {served.token}"})
    assert {x.labels.get("flow") for x in found} == {"displaced", "young", None}
    assert [(x.name, x.value) for x in found if not x.labels] == [("fitroute_flows_left_out", 0)]


def test_loss_a_cut_and_a_failing_store_all_show(served, monkeypatch):
    def full(*_):
        raise StoreError("The disk is full.")

    served.fabric.lossy.update(Link(*x) for x in served.fabric.peer.items() if x[1].dpid == 2)
    served.run(5)
    shown, found = served.api.flow(ODD)["delivery"], samples(served)
    assert values(found, "flow_loss_ratio", "flow")[ODD,] == pytest.approx(shown["loss"], abs=0.01)
    assert (ODD, shown["state"]) in values(found, "flow_state", "flow", "state")
    assert (values(found, "links_down"), values(found, "store_failing")) == ({(): 0}, {(): 0})
    served.api.call("PUT", "/v1/switches/s4/drain").expect(200)
    monkeypatch.setattr(served.store, "commit", full)
    served.cut("s1", "s4")
    served.cut("s1", "s2")
    served.run(1)
    found = samples(served)
    assert (values(found, "links_down"), values(found, "store_failing")) == ({(): 2}, {(): 1})


def test_every_metric_label_and_state_that_the_rules_and_the_dashboard_name_exists(served):
    found = samples(served)
    states = {x.labels["state"] for x in found if "state" in x.labels}
    variables = [x["query"] for x in DASHBOARD["templating"]["list"] if x["type"] == "query"]
    for query in [*PANELS, *variables, *(x["expr"] for x in RULES)]:
        names = set(re.findall(r"fitroute_\w+", query))
        assert names <= {x.name for x in found}, query
        has = {"job"}.union(*(x.labels for x in found if x.name in names))
        grouped = ",".join(re.findall(r"(?:by|on) \((.*?)\)", query))
        assert {*re.findall(r"(\w+)=", query), *re.findall(r"\w+", grouped)} <= has, query
        assert set(re.findall(r"\w+", " ".join(re.findall('state=~?"(.*?)"', query)))) <= states


def test_promtool_accepts_the_metrics_and_the_dashboard_s_queries(served, promtool, tmp_path):
    promtool("check", "metrics", text=served.api.get("/metrics"))
    rules = [
        {"record": f"panel:{number}", "expr": query.replace("$__rate_interval", "5m")}
        for number, query in enumerate(PANELS)
    ]
    (tmp_path / "panels.yml").write_text(yaml.dump({"groups": [{"name": "all", "rules": rules}]}))
    promtool("check", "rules", ALERTS, tmp_path / "panels.yml")


def test_every_alert_fires_when_it_should_and_not_before(promtool):
    promtool("test", "rules", cases := Path(__file__).with_name("alerts_test.yml"))
    tests = [
        x for each in yaml.safe_load(cases.read_text())["tests"] for x in each["alert_rule_test"]
    ]
    tried = {(x["alertname"], "exp_alerts" in x) for x in tests}
    assert tried == {(x["alert"], fires) for x in RULES for fires in (True, False)}
