"""Projects' lives, limits and ids, in the simulator. ``test_roles.py`` has what they cannot see."""

import io
import json
from functools import partial

import pytest
import requests

from controller.api import events
from controller.settings import Settings
from controller.store import StoreError
from mininet_scenarios import three_paths
from simulator.served import URL, Served, _environ
from tests.api.sharing import Shared
from tests.faults.clients import statuses
from tests.faults.watching import flows, udp
from topology.times import format_moment

M = 10**6


@pytest.fixture
def shared():
    shared = Shared(max_rate="20M", max_priority=2)
    yield shared
    shared.kill()


def code(reply):
    return reply.status, reply.body["code"]


def own(client):
    return client.get("/v1/whoami")["project"]


def start_request(shared, token, method, path, body=None):
    """The request's environ, for a test that feeds or reads it a piece at a time."""
    headers = {"Authorization": f"Bearer {token}"}
    return _environ(requests.Request(method, URL + path, headers, json=body).prepare())


def new_token(shared, name="physics"):
    return shared.api.call("POST", f"/v1/projects/{name}/token").expect(200)["token"]


def test_a_project_outlasts_a_restart_with_only_a_hash_of_its_token(shared):
    admin = shared.api
    admin.call("PUT", "/v1/hosts/10.0.0.1/name", {"name": "web"}).expect(200)
    hosts = ["web", "10.0.0.2/31", "AA-00-00-00-00-01", "10.0.0.1"]
    reply = admin.call("POST", "/v1/projects", {"name": "optics", "hosts": hosts, "max_rate": "9M"})
    optics = shared.client(token := reply.expect(201).pop("token"))
    assert reply.body["hosts"] == ["10.0.0.1", "10.0.0.2/31", "aa:00:00:00:00:01"]
    assert admin.get(reply.headers["Location"]) == own(optics) == reply.body
    optics.request_flow("web", "h3", "6M", id="a").expect(201)

    shared.restart()
    assert token.split(".")[-1] not in json.dumps(shared.store.records) + shared.log()
    assert own(optics) == reply.body | {"used_bps": 6 * M, "peak_bps": 6 * M, "flows": 1}
    assert admin.flow("a")["project"] == "optics"
    assert code(optics.request_flow("h1", "h2", "4M")) == (409, "quota_exceeded")
    assert [x["name"] for x in admin.get("/v1/projects")["projects"]] == [
        "biology",
        "optics",
        "physics",
    ]
    roles = [x.get("/v1/whoami")["role"] for x in (admin, shared.client("looking"), optics)]
    assert roles == ["admin", "reader", "project"]


def test_a_bad_project_is_refused_with_the_cause(shared):
    before = dict(shared.store.records)
    for body, cause in [
        ({"name": "physics"}, "already"),
        ({"name": "admin"}, "means something else"),
        ({"name": "a.b"}, "name"),
        ({"name": "a\n"}, "name"),
        ({"name": "a", "max_rate": 0}, "max_rate"),
        ({"name": "a", "max_priority": None}, "max_priority"),
        ({"name": "a", "hosts": "h1"}, "hosts"),
        ({"name": "a", "hosts": ["s1"]}, "no host is called so"),
        ({"name": "a", "hosts": ["10.0.0.1/24"]}, "host bits"),
        ({"name": "a", "token": "mine"}, "no such field"),
    ]:
        assert (
            cause in shared.api.call("POST", "/v1/projects", body).expect(400, 404, 409)["detail"]
        )
    assert code(shared.limit("optics", max_rate="1M")) == (404, "unknown_project")
    assert shared.store.records == before


def test_without_a_main_token_no_project_is_made_and_none_gains_anything(shared):
    alone = Served(three_paths())
    assert "Set one" in alone.api.call("POST", "/v1/projects", {"name": "a"}).expect(403)["detail"]
    alone.kill()

    new_token(shared, "biology")
    shared.settings = Settings()
    shared.restart()
    assert shared.client(None).get("/v1/whoami")["role"] == "admin"
    shared.physics.call("GET", "/v1/projects").expect(403)
    shared.biology.call("GET", "/v1/flows").expect(401)


