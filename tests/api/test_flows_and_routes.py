"""Routes and flows through REST, in the simulator."""

import json

import pytest

from controller.api.application import CALLS
from mininet_scenarios import three_paths
from simulator.served import Served

M = 10**6
JSON = {"Content-Type": "application/json"}


@pytest.fixture
def served():
    served = Served(three_paths(), max_flows=50)
    yield served
    served.kill()


@pytest.fixture
def api(served):
    return served.api


def udp(port, rate="1M", **fields):
    match = {"proto": "udp", "dst_port": port}
    return {"src": "10.0.0.1", "dst": "10.0.0.2", "rate": rate, "match": match, **fields}


def steps(routes):
    return [(route["hops"], route["bottleneck_bps"]) for route in routes["frontier"]]


def flow_ids(api):
    return [flow["id"] for flow in api.get("/v1/flows")["flows"]]


def test_the_frontier_shrinks_with_reservations_unless_the_view_is_capacity(api, served):
    assert steps(api.route("h1", "h2")) == [(1, 10 * M), (2, 100 * M)]
    api.request_flow("h1", "h2", "70M").expect(201)

    routes = api.route("h3", "h4", "40M")
    assert steps(routes) == [(1, 10 * M), (2, 30 * M), (3, 60 * M)]
    assert served.names(routes["route"]["switches"]) == ["s1", "s4", "s5", "s2"]
    assert api.route("h3", "h4", "61M")["route"] is None
    assert steps(api.route("h3", "h4", view="capacity")) == [(1, 10 * M), (2, 100 * M)]
    assert api.request_flow("h3", "h4", "40M").expect(201)["route"] == routes["route"] | {
        "latency_ms": pytest.approx(routes["route"]["latency_ms"], abs=1000)
    }


def test_lookups_take_constraints(api, served):
    def path(**query):
        route = api.route("s1", "s2", **query)["route"]
        return route and served.names(route["switches"])

    assert path(avoid="s1-s2") == ["s1", "s3", "s2"]
    assert path(avoid=["s1:3", "s3"]) == path(avoid="s1:3,s3") == ["s1", "s4", "s5", "s2"]
    assert path(rate="50M", max_hops=1) is None
    protected = api.route("s1", "s2", "50M", protect="true")
    assert (protected["route"]["hops"], protected["backup"]["hops"]) == (2, 3)


def test_a_switch_reaches_itself_in_no_hops(api):
    route = api.route("s1", "0x1", "1T")["route"]
    assert (route["hops"], route["links"], route["bottleneck_bps"]) == (0, [], None)


def test_the_bottleneck_names_its_links(api, served):
    found = api.get("/v1/bottleneck")
    assert (found["bottleneck_bps"], found["connected"]) == (60 * M, True)
    assert {"s4", "s5"} & set(served.names(found["pair"].values()))
    ends = {frozenset(served.names([x["src"]["dpid"], x["dst"]["dpid"]])) for x in found["links"]}
    assert ends
    assert all(pair & {"s4", "s5"} for pair in ends)


def test_a_refusal_says_what_would_fit_and_what_limits_it(api):
    api.request_flow("h1", "h2", "70M").expect(201)
    reply = api.request_flow("h3", "h4", "61M")

    assert reply.headers["Content-Type"] == "application/problem+json"
    problem = reply.expect(409)
    assert (problem["code"], problem["max_rate_bps"]) == ("no_capacity", 60 * M)
    assert [link["available_bps"] for link in problem["limiting_links"]] == [60 * M, 30 * M, 10 * M]
    api.request_flow("h3", "h4", problem["max_rate_bps"]).expect(201)


def test_the_same_request_again_changes_nothing(api):
    first = api.call("POST", "/v1/flows", udp(1, "5M", id="video"))
    again = api.call("POST", "/v1/flows", udp(1, "5 Mbit/s", id="video"))

    assert (first.status, again.status) == (201, 200)
    assert api.get(first.headers["Location"])["created_at"] == again.body["created_at"]
    assert api.call("POST", "/v1/flows", udp(1, "6M", id="video")).body["code"] == "id_in_use"
    assert api.call("POST", "/v1/flows", udp(1, "5M", id="other")).body["code"] == "overlap"


def test_a_change_moves_the_flow_or_is_refused_whole(api):
    api.request_flow("h1", "h2", "5M", id="a").expect(201)

    assert api.change_flow("a", rate="50M").expect(200)["route"]["hops"] == 2
    assert api.change_flow("a", rate="101M").expect(409)["max_rate_bps"] == 100 * M
    assert api.change_flow("a", max_hops=1).expect(409)["constraint"] == "max_hops"
    assert "needs min_rate" in api.change_flow("a", rate="auto").expect(400)["detail"]
    assert api.call("PATCH", "/v1/flows/a?dry_run=true", {"rate": "1M"}).body["rate_bps"] == M
    assert (api.flow("a")["rate_bps"], api.flow("a")["max_hops"]) == (50 * M, None)
    assert api.change_flow("a").expect(200)["rate_bps"] == 50 * M
    assert api.change_flow("a", rate="10M").expect(200)["route"]["hops"] == 1


