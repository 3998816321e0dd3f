"""What a release stored opens whole. The samples were written by that release's controller.

``0.1.0/shared-slot`` has two flows in one meter slot. It was made by stalling the ingress of a flow
f while PATCHes of f, DELETE f, POST g and POST f overlapped, and then requesting h.
"""

import json
import shutil
import uuid
from contextlib import closing
from datetime import datetime

import pytest

from controller.cli.app import run
from controller.model.elements import Port, format_dpid
from controller.model.request import FlowRequest
from controller.store import open_store
from controller.store.records import read_records
from mininet_scenarios import Lab, three_paths, wait_until
from tests.compatibility import etcd_dump
from tests.compatibility.record import RELEASES, add_router, fill, record_stores, shown_by
from tests.long import long
from tests.store.conftest import etcd, etcd_installed  # noqa: F401
from tests.store.samples import kinds_missing

SAMPLES = sorted(str(x.parent.relative_to(RELEASES)) for x in RELEASES.glob("*/*/store.db"))
RATES = {"reverse_rate": "reverse_rate_bps", "min_rate": "min_rate_bps", "max_rate": "max_rate_bps"}


def read(sample, name):
    return json.loads((RELEASES / sample / name).read_text())


def copy_of(sample, folder):
    """Opening a store makes files beside it."""
    return str(shutil.copy(RELEASES / sample / "store.db", folder))


@pytest.fixture(params=["sqlite", "etcd", "backup"])
def restore(request, tmp_path):
    """Put a sample where it can be opened. Return that place, and what the release showed of it."""

    def from_sqlite(sample):
        return copy_of(sample, tmp_path), read(sample, "sqlite.json")

    def from_etcd(sample):
        cluster, prefix = request.getfixturevalue("etcd"), uuid.uuid4().hex
        etcd_dump.restore(cluster, prefix, read(sample, "etcd-dump.json"))
        return cluster.location(prefix), read(sample, "etcd.json")

    def from_backup(sample):
        location = str(tmp_path / "imported.db")
        with pytest.raises(SystemExit) as ended:
            run(["store", "import", str(RELEASES / sample / "backup.json"), "--store", location])
        assert ended.value.code == 0
        return location, read(sample, "sqlite.json")

    return {"sqlite": from_sqlite, "etcd": from_etcd, "backup": from_backup}[request.param]


def load(location):
    with closing(open_store(location)) as store:
        wait_until(lambda: store.campaign() is not None, "the lead")
        return read_records(store.load())


def hops(route):
    return [[*x["src"].values(), *x["dst"].values()] for x in route["links"]] if route else []


def links(path):
    return [[format_dpid(a.dpid), a.port, format_dpid(b.dpid), b.port] for a, b in path]


