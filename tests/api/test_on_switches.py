"""What takes real sockets, switches or traffic. The other calls are tested in the simulator."""

import json
import re
import socket
import time
from pathlib import Path

import pytest
import requests
from prometheus_client.parser import text_string_to_metric_families

from mininet_scenarios import wait_until

pytestmark = pytest.mark.lab

JSON = {"Content-Type": "application/json"}


def udp(port, rate="1M", **fields):
    match = {"proto": "udp", "dst_port": port}
    return {"src": "10.0.0.1", "dst": "10.0.0.2", "rate": rate, "match": match, **fields}


def test_pipelined_requests_are_each_answered(api):
    head = b"GET /v1/routes?src=s1&dst=%732&rate=50M HTTP/1.1\r\nHost: localhost\r\n"
    endings = [b"\r\n", b"Content-Length: 0\r\n\r\n", b"\r\n", b"Connection: close\r\n\r\n"]
    with socket.create_connection(("127.0.0.1", api.rest_port), timeout=10) as client:
        client.sendall(b"".join(head + ending for ending in endings))
        answers = client.makefile("rb").read().split(b"HTTP/1.1 200 OK\r\n")[1:]

    bodies = [json.loads(answer.partition(b"\r\n\r\n")[2]) for answer in answers]
    assert [body["route"]["hops"] for body in bodies] == [2] * len(endings)


@pytest.mark.parametrize(
    "name", ["<b>x</b>", "a/b//c/", "/", "batch/x", "50% ?#&", "流 ü", "'; --"]
)
def test_any_printable_id_can_be_addressed(api, name):
    location = api.call("POST", "/v1/flows", udp(1, id=name)).headers["Location"]
    assert api.get(location)["id"] == name
    api.call("DELETE", location).expect(204)
    assert api.call("GET", location).expect(404)["code"] == "unknown_flow"


def test_removing_a_flow_leaves_the_switches_as_they_were(api, lab):
    assert lab.pingall() == []

    def held():
        return [(lab.rules(s), lab.meters(s), lab.groups(s)) for s in ("s1", "s2", "s3", "s4")]

    def entries(switches):  # its path lingers, and the meters on best-effort traffic loosen late
        return [[x for x in rules if "table=1," in x] for rules, _, _ in switches]

    wait_until(lambda: "priority=20," not in str(held()), "earlier tests' paths to go")

    def is_unpoliced():  # only the limits on packet-ins and broadcasts are below 100 Gbit/s
        return set(re.findall(r"rate=(\d+)", str(held()))) <= {"256", "1000", "2000", "100000000"}

    wait_until(is_unpoliced, "earlier tests' room to be handed back")
    before = held()
    api.request_flow("h1", "h2", "50M", id="a", protect=True, reverse_rate="1M").expect(201)
    assert entries(held()) != entries(before)
    api.remove_flow("a").expect(204)
    assert entries(held()) == entries(before)
    wait_until(lambda: held() == before, "best-effort traffic to get the room back")


def test_a_flow_between_switches_carries_all_their_hosts(api, lab):
    assert lab.pingall() == []
    api.request_flow("s1", "s2", "50M").expect(201)
    with lab.watch() as traffic:
        lab.iperf("h3", "h4", "5M", seconds=1)
    assert traffic.path("h3", "h4") == ["s1", "s3", "s2"]


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"", 400),
        (b"{", 400),
        (b"\xff\xfe", 400),
        (b'{"flows": [], "atomic": NaN}', 400),
        (b'{"flows": ' + b"[" * 100_000, 400),
        (json.dumps({"flows": [{}] * 10_001}).encode(), 400),
        (b" " * (4 * 2**20 + 1), 413),
        (iter([b" " * 2**20] * 5), 413),
        (b'\xef\xbb\xbf{"flows": []}', 200),
    ],
    ids=["empty", "cut", "binary", "nan", "nested", "long", "large", "chunked", "bom"],
)
def test_a_body_has_limits(api, data, status):
    assert api.call("POST", "/v1/flows/batch", data=data, headers=JSON).status == status