def test_a_batch_gives_a_flow_or_a_problem_for_each(api):
    flows = [udp(1, id="a"), udp(2, "1G"), udp(3, "fast"), 7, udp(4, id="b")]
    results = api.call("POST", "/v1/flows/batch", {"flows": flows}).expect(200)["results"]

    outcomes = [result.get("code") or result["state"] for result in results]
    assert outcomes == ["active", "no_capacity", "invalid_request", "invalid_request", "active"]
    assert flow_ids(api) == ["a", "b"]


@pytest.mark.parametrize("bad", [udp(2, "1G"), udp(2, "fast")])
def test_an_atomic_batch_takes_all_or_nothing(api, bad):
    api.call("POST", "/v1/flows", udp(9, "100M", id="weak", priority=-1)).expect(201)
    route = api.flow("weak")["route"]["links"]
    batch = {"flows": [udp(1, "100M"), bad], "atomic": True}
    results = api.call("POST", "/v1/flows/batch", batch).expect(200)["results"]

    assert results[0]["code"] == "batch_aborted"
    assert flow_ids(api) == ["weak"]
    assert api.flow("weak")["route"]["links"] == route


def test_pages_cover_every_flow_once_and_the_flow_limit_holds(api):
    flows = [udp(port, "10k", id=f"f{port}") for port in range(52)]
    results = api.call("POST", "/v1/flows/batch", {"flows": flows}).expect(200)["results"]
    assert [result["code"] for result in results[50:]] == ["limit_reached"] * 2

    seen, after = [], None
    for _ in range(8):
        page = api.get("/v1/flows", limit=7, after=after)
        seen += [flow["id"] for flow in page["flows"]]
        after = page["next"]
    assert (seen, after, page["total"]) == ([f"f{port}" for port in range(50)], None, 50)


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (udp(1, "5MB/s"), 400, "bytes"),
        (udp(1, 0), 400, "rate"),
        (udp(1, True), 400, "rate"),
        (udp(70000), 400, "match.dst_port"),
        (udp(1, priorty=1), 400, "priorty: there is no such field"),
        (udp(1, id="batch"), 400, "another id"),
        (udp(1, dst="fd00::2"), 400, "IPv4 and the other IPv6"),
        (udp(1, dst="10.0.0.1"), 400, "the same"),
        (udp(1, dst="10.0.0.99"), 404, "No host with the address 10.0.0.99"),
        (udp(1, avoid=["s33"]), 404, "Did you mean s3"),
    ],
)
def test_a_bad_request_names_its_cause(api, body, status, words):
    assert words in api.call("POST", "/v1/flows", body).expect(status)["detail"]
    assert flow_ids(api) == []


def test_a_parameter_that_a_call_would_ignore_is_refused(api):
    api.request_flow("h1", "h2", "5M", id="a").expect(201)
    api.call("DELETE", "/v1/flows/a?dry_run=true").expect(400)
    api.call("POST", "/v1/flows?dryrun=true", udp(1)).expect(400)
    for query in ("/v1/topology?time=1", "/v1/bottleneck?rate=1M", "/healthz?ready=true"):
        api.call("GET", query).expect(400)
    for query in ("protect=true", "metric=latency"):
        api.call("GET", f"/v1/availability?src=s1&dst=s2&{query}").expect(400)
    api.call("POST", "/v1/flows", udp(1), headers={"If-Match": '"1"'}).expect(400)
    twice = b'{"rate": "1M", "rate": "2M"}'
    refusal = api.call("PATCH", "/v1/flows/a", data=twice, headers=JSON).expect(400)
    assert "'rate' is given twice" in refusal["detail"]
    assert flow_ids(api) == ["a"]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: f"{call.method} {call.url}")
def test_no_call_ignores_a_body_or_a_parameter(api, call):
    url = call.url.replace(":path", "").format(
        id="a", dpid="s3", port=1, address="10.0.0.1", name="p", window_id="w"
    )
    url += "?src=s1&dst=s2" if call.query and "src" in call.query.model_fields else "?"
    window = {"start_at": "2099-01-03T22:00:00Z", "until": "2099-01-04T02:00:00Z"}
    detail = api.call(call.method, url, window).expect(400)["detail"]
    assert ("until" if call.body else "takes no body") in detail
    api.call(call.method, url, data=iter([json.dumps(window).encode()]), headers=JSON).expect(400)
    api.call(call.method, url, data="start=Saturday").expect(415)
    detail = api.call(call.method, f"{url}&until=Saturday").expect(400)["detail"]
    assert ("until" if call.query else "takes no query") in detail
    assert not any(switch["drained"] for switch in api.topology()["switches"])


def test_unknown_calls_are_problem_documents(api):
    assert api.call("GET", "/v1/nothing").expect(404)["code"] == "not_found"
    reply = api.call("PUT", "/v1/topology")
    assert reply.expect(405)["code"] == "method_not_allowed"
    assert "GET" in reply.headers["Allow"]
    assert "It has 1, 2" in api.call("PUT", "/v1/ports/s3/9/drain").expect(404)["detail"]
