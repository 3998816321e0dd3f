"""Names for hosts: giving them, using them, and what an unknown one is told."""

from dataclasses import replace

import pytest

from simulator.switch import Switch

ONE, TWO, MAC_3 = "10.0.0.1", "10.0.0.2", "00:00:00:00:00:03"


@pytest.fixture
def api(served):
    return served.api


def name(api, address, name):
    return api.call("PUT", f"/v1/hosts/{address}/name", {"name": name})


def request(api, src, dst, **fields):
    return api.call("POST", "/v1/flows", {"src": src, "dst": dst, "rate": "1M", **fields})


@pytest.fixture(autouse=True)
def _named(api):
    for address, text in ((ONE, "web"), (TWO, "db"), (MAC_3.replace(":", "-"), "né 😀")):
        name(api, address, text).expect(200)


def test_a_name_serves_as_its_address_does(api):
    def path(src, dst):
        return api.get("/v1/routes", src=src, dst=dst, rate="50M")["route"]["links"]

    assert path("web", "db") == path(ONE, TWO) == path("web", "s2")
    api.get("/v1/availability", src="web", dst="db")
    flow = request(api, "web", "db", id="f", match={"proto": "udp"}).expect(201)
    assert (flow["src"], flow["dst"], flow["confirmed"]) == (ONE, TWO, True)
    request(api, ONE, "db", id="f", match={"proto": "udp"}).expect(200)
    assert request(api, "né 😀", "db").expect(201)["src"] == MAC_3
    shown = {host["mac"][-1]: host["name"] for host in api.topology()["hosts"]}
    assert shown.items() >= {"1": "web", "2": "db", "3": "né 😀"}.items()


def test_renaming_changes_no_flow_and_outlasts_a_restart(api, served):
    before = request(api, "web", "db", id="f").expect(201)
    assert name(api, "web", "www").expect(200) == {"address": ONE, "name": "www"}
    name(api, "FD00:0::99", "web").expect(200)  # which no host has
    api.call("DELETE", "/v1/hosts/db/name").expect(204)
    served.kill()
    served.settings = replace(served.settings, max_hosts=4)
    served.start()
    assert api.topology()["host_names"] == {ONE: "www", "fd00::99": "web", MAC_3: "né 😀"}
    assert api.flow("f")["revision"] == before["revision"]
    request(api, "www", TWO, id="f").expect(200)
    name(api, TWO, "fourth").expect(200)
    assert name(api, "10.0.0.5", "fifth").expect(409)["code"] == "limit_reached"


@pytest.mark.parametrize(
    "fields",
    [{"src": "web"}, {"src": ONE}, {"src": "s1"}, {"src": "s1", "match": {"proto": "tcp"}}],
    ids=str,
)
def test_an_unknown_name_is_told_the_hosts_and_how_to_name_one(api, fields):
    api.route("h4", "h1")  # so that it has seen one without a name
    problem = request(api, dst="dbb", **fields).expect(404)
    assert (problem["code"], problem["endpoint"]) == ("unknown_endpoint", "dbb")
    for words in ("Did you mean db?", f"web ({ONE})", "10.0.0.4", "PUT /v1/hosts/ADDRESS/name"):
        assert words in problem["detail"]


def test_in_a_batch_an_unknown_name_refuses_only_its_own_request(api):
    flows = [{"src": "web", "dst": dst, "rate": "1M"} for dst in ("nobody", "db", "s2")]
    results = api.call("POST", "/v1/flows/batch", {"flows": flows}).expect(200)["results"]
    assert [x.get("code") for x in results] == ["unknown_endpoint", None, "invalid_request"]


@pytest.mark.parametrize(
    ("address", "text", "code"),
    [
        (ONE, "db", "name_in_use"),
        (ONE, "s1", "name_in_use"),
        *((ONE, x, "invalid_request") for x in ("", " h1", "h\u200b1", "7", "0x1f", TWO, MAC_3)),
        ("10.0.0.256", "h1", "unknown_endpoint"),
        ("s1", "h1", "unknown_endpoint"),
    ],
)
def test_a_name_that_could_be_mistaken_is_refused(api, address, text, code):
    before = api.topology()["host_names"]
    assert name(api, address, text).body["code"] == code
    assert api.topology()["host_names"] == before


def test_a_switch_that_arrives_with_a_host_s_name_makes_it_ambiguous(api, served):
    name(api, "10.0.0.4", "edge").expect(200)
    served.fabric.add_switch(Switch(99, name="edge"))
    served.connect(99)
    served.deliver()
    assert request(api, "web", "edge").expect(409)["code"] == "ambiguous_endpoint"
