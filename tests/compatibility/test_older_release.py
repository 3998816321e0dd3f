"""Release 0.1.0 itself reads format 1 rightly, and refuses format 2."""

import json
import os
import re
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import pytest

from controller.store import format_1
from controller.store.backup import export_records
from mininet_scenarios import wait_until
from mininet_scenarios.lab.controller import RYU, Controller
from tests.compatibility import etcd_dump
from tests.compatibility.installation import Installation
from tests.compatibility.record import RELEASES
from tests.store.conftest import etcd, etcd_installed, opened  # noqa: F401
from tests.store.driving import fill, lead
from tests.store.samples import PINNED, RECORDS, SAMPLE, trunk

pytestmark = pytest.mark.slow

HOSTS = {"src": "10.0.0.1", "dst": "10.0.0.2"}
PLACEMENT = SAMPLE["flow/trunk"]["placement"]
REQUESTS = [
    *({name: value} for name, value in (("pinned", True), ("via", ["s2"]), ("colour", None))),
    *({"protect": value} for value in (True, "switches")),
    *({"metric": value} for value in ("latency", "cost")),
    *({"rate": value} for value in (10**15, 10**15 + 1, "50M", "2.5 Gbit/s", "fair", "auto")),
    *({"priority": value} for value in (-(10**6), 10**6 + 1)),
    *({"max_hops": value} for value in (0, 65535, 65536)),
    *({"duration_s": value} for value in (5, 1e9, 2e9)),
    *({"avoid": ["s9"] * count} for count in (64, 65)),
    *({"src": value} for value in ("s" * 128, "s" * 129, "10.0.0.1")),
    {"rate": "AUTO", "min_rate": 1, "max_rate": "1M"},
    {"min_rate": 1, "max_rate": 2},
    {"match": {"proto": "udp"}},
    *(
        HOSTS | {"match": match}
        for match in (
            {"proto": "UDP", "dst_port": 1},
            {"proto": 6, "src_port": 1},
            {"proto": "gre"},
            {"dst_port": 1},
            {"vlan": 5},
            {"dscp": 46},
        )
    ),
]
CANDIDATES = [
    *RECORDS.items(),
    *json.loads((RELEASES / "0.1.0/stores/backup.json").read_text())["records"].items(),
    *(("flow/x", trunk(request)) for request in REQUESTS),
    ("flow/x", trunk(revision=7)),
    ("flow/x", trunk(yields_at=1.8e9)),
    ("flow/x", trunk({"start_at": 1.8e9}, slot=None, starts_at=1.8e9)),
    ("flow/x", trunk(placement=PLACEMENT | {"gateways": [[[1, 2, "a"], [1, 3, "b"], 0]]})),
    ("capacity/0000000000000001/2", '{"capacity": 5, "until": 1}'),
    ("drain/0000000000000001", '{"until": 1}'),
    ("name/10.0.0.1", '{"name": "h1"}'),
]
READ_AND_WRITE_BACK = """
import json, sys
from controller.records import capacity_record, drain_record, flow_record, read_records
from controller.store import StoreError
for key, text in json.load(sys.stdin):
    try:
        saved = read_records({key: text})
    except StoreError:
        print("null")
        continue
    written = [flow_record(each.id, each) for each in saved.flows]
    written += [capacity_record(*each) for each in saved.overrides.items()]
    written += [drain_record(each, True) for each in saved.drained]
    print(written[0][1])
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("release"))


def run(release, *arguments, **options):
    command, env = [sys.executable, "-P", *map(str, arguments)], os.environ | release.env
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=90, **options)


def fields(record):
    return {
        (name, *inner)
        for name, value in record.items()
        for inner in [(), *(fields(value) if isinstance(value, dict) else ())]
    }


def test_format_1_holds_exactly_what_the_release_reads_without_loss(release):
    done = run(release, "-c", READ_AND_WRITE_BACK, input=json.dumps(CANDIDATES))
    assert done.returncode == 0, done.stderr
    for (key, text), again in zip(CANDIDATES, done.stdout.splitlines(), strict=True):
        given, kept = json.loads(text), json.loads(again)
        is_whole = kept is not None and fields(given) - fields(kept) <= {("revision",)}
        assert format_1.holds(key, text) == is_whole, text


def assert_refused(done):
    assert done.returncode != 0
    assert "has format 2" in done.stderr
    assert "reads format 1. Upgrade fitroute." in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("kind", ["sqlite", "etcd"])
def test_the_release_refuses_format_2_and_changes_nothing(release, kind, tmp_path, request):
    if kind == "etcd":
        cluster, prefix = request.getfixturevalue("etcd"), uuid.uuid4().hex
        location, look = cluster.location(prefix), lambda: etcd_dump.dump(cluster, prefix)
    else:
        location = str(tmp_path / "store.db")
        look = Path(location).read_bytes
    fill(location, RECORDS | {"flow/new": PINNED})
    before = look()
    (settings := tmp_path / "fitroute.conf").write_text(f"[fitroute]\nstore = {location}\n")
    serve = ["serve", "--config-file", settings, "--wsapi-port", 0]
    backup = RELEASES / "0.1.0/stores/backup.json"
    for command in (serve, ["store", "import", backup, "--replace", "--store", location]):
        assert_refused(run(release, "-m", "controller.cli", *command))
    assert look() == before


def test_the_release_imports_a_backup_unless_it_has_format_2(release, tmp_path):
    def move(records, target):
        fill(source := str(tmp_path / "source.db"), records)
        export_records(source, file := tmp_path / "backup.json")
        return run(release, "-m", "controller.cli", "store", "import", file, "--store", target)

    assert move(RECORDS, tmp_path / "old.db").returncode == 0
    assert_refused(move({"flow/new": PINNED}, tmp_path / "new.db"))
    assert not (tmp_path / "new.db").exists()


@pytest.mark.lab
def test_a_running_standby_of_the_release_leads_only_at_format_1(release, tmp_path, request):
    cluster, prefix = request.getfixturevalue("etcd"), uuid.uuid4().hex
    location = cluster.location(prefix)
    lead(leader := request.getfixturevalue("opened")(location))
    leader.commit({"flow/trunk": trunk()})
    standby = Controller(tmp_path, RYU, {"store": location}, 8080, 6653, {}, release.env, None)
    request.addfinalizer(standby.kill)
    with ThreadPoolExecutor(1) as thread:
        starting = thread.submit(standby.start)
        wait_until(lambda: leader.campaign() and starting.done(), "the standby", 90, interval=0.1)
    starting.result()
    assert standby.get("/healthz")["role"] == "standby"

    leader.commit({"flow/new": PINNED})
    leader.close()
    left = etcd_dump.dump(cluster, prefix)
    wait_until(lambda: "has format 2" in standby.log(), "the standby to say why it cannot lead")
    so_far = transactions(cluster)
    wait_until(lambda: transactions(cluster) > so_far + 3, "more campaigns", interval=0.1)
    assert etcd_dump.dump(cluster, prefix) == left
    assert standby.call("GET", "/v1/flows").expect(503)["code"] == "no_leader"

    fill(location, {"flow/new": None})
    wait_until(lambda: standby.get("/healthz")["role"] == "leader", "the release to lead")
    assert [flow["id"] for flow in standby.get("/v1/flows")["flows"]] == ["trunk"]
    assert "Traceback" not in standby.log()


def transactions(cluster):
    """How many etcd has answered."""
    with closing(HTTPConnection(cluster.addresses[0], timeout=10)) as connection:
        connection.request("GET", "/metrics")
        metrics = connection.getresponse().read().decode()
    return int(re.search(r'grpc_server_started_total\{grpc_method="Txn".*\} (\d+)', metrics)[1])
