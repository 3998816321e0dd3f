"""The history, through the client and the command, on a simulated controller."""

import time
from datetime import timedelta

import pytest

from controller.client import ApiError, Client
from controller.client import client as client_module
from controller.store import StoreError
from controller.store.history import DAY
from topology.times import format_moment

H1, H2, H3, H4 = (f"10.0.0.{n}" for n in range(1, 5))


@pytest.fixture
def client(served):
    with Client() as client:
        yield client


def story(events, *names):
    return [tuple(map(event.get, ("type", *names))) for event in events]


def restart(served):
    served.kill()
    served.start()


def test_a_flow_s_story_outlasts_the_flow_and_the_controller(served, client):
    client.request_flow(H1, H2, "50M", id="video")
    client.request_flow(H3, H4, "1M", id="video2", duration_s=1)
    served.cut("s1", "s3")
    served.run(2)
    revision = client.change_flow("video", rate="40M", priority=2)["revision"]
    client.remove_flow("video")
    live = [x for x in client.events(2000, follow=False) if x.get("flow") == "video"]
    restart(served)
    added, _, changed, _ = events = client.history("video")
    assert story(events, "actor", "cause") == [
        ("flow.added", "admin", "requested"),
        ("flow.moved", "controller", events[1]["message"].partition(": ")[2]),
        ("flow.changed", "admin", "changed"),
        ("flow.removed", "admin", "requested"),
    ]
    assert (added["src"], added["dst"]) == (H1, H2)
    assert (sorted(changed["fields"]), changed["revision"]) == (["priority", "rate"], revision)
    assert [x | {"id": 0} for x in events] == [x | {"id": 0} for x in live]
    expired = ("flow.expired", "controller", "its lease ran out")
    assert story(client.history("video2"), "actor", "cause")[1:] == [expired]
    down = [x["link"]["src"]["dpid"] for x in client.history(type="link.down")]
    assert served.names(sorted(down)) == ["s1", "s3"]


def test_each_setting_is_stored_with_its_actor_before_the_answer(served, client):
    token = client.add_project("physics", max_rate="5M")["token"]
    told = [client.history(order="newest")]
    for change in (
        lambda: client.set_capacity("s1", 1, "3M", "in"),
        lambda: client.remove_capacity("s1", 1),
        lambda: client.set_vlans("s1", 1, access=10),
        lambda: client.remove_vlans("s1", 1),
        lambda: client.forget_link("s3", 1),
        lambda: client.name_host(H1, "web"),
        lambda: client.drain("s4"),
        lambda: client.undrain("s4"),
        lambda: client.replace_token("physics"),
        lambda: client.remove_project("physics"),
    ):
        change()
        told.append(client.history(order="newest", limit=20))
    told = [next(x for x in events if x["actor"] == "admin")["message"] for events in told]
    assert told == [
        "Project physics is added: up to 5 Mbit/s, priority up to 0, any host",
        "The capacity of port s1:1, in, is set to 3 Mbit/s",
        "The capacity of port s1:1 is no longer set",
        "Port s1:1 is set to be an access port of VLAN 10",
        "Port s1:1 no longer has its VLANs set",
        "What was known of the link at s3:1 is reset",
        "Host 10.0.0.1 is called web",
        "Switch s4 is drained for maintenance",
        "Switch s4 is back in service",
        "Project physics has a new token",
        "Project physics is removed",
    ]
    restart(served)
    assert [x["message"] for x in client.history() if x["actor"] == "admin"] == told
    assert token.rpartition(".")[2] not in str(served.store.records)


def test_what_the_store_or_a_switch_refuses_is_not_there_but_a_repair_meanwhile_is(
    served, client, monkeypatch
):
    def full(*_):
        raise StoreError("The disk is full.")

    client.request_flow(H1, H2, "50M", id="kept")
    with monkeypatch.context() as patch:
        patch.setattr(served.store, "commit", full)
        served.cut("s1", "s3")
        for refused in (lambda: client.remove_flow("kept"), lambda: client.drain("s3")):
            with pytest.raises(ApiError, match="full"):
                refused()
    served.fabric.switches[1].rejects = True
    with pytest.raises(ApiError, match="s1"):
        client.request_flow(H3, H4, "1M", id="rejected")
    assert "Flow rejected has 1 Mbit/s" in served.log()
    served.fabric.switches[1].rejects = False
    restart(served)
    events = [x for x in client.history() if "flow" in x or x["actor"] == "admin"]
    assert story(events, "flow") == [("flow.added", "kept"), ("flow.moved", "kept")]


