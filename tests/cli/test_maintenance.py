"""Maintenance windows, from the command line down to simulated switches."""

from datetime import timedelta

import pytest

from controller.client import ApiError, Client
from controller.model.maintenance import LEAD
from topology.times import format_moment, parse_rfc3339

WIDE, LONG = ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]


@pytest.fixture
def at(served):
    """A whole number of seconds from the start of the test, as the API takes it."""
    start = round(served.now)
    return lambda seconds: format_moment(start + seconds)


def run_to(served, moment, more=0.0):
    """Time leaps, since nothing is due until shortly before."""
    served.threads.time = max(served.now, parse_rfc3339(moment) + more - 0.1)
    served.run(0.1)


def route(served, flow_id):
    found = served.api.flow(flow_id)["route"]
    return found and served.names(found["switches"])


def stored(served):
    return [key for key in served.store.records if key.startswith("window/")]


def add(served, flow_id, rate, status=201, **fields):
    match = {"proto": "udp", "dst_port": sum(flow_id.encode())}
    return served.api.request_flow("h1", "h2", rate, id=flow_id, match=match, **fields).expect(
        status
    )


def test_a_flow_leaves_just_before_the_window_and_returns_at_its_end(fitroute, served, at):
    add(served, "video", "50M")
    booked = fitroute(f"drain s3 --start {at(20)} --duration 10s")
    [window] = fitroute("maintenance list --json").json["windows"]
    assert booked.lines[1:] == [f"Window {window['id']}", "Move video"]
    assert (window["name"], window["end_at"], window["state"]) == ("s3", at(30), "scheduled")
    moves = [(x["at"], x["route"]["names"]) for x in served.api.flow("video")["moves"]]
    assert moves == [(at(20), LONG), (at(30), WIDE)]
    assert sum(line.startswith("Then ") for line in fitroute("flows show video").lines) == 2

    served.kill()
    served.start()
    run_to(served, at(20), -LEAD - 0.1)
    assert route(served, "video") == WIDE
    run_to(served, at(20), -LEAD + 0.2)
    assert (route(served, "video"), served.api.flow("video")["confirmed"]) == (LONG, True)
    run_to(served, at(29))
    assert fitroute("maintenance list").lines[1].endswith(" active")
    assert route(served, "video") == LONG
    run_to(served, at(30), 0.2)
    assert route(served, "video") == WIDE
    served.run(0.2)
    assert fitroute("maintenance list").lines == ["No maintenance is booked."]
    assert not stored(served)
    history = served.api.get("/v1/history")["events"]
    told = [(x["type"], x["actor"]) for x in history if x.get("window") == window["id"]]
    assert sorted(told) == [
        ("drain.ended", "controller"),
        ("drain.scheduled", "admin"),
        ("drain.started", "controller"),
    ]


def test_the_detour_is_not_given_away_and_lookups_show_the_window(fitroute, served, at):
    add(served, "video", "50M")
    fitroute(f"drain s1-s3 --start {at(100)} --end {at(200)}")
    refusal = add(served, "late", "20M", 409, start_at=at(150), duration_s=100)
    assert (refusal["constraint"], refusal["max_rate_bps"]) == ("maintenance", 10**7)
    assert refusal["earliest_start_at"] == at(200)
    assert f"maintenance of s1:4, s3:1 from {at(100)} until {at(200)}" in refusal["detail"]
    add(served, "early", "50M", end_at=at(100))
    assert route(served, "early") == WIDE

    periods = served.api.get("/v1/availability", src="s1", dst="s2", end_at=at(300))["periods"]
    widest = [(x["end_at"], x["frontier"][-1]["bottleneck_bps"] / 10**6) for x in periods]
    assert widest == [(at(100), 60), (at(200), 10), (at(300), 60)]
    assert served.api.route("s1", "s2", "20M", start_at=at(100), duration_s=1)["route"] is None
    assert served.api.route("s1", "s2", "20M", start_at=at(200))["route"]["names"] == WIDE
    for moment, count in ((at(99), 0), (at(100), 2), (at(200), 0)):
        assert (
            sum(x["drained"] for x in served.api.get("/v1/topology", at=moment)["links"]) == count
        )


def test_a_dry_run_says_who_would_wait_and_earliest_finds_when_nobody_does(fitroute, served, at):
    add(served, "video", "50M")
    add(served, "backup", "40M", end_at=at(500))
    before = served.api.get("/v1/flows")["flows"], dict(served.store.records)
    rehearsed = fitroute(f"drain s3 --start {at(100)} --duration 1h --dry-run", status=1)
    assert rehearsed.lines[1:3] == ["Move video", "Wait backup"]
    assert fitroute("drain s3 --dry-run --json", status=1).json["stuck"] == ["backup"]
    found = fitroute("drain s3 --duration 1h --earliest --dry-run --json").json
    assert (found["window"]["start_at"], found["moved"], found["stuck"]) == (at(500), ["video"], [])
    assert (served.api.get("/v1/flows")["flows"], served.store.records) == before
    assert fitroute("drain s3 --duration 1h --earliest --json").json == found
    assert "flow video would lose" in fitroute("drain s1 --duration 1h --earliest", status=1).err


def test_a_flow_with_no_detour_waits_only_during_the_window(fitroute, served, at):
    add(served, "wide", "80M")
    add(served, "later", "10M", start_at=at(25), duration_s=60, via=["s3"])
    answer = fitroute(f"drain s3 --start {at(20)} --duration 10s --json", status=1).json
    assert answer["stuck"] == ["later", "wide"]
    assert (served.api.flow("wide")["yields_at"], route(served, "wide")) == (at(20), WIDE)
    run_to(served, at(20), 0.2)
    assert "maintenance of s3" in served.api.flow("wide")["detail"]
    run_to(served, at(30), 0.2)
    assert route(served, "wide") == route(served, "later") == WIDE


