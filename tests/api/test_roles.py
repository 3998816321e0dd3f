"""Every call of the OpenAPI description, as each role, against another project's objects.

Biology's flows displace physics's, are displaced by them and move for them, so that the events and
the history have every chance to name them.
"""

import itertools
import json
import re

import falcon.inspect
import pytest

from controller.api import application, openapi, projects, views
from controller.api.call import Call
from controller.api.privacy import Privacy
from controller.engine.steerer import Talk
from controller.rules.items import Rule, match
from tests.api.sharing import HOSTS, Shared
from tests.faults.watching import udp
from topology.times import format_moment

DESCRIPTION = openapi.describe(application.CALLS)
OPERATIONS = {
    f"{method.upper()} {url}": each
    for url, methods in DESCRIPTION["paths"].items()
    for method, each in methods.items()
}
OWN_ENDS = {"src": "10.0.0.1", "dst": "10.0.0.2"}
AGAINST_BIOLOGY = [
    {"src": "10.0.0.3", "dst": "microscope"},
    {"src": "10.0.0.1", "dst": "00:00:00:00:00:04"},
    {"src": "10.0.0.1", "dst": "microscop"},
    {"src": "s1", "dst": "s2"},
    {**OWN_ENDS, "diverse_from": ["genome"]},
    {**OWN_ENDS, "diverse_from": ["same@biology"]},
    {**OWN_ENDS, "project": "biology"},
    {**OWN_ENDS, "id": "same@biology"},
    {**OWN_ENDS, "match": {"dst_prefix": "10.0.0.4/32"}},
    {**OWN_ENDS, "rate": "1G"},
    {**OWN_ENDS, "rate": "55M", "priority": 9, "match": udp(9), "dry_run": True},
    {**OWN_ENDS, "id": "genome", "match": udp(9), "dry_run": True},
    {"id": "genome", "flow": "genome", "search": "genome", "project": "biology"},
    {"id": "same@biology", "flow": "same@biology", "search": "microscope"},
    {"id": "own", "diverse_from": ["genome"]},
    {"id": "own", "rate": "100M", "priority": 9, "dry_run": True},
    {},
]
"""Each call is made once for each of these, with the values that it takes."""
USUAL = {
    "id": "genome",
    "name": "biology",
    "address": "10.0.0.4",
    "dpid": "s1",
    "port": 1,
    "src": "10.0.0.1",
    "dst": "10.0.0.3",
    "rate": "1M",
    "capacity": "5M",
    "access": 10,
    "recent": 2000,
    "follow": False,
}


def test_every_call_has_a_rule_and_the_description_has_every_route():
    assert not [x for x, each in OPERATIONS.items() if "x-access" not in each], (
        "give each Call its access="
    )
    routes = falcon.inspect.inspect_routes(application.build(None))
    served = {(x.method, route.path) for route in routes for x in route.methods if not x.internal}
    described = {(call.method, call.route) for call in application.CALLS}
    others = {url for method, url in served - described if method != "HEAD"}
    assert {url for url in others if not url.startswith("/static/")} == {"/", "/openapi.json"}


def test_a_call_without_a_rule_is_noticed_and_closed_to_projects(monkeypatch):
    calls = [Call("GET", "/v1/new", lambda _service: {})]
    assert "x-access" not in openapi.describe(calls)["paths"]["/v1/new"]["get"]
    monkeypatch.setattr(application, "CALLS", calls + projects.CALLS)
    shared = Shared()
    assert shared.api.get("/v1/new") == {}
    assert shared.physics.call("GET", "/v1/new").expect(403)["code"] == "forbidden"
    shared.kill()


@pytest.fixture(scope="module")
def shared():
    shared = Shared(max_priority=9)
    admin, physics, biology = shared.api, shared.physics, shared.biology
    admin.call("PUT", "/v1/hosts/10.0.0.4/name", {"name": "microscope"}).expect(200)
    admin.call("PUT", "/v1/hosts/10.0.0.2/name", {"name": "detector"}).expect(200)
    physics.request_flow("h1", "h2", "70M", id="same").expect(201)
    biology.request_flow("h3", "h4", "70M", id="genome", priority=1).expect(201)
    assert physics.flow("same")["state"] == "waiting"
    biology.change_flow("genome", rate="50M").expect(200)
    biology.request_flow("h3", "h4", "1M", id="same", match=udp(1)).expect(201)
    biology.request_flow("h3", "h4", "1G", id="proteins", match=udp(2)).expect(409)
    physics.change_flow("same", rate="5M").expect(200)
    own = physics.request_flow("h1", "h2", "90M", id="own", match=udp(1), rearrange=True)
    assert own.expect(201)["moved"] == []
    assert "it makes room for flow own" in shared.log()
    admin.request_flow("h4", "h3", "1M", id="telemetry").expect(201)

    window = {"start_at": format_moment(shared.now + 3600), "duration_s": 60}
    drain = admin.call("PUT", "/v1/switches/s4/drain", window).expect(200)
    assert "genome" in drain["moved"] + drain["stuck"]

    firewall = Rule(3, 0, 60_000, match(eth_type=0x0800, ipv4_src="10.0.0.3/32", in_port=99))
    shared.engine.delivery.foreign.on[3] = {firewall: 0}
    hosts = sorted(shared.network.hosts.values(), key=lambda host: host.mac)
    talks = [Talk(*x, 1e7, None, None, False, None) for x in itertools.permutations(hosts, 2)]
    shared.engine.reports.talks = lambda: talks
    shared.run(0.5)
    yield shared
    shared.kill()