def test_a_token_stops_working_at_once_and_its_streams_end(shared):
    shared.physics.request_flow("h1", "h2", "1M", id="a").expect(201)
    token, heard = new_token(shared), []
    shared.physics.call("GET", "/v1/flows").expect(401)

    def follow():
        heard.extend(shared.application(start_request(shared, token, "GET", "/v1/events"), print))

    streams = [shared.threads.start_client(follow) for _ in range(events.MAX_PROJECT_STREAMS)]
    shared.limit("physics", max_rate="30M").expect(200)
    shared.api.change_flow("a", rate="2M").expect(200)
    shared.run_until(lambda: b"2 Mbit/s" in b"".join(heard))
    assert code(shared.client(token).call("GET", "/v1/events")) == (503, "busy")
    shared.biology.call("GET", "/v1/events?follow=false").expect(200)

    shared.api.call("DELETE", "/v1/projects/physics/token").expect(204)
    shared.api.change_flow("a", rate="3M").expect(200)
    shared.run_until(lambda: all(stream.dead for stream in streams))
    assert b"3 Mbit/s" not in b"".join(heard)
    shared.client(token).call("GET", "/v1/flows").expect(401)
    assert shared.client(new_token(shared)).flow("a")["rate_bps"] == 3 * M


def test_a_token_that_is_revoked_while_its_body_arrives_does_nothing(shared):
    body, started = {"src": "10.0.0.1", "dst": "10.0.0.2", "rate": "1M"}, []
    environ = start_request(shared, new_token(shared), "POST", "/v1/flows", body)

    class Slow(io.BytesIO):
        def read(self, size):
            new_token(shared)
            return super().read(size)

    environ["wsgi.input"] = Slow(environ["wsgi.input"].read())
    shared.call(lambda: shared.application(environ, lambda status, _: started.append(status)))
    assert (started, flows(shared.api)) == (["401 Unauthorized"], {})


def test_whatever_a_flow_could_reserve_counts(shared):
    physics = shared.physics
    for rate, fields in [
        ("21M", {}),
        ("auto", {"min_rate": "1M", "max_rate": "21M"}),
        ("11M", {"protect": True}),
        ("11M", {"reverse_rate": "10M"}),
    ]:
        refusal = physics.request_flow("h1", "h2", rate, **fields).expect(409)
        assert (refusal["code"], refusal["quota_left_bps"]) == ("quota_exceeded", 20 * M)
    physics.request_flow("h1", "h2", "11M", id="a").expect(201)
    for client in (physics, shared.api):
        for change in ({"rate": "21M"}, {"protect": True}, {"reverse_rate": "10M"}):
            assert code(client.change_flow("a", **change)) == (409, "quota_exceeded")
        assert code(client.change_flow("a", priority=3)) == (403, "forbidden")
    assert code(physics.request_flow("h2", "h1", "1M", reserve=False)) == (403, "forbidden")
    assert code(shared.api.request_flow("h1", "h3", "1M", project="physics")) == (403, "forbidden")

    for other in ("s3", "s4"):
        shared.cut("s1", other)
    assert physics.flow("a")["state"] == "waiting"
    batch = [
        {"src": "10.0.0.2", "dst": "10.0.0.1", "rate": "4M", "match": udp(n)} for n in range(3)
    ]
    results = physics.call("POST", "/v1/flows/batch", {"flows": batch}).expect(200)["results"]
    assert [x.get("code") for x in results] == [None, None, "quota_exceeded"]


def test_a_quota_holds_for_bookings_and_says_when_it_is_used_up(shared):
    physics, start = shared.physics, format_moment(round(shared.now) + 3600)
    physics.request_flow("h1", "h2", "15M", start_at=start, duration_s=60).expect(201)
    assert (own(physics)["used_bps"], own(physics)["peak_bps"]) == (0, 15 * M)
    assert f"leave 5 Mbit/s at {start}" in physics.request_flow("h2", "h1", "6M").body["detail"]
    physics.request_flow("h2", "h1", "20M", id="before", end_at=start).expect(201)
    assert code(physics.change_flow("before", end_at=None)) == (409, "quota_exceeded")


def test_racing_requests_share_out_no_more_than_the_quota(shared):
    ask = partial(shared.physics.request_flow, "h1", "h2", "3M")
    replies = shared.call_together(partial(ask, match=udp(n)) for n in range(12))
    assert statuses(replies) == {201: 6, 409: 6}


def test_a_shrink_that_is_undone_has_freed_nothing(shared):
    physics = shared.physics
    physics.request_flow("h1", "h2", "20M", id="a").expect(201)
    shared.stalled.add(1)
    shrink, other = shared.call_together(
        [
            partial(physics.change_flow, "a", rate="1M"),
            partial(
                physics.request_flow, "h2", "h1", "5M", start_at=format_moment(shared.now + 99)
            ),
        ]
    )
    assert (code(shrink), code(other)) == ((503, "switch_unavailable"), (409, "quota_exceeded"))
    assert own(physics)["peak_bps"] == 20 * M


