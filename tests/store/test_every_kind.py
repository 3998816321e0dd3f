"""Every kind of record, as a controller writes it to etcd, through a takeover and a backup."""

from contextlib import closing

import pytest

from controller.model.elements import Link, Port
from controller.store.backup import export_records, import_records
from controller.store.records import read_records, record_checker
from mininet_scenarios import three_paths
from simulator.served import Served
from tests.store.driving import contents, lead
from tests.store.samples import kinds_missing
from topology.times import format_moment

pytestmark = pytest.mark.usefixtures("long_lease")


def run_on(served, store):
    served.kill()
    lead(store)
    served.store = store
    served.start()


def fill(served):
    """Return the project's token."""
    api, start = served.api, format_moment(served.now + 3600)
    project = {"name": "lab", "max_rate": "80M", "hosts": ["10.0.0.0/24"]}
    token = api.call("POST", "/v1/projects", project).expect(201)["token"]
    api.request_flow("h1", "h2", "50M", id="né", project="lab").expect(201)
    for url, body in {
        "/v1/switches/s3/drain": {"start_at": start, "duration_s": 60},
        "/v1/ports/s1/3/drain": None,
        "/v1/ports/s1/1/capacity": {"capacity": "900M", "direction": "in"},
        "/v1/ports/s1/2/vlans": {"access": 10},
        "/v1/ports/s2/2/vlans": {"trunk": "10,20-29", "native": 7},
        "/v1/hosts/10.0.0.1/name": {"name": "café"},
    }.items():
        api.call("PUT", url, body).expect(200)
    served.cut("s1", "s2")
    short = Link(Port(3, 1), Port(1, 4))
    served.engine.network_stage.discovery.capacities.set_shortfall(short, 4_000_000, served.now)
    served.run(1)
    return token


def shown(served, token):
    api, as_project = served.api, {"Authorization": f"Bearer {token}"}
    links = [
        (x["src"], x["state"], x["capacity_bps"], x["drained"]) for x in api.topology()["links"]
    ]
    return {
        "flow": {x: api.flow("né")[x] for x in ("revision", "project", "route", "moves")},
        "links": links,
        "names": api.topology()["host_names"],
        "whoami": api.call("GET", "/v1/whoami", headers=as_project).expect(200),
        "changes": [x for x in api.get("/v1/history")["events"] if x["actor"] == "admin"],
        **{url: api.get(url) for url in ("/v1/vlans", "/v1/maintenance", "/v1/projects")},
    }


def test_each_outlasts_a_takeover_in_etcd_and_a_move_to_sqlite_and_back(
    etcd, prefix, in_etcd, in_sqlite, opened, tmp_path
):
    served, file = Served(three_paths(), token="main"), tmp_path / "backup.json"
    run_on(served, opened(in_etcd))
    token = fill(served)
    before = shown(served, token)
    assert (len(before["changes"]), len(before["flow"]["moves"]) > 0) == (8, True)
    served.api.request_flow("h2", "h1", "1M", id="held").expect(201)
    served.disconnect(2)
    served.api.remove_flow("held").expect(204)
    served.kill()
    served.cut_off.clear()
    served.store.close()
    assert not kinds_missing(read_records(records := contents(in_etcd)))

    copy = etcd.location(f"{prefix}-copy")
    for source, target in ((in_etcd, in_sqlite), (in_sqlite, copy)):
        export_records(source, file)
        import_records(target, file, check=record_checker())
        assert contents(target) == records
    with closing(opened(copy).follow(lambda: None)) as standby:
        assert next(standby) == records
    run_on(served, opened(copy))
    after = shown(served, token)
    served.kill()
    assert after | {"changes": after["changes"][:-2]} == before
