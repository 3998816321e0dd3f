"""Links that fail together, from the files that name them to the answers of the commands."""

import json

import pytest

import topology
from controller.engine.inbox import PortsConfigured
from mininet_scenarios.emulation import Emulation
from simulator.served import Served
from topology.formats.overrides import load_overrides

NETWORK = """src,dst,capacity,risks
a,b,10M,duct
a,c,10M,duct river
c,b,10M,
a,d,10M,
d,e,10M,river
e,b,10M,
"""
PROTECTED = "--protect --disjoint risks"


def configure(served, write, text):
    served.loop.put(PortsConfigured(load_overrides(write("capacities.csv", text))))
    served.deliver()


def port(served, near, far):
    return f"{near},{served.wiring.between(near, far).src.number}"


def test_a_controller_keeps_a_backup_off_the_risks_of_its_capacities_file(fitroute, served, write):
    duct = f"switch,port,risks\n{port(served, 's1', 's2')},duct\n{port(served, 's2', 's3')},duct\n"
    configure(served, write, duct)
    risky = [x for x in served.api.topology()["links"] if x["risks"] == ["duct"]]
    assert len(risky) == 4
    assert sum("duct" in line for line in fitroute("topology").lines) == 4
    fitroute(f"flows add 10.0.0.1 10.0.0.2 5M --id safe {PROTECTED}")
    flow = served.api.flow("safe")
    assert served.names(flow["backup"]["switches"]) == ["s1", "s4", "s5", "s2"]
    fitroute(f"flows add 10.0.0.3 10.0.0.4 4M --id booked --start +1h {PROTECTED}")
    assert served.api.flow("booked")["backup"]["switches"] == flow["backup"]["switches"]

    saved = write("saved.json", json.dumps(served.api.topology()))
    offline = fitroute(f"route s1 s2 5M {PROTECTED} --json --network {saved}").json
    assert offline["backup"]["switches"] == flow["backup"]["switches"]

    configure(served, write, f"{duct}{port(served, 's4', 's5')},duct\n")
    served.run_until(lambda: not served.api.flow("safe")["protected"])
    assert served.api.flow("safe")["route"] == flow["route"]
    served.run_until(lambda: not served.api.flow("booked")["protected"])
    assert served.api.flow("booked")["state"] == "scheduled"
    refusal = served.api.request_flow("h2", "h1", "1M", protect=True, disjoint="risks").expect(409)
    assert (refusal["constraint"], refusal["risks"]) == ("disjoint", ["duct"])
    said = fitroute(f"route s1 s2 1M {PROTECTED}", status=1).lines[0]
    assert said.endswith("no route has a risk-disjoint backup with room.")


@pytest.mark.parametrize("how", ["", "--optimize"])
def test_a_plan_takes_each_group_out(fitroute, write, how):
    rows = "id,src,dst,rate,protect,disjoint\nsafe,a,b,4M,yes,risks\nusual,a,b,6M,yes,\n"
    plan = f"plan {write('d.csv', rows)} --network {write('n.csv', NETWORK)} --failures {how}"
    report = fitroute(f"{plan} --json").json
    groups = {x["name"]: x for x in report["failures"] if x["kind"] == "risk"}
    figures = {name: (x["lost"], x["moved"], x["unprotected"]) for name, x in groups.items()}
    assert figures == {"duct": (0, 2, 2), "river": (0, 0, 2)}
    assert report["demands"][0]["backup"] == ["a", "d", "e", "b"]
    assert "Shared risks (2 lose nothing):" in fitroute(plan).lines


@pytest.mark.filterwarnings("ignore:.*delay of zero")
def test_a_files_risks_and_coordinates_reach_an_emulations_controller(write):
    nodes = [{"id": "a", "lon": -9.1, "lat": 38.7}, {"id": "b", "lon": 4.9, "lat": 52.375}]
    link = {"source": "a", "target": "b", "capacity": "10M"}
    links = [link, link | {"risks": ["duct", "river"]}]
    file = write("n.json", json.dumps({"directed": False, "nodes": nodes, "links": links}))
    served = Served(Emulation(topology.load(file)).topo())
    found = served.api.topology()
    served.kill()
    assert [x["position"] for x in found["switches"]] == [
        {"x": x["lon"], "y": x["lat"]} for x in nodes
    ]
    assert sorted(x["risks"] for x in found["links"]) == [[], [], *[["duct", "river"]] * 2]
    saved = topology.load(write("saved.json", json.dumps(found)))
    assert list(saved.coordinates.values()) == [(-9.1, 38.7), (4.9, 52.375)]