def seconds(timestamp):
    return timestamp and pytest.approx(datetime.fromisoformat(timestamp).timestamp(), abs=0.001)


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_released_store_holds_what_its_controller_showed(restore, sample):
    location, shown = restore(sample)
    saved = load(location)
    assert [flow.id for flow in saved.flows] == [each["id"] for each in shown["flows"]]
    for flow, view in zip(saved.flows, shown["flows"], strict=True):
        request = flow.request.model_dump(mode="json")
        request["match"] = flow.request.match.model_dump(exclude_none=True)
        request = {RATES.get(name, name): value for name, value in request.items()}
        for name in request.keys() & view.keys() - {"id", "start_at", "end_at"}:
            assert request[name] == view[name], f"{name} of {flow.id}"
        assert request["rate"] == ("auto" if view["auto"] else view["rate_bps"])
        assert flow.rate == (view["rate_bps"] if flow.request.reserve else 0)
        assert flow.created_at == seconds(view["created_at"])
        assert flow.expires_at == seconds(view["expires_at"])
        assert flow.request.start_at == seconds(view.get("start_at"))
        assert flow.revision > 0
        assert flow.request.project == view.get("project")  # without one, the administrator's
        assert flow.has_started == (view["state"] != "scheduled")
        paths = (flow.placement.links, flow.placement.backup) if flow.placement else ((), ())
        assert list(map(links, paths)) == [hops(view["route"]), hops(view["backup"])]
    assert saved.projects.keys() == {x.get("project") for x in shown["flows"]} - {None}
    assert len({flow.meter_index for flow in saved.flows}) == len(saved.flows)
    assert saved.mended == ({"h"} if sample == "0.1.0/shared-slot" else set())
    assert saved.host_names.by_address == dict(shown.get("names", ()))
    drained_ports = {each for each in saved.drained if isinstance(each, Port)}
    assert saved.drained - drained_ports == {int(x, 16) for x in shown["drained_switches"]}
    # What is stored for one port, the API shows for both directions of its link.
    overridden = {(Port(int(x, 16), n), rate) for x, n, rate in shown["overrides"]}
    whole_ports = {x: rate for x, rate in saved.overrides.items() if isinstance(x, Port)}
    assert whole_ports.items() <= overridden
    assert 2 * len(whole_ports) == len(overridden)
    assert drained_ports <= {Port(int(x, 16), n) for x, n in shown["drained_links"]}
    assert bool(drained_ports) == bool(shown["drained_links"])


@pytest.mark.parametrize("release", sorted(each.name for each in RELEASES.iterdir()))
def test_a_release_s_sample_uses_every_field_that_it_accepted(release):
    records = read(f"{release}/stores", "backup.json")["records"]
    flows = [json.loads(text) for key, text in records.items() if key.startswith("flow/")]
    used = {f"field FlowRequest.{name}" for flow in flows for name in flow["request"]}
    used |= {f"field Match.{name}" for flow in flows for name in flow["request"].get("match", ())}
    listed = (x.partition(":")[0] for x in (RELEASES / release / "surface.txt").open())
    accepted = {x for x in listed if x.startswith(("field FlowRequest.", "field Match."))}
    assert used == accepted - {"field FlowRequest.rearrange"}  # which no flow keeps
    assert {flow["placement"] is None for flow in flows} == {True, False}


@pytest.mark.lab
@pytest.mark.long
def test_the_next_release_s_sample_would_use_every_field_and_kind_of_record(tmp_path):
    record_stores(folder := tmp_path / "stores", fill)
    saved = load(str(folder / "store.db"))
    assert not kinds_missing(saved)
    used = {name for x in saved.flows for name in x.request.model_dump(exclude_defaults=True)}
    assert used == FlowRequest.model_fields.keys() - {"rearrange"}


def lasting(flow, names):
    """What a restart must not change."""
    measured = ("measured", "reverse_measured", "delivery")
    kept = {name: flow[name] for name in names if name not in measured}
    kept["moves"] = [(x["at"], hops(x["route"])) for x in flow.get("moves", ())]
    return kept | {"route": hops(flow["route"]), "backup": hops(flow["backup"]), "detail": None}


@pytest.mark.lab
@pytest.mark.parametrize("sample", [*map(long, SAMPLES[:-1]), SAMPLES[-1]])
def test_a_controller_runs_every_flow_of_a_released_store(sample, tmp_path):
    was = read(sample, "sqlite.json")
    with Lab(three_paths()) as lab:
        add_router(lab)
        controller = lab.start_controller(store=copy_of(sample, tmp_path))

        def settled():
            now = shown_by(controller)
            return all(x["confirmed"] for x in now["flows"] if x["state"] == "active") and now

        now = wait_until(settled, "the flows to be confirmed", 30)
    assert [x["project"] for x in now["flows"]] == [x.get("project") for x in was["flows"]]
    pairs = list(zip(now.pop("flows"), was.pop("flows"), strict=True))
    assert [lasting(new, old) for new, old in pairs] == [lasting(old, old) for _, old in pairs]
    assert now == {"names": []} | was