def test_limits_that_its_flows_would_break_are_refused(shared):
    shared.physics.request_flow("h1", "h2", "10M", id="a", priority=2).expect(201)
    assert code(shared.limit("physics", max_rate="9M")) == (409, "quota_exceeded")
    for limits in ({"max_priority": 1}, {"hosts": ["10.0.0.1"]}):
        assert shared.limit("physics", **limits).expect(409)["flow"] == "a"
    changed = shared.limit("physics", max_rate=None, hosts=None).expect(200)
    assert (changed["max_rate_bps"], changed["hosts"], changed["max_priority"]) == (None, None, 2)
    shared.physics.request_flow("s2", "s1", "90M").expect(201)


def test_projects_with_the_same_ids_cannot_tell(shared):
    admin, physics, biology = shared.api, shared.physics, shared.biology
    shown = []
    for client, src, dst in ((physics, "h1", "h2"), (biology, "h3", "h4")):
        absent = client.call("GET", "/v1/flows/a").expect(404)
        made = client.request_flow(src, dst, "1M", id="a")
        client.request_flow(src, dst, "1M", id="a").expect(200)
        clash = client.request_flow(src, dst, "2M", id="a").expect(409)
        overlap = client.request_flow(src, dst, "2M", id="b").expect(409)
        apart = client.request_flow(src, dst, "1M", id="b", match=udp(1), diverse_from=["a"]).body
        found = [x["id"] for x in client.get("/v1/flows", search="a")["flows"]]
        checked = client.call("POST", "/v1/flows/a/check").expect(200)["id"]
        answers = made.expect(201)["id"], made.headers["Location"], apart["diverse_from"], checked
        shown.append((absent, clash, overlap, found, answers))
    assert shown[0] == shown[1]
    assert list(flows(admin)) == ["a", "b", "a@biology", "b@biology"]
    assert [x["id"] for x in admin.get("/v1/flows", project="physics")["flows"]] == ["a", "b"]
    assert admin.flow("b@biology")["diverse_from"] == ["a@biology"]
    admin.request_flow("h2", "h1", "1M", id="c@physics").expect(400)

    physics.remove_flow("a").expect(204)
    physics.remove_flow("a").expect(404)
    assert biology.change_flow("a", rate="2M").expect(200)["id"] == "a"
    biology.remove_flow("a").expect(204)
    assert list(flows(admin)) == ["b", "b@biology"]


def test_projects_that_race_for_an_id_each_get_a_flow(shared):
    asks = [(shared.physics, "h1", "h2"), (shared.biology, "h3", "h4")] * 2
    replies = shared.call_together(
        partial(x.request_flow, *ends, "1M", id="a") for x, *ends in asks
    )
    assert [(x.status, x.body["project"]) for x in replies] == [
        *((201, "physics"), (201, "biology"), (200, "physics"), (200, "biology"))
    ]


def test_an_overlap_with_another_owner_s_flow_does_not_name_it(shared):
    shared.api.request_flow("h1", "h2", "1M", id="telemetry").expect(201)
    refusal = shared.physics.request_flow("h1", "h2", "1M").expect(409)
    assert refusal["code"] == "overlap"
    assert "telemetry" not in json.dumps(refusal)


@pytest.mark.parametrize("first", ["api", "physics"])
@pytest.mark.parametrize("matches", [({}, udp(5001)), (udp(5001), {})], ids=["inside", "around"])
def test_no_flow_takes_packets_out_of_another_owner_s(shared, first, matches):
    owner, other = getattr(shared, first), shared.add("chemistry")
    held = owner.request_flow("h1", "h2", "5M", match=matches[0], duration_s=60).expect(201)
    refusal = other.request_flow("h1", "h2", "1k", match=matches[1]).expect(409)
    assert (refusal["code"], refusal["earliest_start_at"]) == ("overlap", held["end_at"])
    other.request_flow("h1", "h2", "1k", match=matches[1], start_at=held["end_at"]).expect(201)
    owner.request_flow("h1", "h2", "1k", match=matches[1], duration_s=30).expect(201)


def test_a_project_and_its_flows_go_together_or_not_at_all(shared, monkeypatch):
    admin, url = shared.api, "/v1/projects/physics"
    shared.physics.request_flow("h1", "h2", "1M", id="secret").expect(201)
    shared.biology.request_flow("h3", "h4", "1M", id="other").expect(201)
    assert code(admin.call("DELETE", url)) == (409, "project_in_use")

    def full(*_):
        raise StoreError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr(shared.store, "commit", full)
        assert code(admin.call("DELETE", f"{url}?with_flows=true")) == (503, "store_failed")
    assert shared.physics.flow("secret")["state"] == "active"

    admin.call("DELETE", f"{url}?with_flows=true").expect(204)
    shared.physics.call("GET", "/v1/flows").expect(401)
    shared.run(0.1)
    successor = shared.add("physics")
    assert "secret" not in successor.call("GET", "/v1/events?recent=2000&follow=false").body
    assert own(successor)["peak_bps"] == 0
    shared.restart()
    assert list(flows(admin)) == ["other"]
