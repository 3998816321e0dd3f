"""The Python client against a simulated controller, and against the API's description."""

import inspect
import json
import pickle
import re
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import get_type_hints
from urllib.parse import urlsplit

import pytest
from pydantic import TypeAdapter

from controller.api import application, openapi
from controller.client import ApiError, Client
from controller.model.maintenance import Maintenance
from controller.model.timeline import NEVER
from topology.times import format_moment

DESCRIPTION = openapi.describe(application.CALLS)
OPERATIONS = [f"{x.upper()} {url}" for url, each in DESCRIPTION["paths"].items() for x in each]
FLOW = "a/b c?"
WINDOW = Maintenance(frozenset({4}), "s4", time.time() // 1 + 86400, NEVER)
METHODS = {
    "GET /v1/topology": (Client.topology,),
    "PUT /v1/ports/{dpid}/{port}/capacity": (Client.set_capacity, "s1", 1, "3M", "out"),
    "DELETE /v1/ports/{dpid}/{port}/capacity": (Client.remove_capacity, "s1", 1),
    "DELETE /v1/ports/{dpid}/{port}/link": (Client.forget_link, "s3", 1),
    "GET /v1/vlans": (Client.vlans,),
    "PUT /v1/ports/{dpid}/{port}/vlans": (Client.set_vlans, "s1", 1, 10),
    "DELETE /v1/ports/{dpid}/{port}/vlans": (Client.remove_vlans, "s1", 1),
    "PUT /v1/switches/{dpid}/drain": (Client.drain, "s3"),
    "DELETE /v1/switches/{dpid}/drain": (Client.undrain, "s3"),
    "PUT /v1/ports/{dpid}/{port}/drain": (Client.drain, "s3", 1),
    "DELETE /v1/ports/{dpid}/{port}/drain": (Client.undrain, "s3", 1),
    "GET /v1/maintenance": (Client.maintenance,),
    "DELETE /v1/maintenance/{window_id}": (Client.cancel_maintenance, WINDOW.id),
    "PUT /v1/hosts/{address}/name": (Client.name_host, "10.0.0.1", "web"),
    "DELETE /v1/hosts/{address}/name": (Client.unname_host, "db"),
    "GET /v1/routes": (Client.routes, "s1", "s2", 5e6),
    "GET /v1/availability": (Client.availability, "s1", "s2"),
    "GET /v1/bottleneck": (Client.bottleneck,),
    "GET /v1/flows": (Client.flows,),
    "POST /v1/flows": (Client.request_flow, "s2", "s1", "1M"),
    "POST /v1/flows/batch": (Client.request_flows, [{"src": "s2", "dst": "s1", "rate": 1e6}, {}]),
    "GET /v1/flows/{id}": (Client.flow, FLOW),
    "PATCH /v1/flows/{id}": (Client.change_flow, FLOW),
    "DELETE /v1/flows/{id}": (Client.remove_flow, FLOW),
    "POST /v1/flows/{id}/check": (Client.check_flow, FLOW),
    "POST /v1/optimize": (Client.optimize,),
    "GET /v1/traffic": (Client.traffic,),
    "GET /v1/whoami": (Client.whoami,),
    "GET /v1/projects": (Client.projects,),
    "POST /v1/projects": (Client.add_project, "optics"),
    "GET /v1/projects/{name}": (Client.project, "physics"),
    "PATCH /v1/projects/{name}": (Client.change_project, "physics"),
    "DELETE /v1/projects/{name}": (Client.remove_project, "physics"),
    "POST /v1/projects/{name}/token": (Client.replace_token, "physics"),
    "DELETE /v1/projects/{name}/token": (Client.revoke_token, "physics"),
    "GET /v1/events": (Client.events, 5, False),
    "GET /v1/history": (Client.history,),
    "GET /healthz": (Client.health,),
    "GET /readyz": (Client.readiness,),
    "GET /metrics": (Client.metrics,),
}
ARGUMENTS = {"dpid": "switch", "id": "flow_id", "if-match": "if_revision", "flows": "requests"}
"""Where a method's argument is not named as the API's parameter is."""


@pytest.fixture
def client(served):
    with Client() as client:
        yield client


@pytest.mark.parametrize("operation", OPERATIONS)
def test_every_call_has_a_method_that_makes_it_and_answers_as_it_is_typed(
    served, client, monkeypatch, operation
):
    assert operation in METHODS, "give Client a method for it, and list that here"
    client.request_flow("10.0.0.1", "10.0.0.2", "1M", id=FLOW)
    client.name_host("10.0.0.2", "db")
    client.add_project("physics")
    if "maintenance" in operation:
        client.drain(WINDOW.name, start_at=format_moment(WINDOW.start))
    sent, send = [], served.adapter.send
    monkeypatch.setattr(served.adapter, "send", lambda x, **_: sent.append(x) or send(x))
    method, *arguments = METHODS[operation]
    answer = method(client, *arguments)
    if inspect.isgenerator(answer):
        assert len(list(answer)) == 5
    else:
        TypeAdapter(get_type_hints(method)["return"]).validate_json(json.dumps(answer), strict=True)
    [request] = sent
    pattern = re.sub(r"\{\w+\}", "[^/]+", operation)
    assert re.fullmatch(pattern, f"{request.method} {urlsplit(request.url).path}")


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_method_takes_everything_that_its_call_does(operation):
    verb, url = operation.split()
    described = DESCRIPTION["paths"][url][verb.lower()]
    names = {each["name"] for each in described["parameters"]}
    if body := described.get("requestBody"):
        model = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
        names |= DESCRIPTION["components"]["schemas"][model]["properties"].keys()
    if operation in ("GET /v1/flows", "GET /v1/history"):
        names -= {"limit", "after"}  # it turns the pages itself
    taken = inspect.signature(METHODS[operation][0]).parameters
    missing = {ARGUMENTS.get(name, name.replace("-", "_")) for name in names} - taken.keys()
    assert not (missing & {"dry_run", "if_revision"} if "fields" in taken else missing)


def test_the_manuals_example_runs_and_its_table_names_every_method(served, capsys):
    manual = (Path(__file__).parents[2] / "docs/reference/client.md").read_text()
    exec(re.search("```python\n(.*?)```", manual, re.DOTALL)[1], {})
    assert capsys.readouterr().out == "50000000 2\n"
    assert all(f"`{method.__name__}(" in manual for method, *_ in METHODS.values())


def test_a_refusal_carries_its_document_also_between_processes(client):
    with pytest.raises(ApiError, match="at most") as raised:
        client.request_flow("s1", "s2", "9G")
    refusal = pickle.loads(pickle.dumps(raised.value))
    assert (refusal.code, refusal.document["status"]) == ("no_capacity", 409)


def test_times_and_matches_may_be_written_as_python_does(client):
    end = (datetime.now(UTC) + timedelta(hours=3)).replace(microsecond=0)
    window = {"start_at": timedelta(hours=1), "end_at": end}
    flow = client.request_flow(
        "10.0.0.1", "10.0.0.2", "1M", match={"proto": "udp"}, dst_port=53, **window
    )
    assert (flow["state"], datetime.fromisoformat(flow["end_at"])) == ("scheduled", end)
    assert flow["match"].keys() == {"proto", "dst_port"}
    assert any(link["reserved_bps"] for link in client.topology(timedelta(hours=2))["links"])


@pytest.mark.parametrize("name", ["", ".", ".."])
def test_a_name_never_leads_to_another_call(client, name):
    for call, code in ((client.remove_flow, "unknown_flow"), (client.drain, "unknown_endpoint")):
        with pytest.raises(ApiError) as raised:
            call(name)
        assert raised.value.code == code