def test_a_higher_priority_gets_the_detour_and_a_protected_flow_says_that_it_loses_its_backup(
    fitroute, served, at
):
    add(served, "gold", "50M", priority=1)
    add(served, "bulk", "55M")
    answer = fitroute(f"drain s3 --start {at(20)} --duration 10s --json", status=1).json
    assert (answer["moved"], answer["stuck"]) == (["gold"], ["bulk"])
    assert [x["at"] for x in served.api.flow("bulk")["moves"]] == [at(30)]
    add(served, "platinum", "60M", priority=2, start_at=at(22), end_at=at(24))
    assert served.api.flow("gold")["yields_at"] == at(20)

    fitroute("flows rm gold bulk platinum")
    fitroute("undrain s3")
    add(served, "safe", "20M", protect=True, pinned=True)
    answer = fitroute(f"drain s4 --start {at(20)} --duration 10s --json").json
    assert answer["moved"] == answer["unprotected"] == ["safe"]
    moves = [(x["route"]["names"], bool(x["backup"])) for x in served.api.flow("safe")["moves"]]
    assert moves == [(WIDE, False), (WIDE, True)]
    assert "flow safe would lose" in fitroute("drain s3 --duration 1h --earliest", status=1).err


def test_a_new_flow_outlasts_the_maintenance_of_each_of_its_paths_in_turn(fitroute, served, at):
    fitroute(f"drain s3 --start {at(20)} --duration 10s")
    fitroute(f"drain s4 --start {at(30)} --duration 10s")
    add(served, "video", "50M")
    served.api.change_flow("video", rate="55M").expect(200)
    served.api.change_flow("video", rate="65M").expect(409)
    served.api.call("POST", "/v1/optimize").expect(200)
    for moment, path in ((at(10), WIDE), (at(21), LONG), (at(31), WIDE), (at(41), WIDE)):
        run_to(served, moment)
        assert route(served, "video") == path
    assert "waiting" not in served.log()


def test_what_is_booked_for_after_a_window_outlasts_a_cut_in_it(fitroute, served, at):
    add(served, "video", "50M")
    add(served, "after", "50M", start_at=at(60), duration_s=60, via=["s3"])
    fitroute(f"drain s1-s3 --start {at(10)} --duration 20s")
    run_to(served, at(11))
    served.cut("s1", "s3")
    assert route(served, "after") == served.api.flow("video")["moves"][0]["route"]["names"] == WIDE
    run_to(served, at(30), 0.2)  # the work takes too long
    assert (route(served, "video"), route(served, "after")) == (LONG, None)
    assert "Flow video is waiting" not in served.log()
    served.restore("s1", "s3")
    served.run_until(lambda: route(served, "video") == route(served, "after") == WIDE)


def test_a_lease_is_not_renewed_into_what_is_booked_on_the_path_that_it_returns_to(
    fitroute, served, at
):
    add(served, "lease", "50M", end_at=at(40))
    fitroute(f"drain s3 --start {at(10)} --duration 10s")
    add(served, "wide", "100M", start_at=at(40), duration_s=10)
    served.api.change_flow("lease", end_at=at(60)).expect(200)
    assert served.api.flow("lease")["yields_at"] is None
    links = served.api.get("/v1/topology", at=at(45))["links"]
    assert all(link["reserved_bps"] <= link["capacity_bps"] for link in links)


def test_windows_are_cancelled_one_at_a_time_or_by_undrain(fitroute, served, at):
    add(served, "video", "50M")
    with Client() as client:
        first = client.drain("s3", start_at=at(100), duration_s=10)["window"]
        assert client.drain("s3", start_at=at(100), end_at=at(110))["window"] == first
        second = client.drain("s3", start_at=timedelta(days=1))["window"]
        now = client.drain("s5", duration_s=5)["window"]
        assert (second["end_at"], now["state"]) == (None, "active")
        assert client.maintenance()["windows"] == [now, first, second]
        client.cancel_maintenance(now["id"])
        with pytest.raises(ApiError, match="No maintenance window has the id"):
            client.cancel_maintenance(now["id"])
    assert len(served.api.flow("video")["moves"]) == 3
    fitroute(f"maintenance rm {first['id']}")
    assert len(served.api.flow("video")["moves"]) == 1
    assert second["id"] in fitroute("undrain s3").lines[1]
    assert served.api.flow("video")["moves"] == stored(served) == []


SENSELESS = [
    ({"earliest": True}, "earliest needs duration_s"),
    ({"end_at": "2020-01-01T00:00:00Z"}, "That window is over"),
    ({"start_at": "2999-01-01T00:00:00Z"}, "Check the year"),
    ({"end_at": "2999-01-01T00:00:00Z", "duration_s": 5}, "not both"),
    ({"start_at": "2999-01-02T00:00:00Z", "end_at": "2999-01-01T00:00:00Z"}, "after start_at"),
    ({"duration_s": 5, "also": ["s3:99"]}, "has no port 99"),
    ({"also": ["s4"]}, "also needs a window"),
    ({"start": "2999-01-01T00:00:00Z"}, "no such field"),
]


def test_a_window_that_makes_no_sense_drains_nothing(served):
    for body, said in SENSELESS:
        refusal = served.api.call("PUT", "/v1/switches/s3/drain", body).expect(400, 404)
        assert said in refusal["detail"]
    assert not served.network.bypassed
    assert not stored(served)
