"""Granting only what a dry run showed, and finding flows, in the simulator."""

import pytest

H1, H2, H3, H4 = (f"10.0.0.{number}" for number in range(1, 5))


@pytest.fixture
def api(served):
    return served.api


def preview(api, method, path, body=None):
    """A function that makes the real call, expecting what the dry run shows now."""
    outcome = api.call(method, path, body, params={"dry_run": "true"}).expect(200)["outcome"]
    return lambda: api.call(method, path, body, params={"expect": outcome})


def routes(api):
    return {x["id"]: x["route"] and x["route"]["names"] for x in api.get("/v1/flows")["flows"]}


def test_a_request_is_refused_if_its_route_or_its_victims_are_not_those_previewed(api, served):
    send = preview(api, "POST", "/v1/flows", {"src": H1, "dst": H2, "rate": "80M", "priority": 1})
    api.request_flow("h3", "h4", "70M", id="victim").expect(201)
    assert send().expect(412)["code"] == "outcome_changed"
    assert routes(api) == {"victim": ["s1", "s3", "s2"]}
    api.remove_flow("victim").expect(204)
    flow_id = send().expect(201)["id"]

    send = preview(api, "PATCH", f"/v1/flows/{flow_id}", {"rate": "50M"})
    served.cut("s1", "s3")
    assert send().expect(412)["code"] == "outcome_changed"
    served.restore("s1", "s3")
    assert send().expect(200)["rate_bps"] == 50 * 10**6


def test_no_flow_is_moved_for_a_request_unless_the_preview_moved_it(api):
    api.request_flow("h1", "h2", "6M", id="first").expect(201)
    body = {"id": "new", "src": H3, "dst": H4, "rate": "9M", "max_hops": 1, "rearrange": True}
    send = preview(api, "POST", "/v1/flows", body)
    api.request_flow("h1", "h4", "3M", id="second").expect(201)
    before = routes(api)
    send().expect(412)
    assert routes(api) == before
    api.remove_flow("second").expect(204)
    assert [each["id"] for each in send().expect(201)["moved"]] == ["first"]


def test_optimize_applies_the_previewed_plan_or_nothing(api, served):
    served.cut("s1", "s2")
    api.request_flow("h1", "h2", "4M", id="first").expect(201)
    api.request_flow("h3", "h4", "4M", id="second").expect(201)
    served.restore("s1", "s2")
    apply = preview(api, "POST", "/v1/optimize")
    api.change_flow("second", pinned=True).expect(200)
    before = routes(api)
    assert apply().expect(412)["code"] == "outcome_changed"
    api.call("POST", "/v1/optimize?expect=unheard-of").expect(412)
    assert routes(api) == before

    apply = preview(api, "POST", "/v1/optimize")
    api.change_flow("second", pinned=False).expect(200)  # a new plan would move it too
    assert [each["id"] for each in apply().expect(200)["moved"]] == ["first"]


def test_a_search_gives_exact_matches_first_and_knows_every_name_of_a_host(api):
    def found(text):
        pages = [api.get("/v1/flows", search=text, limit=2)]
        while pages[-1]["next"] is not None:
            pages.append(api.get("/v1/flows", search=text, limit=2, after=pages[-1]["next"]))
        ids = [flow["id"] for page in pages for flow in page["flows"]]
        assert {page["total"] for page in pages} == {len(ids)}
        return ids

    macs = {host["ips"][0]: host["mac"] for host in api.topology()["hosts"]}
    for address, name in ((H1, "h1"), (H3, "h10")):
        api.call("PUT", f"/v1/hosts/{address}/name", {"name": name}).expect(200)
    api.request_flow(H3, H4, "1M", id="web-1").expect(201)
    api.request_flow(H4, H2, "1M", id="web-2").expect(201)
    api.request_flow(H1, H2, "50M", id="Web").expect(201)
    api.request_flow(macs[H4], macs[H1], "1M", id="h1").expect(201)
    assert found("web") == ["Web", "web-1", "web-2"]
    assert found("h1") == ["h1", "Web", "web-1"]
    assert found(macs[H1].upper().replace(":", "-")) == found(H1) == ["Web", "h1"]
    assert found("s3") == ["Web"]
    assert found("nothing") == []