def test_pages_and_filters_agree_with_the_whole(served, client, monkeypatch):
    times = []
    for round_ in range(3):
        served.run(1)
        times.append(format_moment(served.now - 0.01))
        ends = {"src": H1, "dst": H2, "rate": "1k", "proto": "udp", "src_port": round_}
        client.request_flows({"id": f"{round_}/{n}", "dst_port": n, **ends} for n in range(30))
    whole = client.history()
    assert [x["id"] for x in whole] == list(range(1, len(whole) + 1))
    monkeypatch.setattr(client_module, "PAGE", 7)
    assert client.history() == whole == client.history(order="newest")[::-1]
    assert client.history(limit=16, order="newest") == whole[:-17:-1]
    assert client.history(since=times[1], until=times[2]) == whole[-60:-30]
    assert client.history(type="flow") == client.history(type="flow.added") == whole[-90:]
    assert client.history("1/1") == [whole[-59]]
    assert client.history(type="flo") == client.history(since=timedelta(hours=1)) == []
    for query in ({"since": "yesterday"}, {"limit": 1001}, {"flow": ""}, {"order": "up"}):
        refusal = served.api.call("GET", "/v1/history", params=query).expect(400)
        assert next(iter(query)) in refusal["detail"]


def test_old_events_go_even_if_nothing_happens_and_no_id_comes_twice(served, client):
    client.request_flow("s1", "s2", "1M", id="old")
    last = client.history()[-1]["id"]
    served.threads.time += 89 * DAY
    assert client.history("old")
    served.threads.time += 3 * DAY
    served.run(1)
    assert "Flow old" not in str(served.store.records)
    restart(served)
    client.remove_flow("old")
    assert story(client.history("old")) == [("flow.removed",)]
    assert client.history()[0]["id"] > last


def test_a_project_sees_only_its_own_even_if_an_id_or_its_name_is_used_again(served, client):
    def project(name, *hosts):
        return Client(token=client.add_project(name, hosts=hosts, max_priority=5)["token"])

    alpha, beta = project("alpha", H1, H2), project("beta", H3, H4)
    alpha.request_flow(H1, H2, "90M", id="video")
    beta.request_flow(H3, H4, "90M", id="secret", priority=5)
    beta.request_flow(H4, H3, "1M", id="video")
    alpha.remove_flow("video")
    beta.remove_flow("video")
    beta.request_flow(H4, H3, "2M", id="video")
    restart(served)
    assert story(alpha.history("video"), "actor", "cause") == [
        ("flow.added", "alpha", "requested"),
        ("flow.waiting", "(hidden)", "displaced by another flow"),
        ("flow.removed", "alpha", "requested"),
    ]
    assert story(beta.history("video")) == [("flow.added",), ("flow.removed",), ("flow.added",)]
    assert alpha.history("secret") == alpha.history("video@beta") == []
    assert not [x for x in ("beta", "secret", H3, H4) if x in str(alpha.history())]
    assert "displaced by flow secret" in client.history(type="flow.waiting")[0]["message"]
    client.remove_project("beta", with_flows=True)
    served.run(1)
    assert project("beta", H3, H4).history(type="flow") == []


def test_the_command_shows_who_did_what_and_takes_times_as_people_write_them(fitroute, served):
    name = '[red]"<b>%s\\'
    fitroute("flows add s1 s2 1M --id", name)
    fitroute("flows rm", name)
    *_, added, removed = lines = fitroute("history", name).lines
    assert (len(lines), lines[0]) == (3, "Time Actor Type What")
    assert added.endswith(f" admin flow.added Flow {name} has 1 Mbit/s on s1 > s2")
    assert fitroute("history -n 1").lines[1:] == [removed]
    a_minute_ago = time.strftime("%H:%M", time.localtime(time.time() - 60))
    for since in ("12h", "1h30min", a_minute_ago, "2020-01-05 22:00"):
        events = fitroute("history --json --type flow --since", since).json["events"]
        assert story(events, "flow") == [("flow.added", name), ("flow.removed", name)]
    assert fitroute("history --until 1d").lines == ["The history has no such events."]
    assert "'soon' is not a time" in fitroute("history --since soon", status=2).err