def secrets_of(shared):
    hosts = [x for x in shared.network.hosts.values() if x.address in HOSTS["biology"]]
    addresses = [address for host in hosts for address in (host.mac, *host.ips)]
    return ["biology", "genome", "proteins", "microscope", "telemetry", *addresses]


def calls_of(operation, window_id):
    """Each as the arguments of ``Client.call``."""
    (method, url), described, made = operation.split(), OPERATIONS[operation], {}
    schema = {"properties": {}}
    if body := described.get("requestBody"):
        name = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
        schema = DESCRIPTION["components"]["schemas"][name]
    query = {x["name"]: x["required"] for x in described["parameters"] if x["in"] == "query"}
    for case in AGAINST_BIOLOGY:
        if method == "DELETE" and case.get("id") == "own":
            continue
        values = USUAL | case | {"window_id": window_id}
        fields = {x: y for x, y in case.items() if x != "dry_run"}
        sent = {
            x: values[x] for x in schema["properties"] if x in values.keys() - {"id"} or x in case
        }
        if "flows" in schema["properties"]:
            sent = {"flows": [{x: values[x] for x in ("src", "dst", "rate")} | fields]}
        asked = {x: values[x] for x in query if x in case or x in USUAL}
        asked = {x: str(y).lower() if isinstance(y, bool) else y for x, y in asked.items()}
        call = method, url.format(**values), sent if body else None, asked
        made[repr(call)] = call
    return made.values()


def stored(shared):
    learned = ("history/", "link/", "held/")
    return {key: text for key, text in shared.store.records.items() if not key.startswith(learned)}


def traces(shared, reply):
    text = json.dumps([reply.body, dict(reply.headers)])
    return [x for x in secrets_of(shared) if re.search(rf"{re.escape(x)}(?![0-9a-f])", text)]


@pytest.mark.parametrize("operation", OPERATIONS)
def test_no_other_role_changes_or_finds_anything_of_a_project(shared, operation):
    rule, before = OPERATIONS[operation]["x-access"], stored(shared)
    strangers = [shared.client(token) for token in (None, "project.biology.guess")]
    reader, tried = shared.client("looking"), set()
    [window] = shared.physics.get("/v1/maintenance")["windows"]
    for method, path, body, query in calls_of(operation, window["id"]):
        reply = shared.physics.call(method, path, body, params=query)
        assert reply.status < 500
        assert rule != "admin" or reply.status == 403
        is_echo = "dry_run" in query and "genome" in json.dumps(body)  # its own, with that id
        assert traces(shared, reply) in ([], ["genome"] * is_echo), (path, body, query)
        for stranger in strangers if path not in tried else ():
            reply = stranger.call(method, path, body, params=query)
            assert reply.status == (200 if rule == "anyone" else 401)
            assert not traces(shared, reply)
        tried.add(path)
        if method != "GET":
            reply = reader.call(method, path, body, params=query)
            assert reply.status == 403 or "dry_run" in query
        changed = {key for key, _ in stored(shared).items() ^ before.items()}
        assert not changed, (path, body, query)


@pytest.mark.parametrize(
    "path",
    ["flows", "topology", "traffic", "projects", "history", "events?recent=2000&follow=false"],
)
def test_the_administrator_and_the_reader_do_find_it(shared, path):
    """Or the test above would prove nothing."""
    for client in (shared.api, shared.client("looking")):
        assert traces(shared, client.call("GET", f"/v1/{path}"))


def test_a_project_still_sees_what_is_its_own(shared):
    physics, topology = shared.physics, shared.physics.topology()
    assert [x["id"] for x in physics.get("/v1/flows")["flows"]] == ["same", "own"]
    assert [x["ips"] for x in topology["hosts"]] == [["10.0.0.1"], ["10.0.0.2"]]
    assert topology["host_names"] == {"10.0.0.2": "detector"}
    assert len(topology["links"]) == len(shared.api.topology()["links"])
    pairs = [(x["src"], x["dst"]) for x in physics.get("/v1/traffic")["pairs"]]
    assert pairs == [("10.0.0.1", "10.0.0.2"), ("10.0.0.2", "10.0.0.1")]
    assert physics.route("10.0.0.1", "detector")["route"]
    events = physics.call("GET", "/v1/events?recent=2000&follow=false").body
    assert "Flow same is waiting: displaced by another flow" in events
    assert "has the address 10.0.0.1" in events
    assert '"link.up"' in events
    assert shared.api.get("/v1/history", flow="same@biology")["events"]
    history = physics.get("/v1/history", flow="same")["events"]
    [displaced] = [x for x in history if x["type"] == "flow.waiting"]
    assert (displaced["actor"], displaced["cause"]) == ("(hidden)", "displaced by another flow")
    last = physics.call("GET", "/v1/events?recent=1&follow=false").body
    assert last.count("data:") == 1


@pytest.mark.parametrize(
    "cause", ["displaced by flow genome (2)", "the request for flow genome was refused"]
)
def test_a_refusal_that_quotes_a_cause_does_not_name_the_other_flow(shared, cause):
    flow, project = shared.ledger.flows["own"], shared.ledger.projects.named["physics"]
    problem = shared.engine.flows.lifecycle.why_refused(flow._replace(cause=cause))
    assert cause in problem.detail
    shown = Privacy(project, shared.network).shown(views.problem(problem))
    assert shown["detail"] == re.sub(r"flow genome( \(2\))?", "another flow", problem.detail)