def test_an_oversized_body_is_refused_before_it_is_sent(api):
    with socket.create_connection(("127.0.0.1", api.rest_port), timeout=10) as client:
        client.sendall(
            b"POST /v1/flows HTTP/1.1\r\nHost: localhost\r\n"
            b"Content-Type: application/json\r\nContent-Length: 9999999999\r\n\r\n"
        )
        assert client.recv(100).startswith(b"HTTP/1.1 413")


def test_prometheus_reads_the_metrics(api, lab):
    def scrape():
        families = text_string_to_metric_families(api.get("/metrics"))
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    refused = scrape().get(("fitroute_refusals_total", "no_capacity"), 0)
    api.request_flow("h1", "h2", "50M").expect(201)
    api.request_flow("h3", "h4", "1G").expect(409)
    lab.cut("s1", "s3")
    wait_until(lambda: scrape()["fitroute_repair_seconds_count",], "a timed repair")
    lab.restore("s1", "s3")
    lab.wait_for_discovery(api)

    s4_to_s5 = {"src_dpid": lab.dpid("s4"), "src_port": "2"}
    link = [
        (sample.name, sample.value)
        for family in text_string_to_metric_families(api.get("/metrics"))
        for sample in family.samples
        if s4_to_s5.items() <= sample.labels.items()
    ]
    assert link[:2] == [("fitroute_link_capacity_bps", 60e6), ("fitroute_link_reserved_bps", 50e6)]
    assert link[2][0] == "fitroute_link_load_bps"
    values = scrape()
    assert (values["fitroute_flows", "active"], values["fitroute_flows", "waiting"]) == (1, 0)
    assert values["fitroute_refusals_total", "no_capacity"] == refused + 1
    assert values["fitroute_table_seconds_count",] > 0
    assert values["fitroute_flow_setup_seconds_count",] > 0


def read_events(lines):
    return (json.loads(line[6:]) for line in lines if line.startswith(b"data: "))


def test_events_say_what_happened_and_resume_after_an_id(api):
    with requests.get(f"{api.url}/v1/events", stream=True, timeout=10) as stream:
        api.request_flow("h1", "h2", "50M", id="a").expect(201)
        api.remove_flow("a").expect(204)
        events = (x for x in read_events(stream.iter_lines(1)) if x.get("flow") == "a")
        added, removed = next(events), next(events)

    assert added["message"] == "Flow a has 50 Mbit/s on s1 > s3 > s2"
    assert added["message"] in api.log()
    resumed = requests.get(
        f"{api.url}/v1/events?follow=false", headers={"Last-Event-ID": str(added["id"])}, timeout=10
    )
    assert removed in list(read_events(resumed.iter_lines()))
    assert added not in list(read_events(resumed.iter_lines()))


@pytest.fixture
def small_send_buffers():
    """In the tests' own network namespace. Linux would otherwise buffer megabytes of events."""
    limits = Path("/proc/sys/net/ipv4/tcp_wmem")
    usual = limits.read_text()
    limits.write_text("4096 16384 16384")
    yield
    limits.write_text(usual)


def test_a_client_that_reads_no_events_holds_nobody_up(api, small_send_buffers):
    """The refusals take no search, since the server hangs up after 10 s without a read."""
    refused = [udp(1, "fast")] * 3000
    with socket.socket() as slow:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        slow.settimeout(30)
        slow.connect(("127.0.0.1", api.rest_port))
        slow.sendall(b"GET /v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert slow.recv(12) == b"HTTP/1.1 200"
        for _ in range(3):
            api.call("POST", "/v1/flows/batch", {"flows": refused}).expect(200)
        api.request_flow("h1", "h2", "5M").expect(201)
        with slow.makefile("rb") as lines:
            until_quiet = iter(lines.readline, b":\n")
            assert any(b'"type":"missed"' in line for line in until_quiet)


def test_a_stall_of_the_event_loop_shows_in_the_metrics(api):
    def stalled_for():
        families = text_string_to_metric_families(api.get("/metrics"))
        samples = {x.name: x.value for family in families for x in family.samples}
        return samples["fitroute_loop_stall_seconds_sum"]

    before = stalled_for()
    api.freeze()
    try:
        time.sleep(0.5)
    finally:
        api.thaw()
    wait_until(lambda: stalled_for() > before + 0.48, "the stall to be counted", 1)
