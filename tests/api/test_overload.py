"""Clients that send too much, or stall, to a controller with 1 GB of memory and 1,024 files."""

import json
import resource
import select
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import pytest

from mininet_scenarios import Lab, three_paths, wait_until
from mininet_scenarios.lab.controller import RYU
from tests.faults.watching import PATIENCE, QUICK, meet_hosts, wait_for_path

pytestmark = [pytest.mark.lab, pytest.mark.slow]

WIDE, LONG = ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]
JSON = {"Content-Type": "application/json"}
FLOW = {"src": "s1", "dst": "s2", "rate": "1k"}
MOST = 4 * 2**20
POST = b"POST /v1/flows/batch HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"


@pytest.fixture(scope="module")
def lab():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 8192)), hard))
    with Lab(three_paths()) as lab:
        command = ["prlimit", f"--as={2**30}", "--nofile=1024", *RYU]
        controller = lab.start_controller(command, damping=0.1, **QUICK)
        meet_hosts(lab, controller)
        controller.request_flow("h1", "h2", "50M", id="kept").expect(201)
        yield lab
        assert "Traceback" not in controller.log()


@pytest.fixture
def controller(lab):
    return lab.controllers[0]


def check_that_it_repairs_and_stores(lab, controller):
    lab.cut("s1", "s3")
    try:
        wait_for_path(lab, controller, "kept", LONG)
        controller.request_flow("h3", "h4", "1M", id="new").expect(201)
        controller.remove_flow("new").expect(204)
    finally:
        lab.restore("s1", "s3")
    wait_for_path(lab, controller, "kept", WIDE)


@contextmanager
def connections(port, count, data=b"", receive_buffer=None):
    with ExitStack() as stack:
        clients = [stack.enter_context(socket.socket()) for _ in range(count)]
        for client in clients:
            if receive_buffer:
                client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
            client.settimeout(PATIENCE)
            client.connect(("127.0.0.1", port))
            with suppress(ConnectionError):
                client.sendall(data)
        yield clients


def ended(clients):
    """How many the controller has hung up on."""
    poll = select.poll()
    for client in clients:
        poll.register(client, select.POLLRDHUP)
    return len(poll.poll(0))


def filled(item, around):
    """As many items as a body holds."""
    count = (MOST - 200) // (len(item) + 1)
    return around.replace("...", ",".join([item] * count))


def field(name, value):
    return json.dumps(FLOW | {name: "..."}).replace('"..."', value)


SHAPES = {
    "numbers": lambda: filled("1", field("avoid", "[...]")),
    "names": lambda: filled('"s3"', field("via", "[...]")),
    "lists": lambda: filled("[]", field("diverse_from", "[...]")),
    "objects": lambda: filled("{}", field("match", "[...]")),
    "fields": lambda: json.dumps(FLOW | {f"{n:x}": 0 for n in range(340_000)}),
    "match fields": lambda: json.dumps(FLOW | {"match": {f"{n:x}": 0 for n in range(340_000)}}),
    "rate": lambda: json.dumps(FLOW | {"rate": "1" * (MOST - 200)}),
    "endpoint": lambda: json.dumps(FLOW | {"src": "1:" * (MOST // 2 - 200)}),
    "field name": lambda: json.dumps(FLOW | {"x" * (MOST - 200): 1}),
    "digits": lambda: field("priority", "9" * (MOST - 200)),
    "depth": lambda: field("avoid", "[" * 40_000 + "]" * 40_000),
    "surrogate": lambda: json.dumps(FLOW | {"src": "\ud800", "\udfff": 1}),
}


@pytest.mark.long
def test_oversized_bodies_of_every_shape_get_a_short_refusal(lab, controller):
    def send(shape):
        body = SHAPES[shape]()
        for method, url, data in (
            ("POST", "/v1/flows", body),
            ("PATCH", "/v1/flows/kept", body),
            ("POST", "/v1/flows/batch", f'{{"flows":[{body}]}}'),
        ):
            reply = controller.call(method, url, data=data, headers=JSON)
            [problem] = reply.body.get("results", [reply.body])
            assert problem["code"] == "invalid_request", shape
            assert len(problem["detail"]) < 500, shape

    with ThreadPoolExecutor(3) as pool:
        sending = pool.map(send, SHAPES)
        check_that_it_repairs_and_stores(lab, controller)
        list(sending)
    refusal = controller.call("POST", "/v1/flows", data=SHAPES["numbers"](), headers=JSON).body
    assert refusal["detail"].startswith("avoid: it may have at most 64 items, not 2,097,")


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (POST + b"Transfer-Encoding: chunked\r\n\r\n" + b"f" * 2**22, 400),
        (POST + b"Transfer-Encoding: gzip, chunked\r\n\r\n", 400),
        (POST + b"Content-Length: 2\r\nContent-Length: 3\r\n\r\n{} ", 400),
        (POST + b"X: " + b"x" * 2**20, 400),
        (b"GET /" + b"x" * 2**20, 414),
    ],
    ids=["chunk size", "encoding", "two lengths", "header", "url"],
)
def test_a_request_that_cannot_be_measured_is_refused(controller, data, status):
    with connections(controller.rest_port, 1, data) as [client]:
        assert client.recv(12)[9:] == b"%d" % status


def test_half_a_request_is_not_carried_out(controller):
    half = b"DELETE /v1/flows/kept HTTP/1.1\r\nHost: localhost\r\n"  # an If-Match was to follow
    with connections(controller.rest_port, 1, half) as [client]:
        client.shutdown(socket.SHUT_WR)
        assert client.recv(100) == b""
    assert controller.flow("kept")["state"] == "active"


@pytest.mark.parametrize("port", ["rest_port", "openflow_port"])
def test_idle_connections_make_way(lab, controller, port):
    with connections(getattr(controller, port), 2000) as clients:
        wait_until(lambda: ended(clients) >= 2000 - 512, "the oldest to be closed", PATIENCE)
        lab.disconnect("s4")
        lab.reconnect("s4")
        check_that_it_repairs_and_stores(lab, controller)
    assert controller.get("/readyz")["role"] == "leader"


@pytest.mark.long
def test_stalled_senders_and_readers_are_refused_or_time_out(lab, controller):
    port = controller.rest_port
    half = POST + b"Content-Length: %d\r\n\r\n" % MOST + b" " * (MOST - 1)
    follow = b"GET /v1/events?recent=2000 HTTP/1.1\r\nHost: localhost\r\n\r\n"
    refused = json.dumps({"flows": [{}] * 10_000}).encode()  # its answer has 2 MB
    unread = POST + b"Content-Length: %d\r\n\r\n" % len(refused) + refused
    controller.call("POST", "/v1/flows/batch", {"flows": [{}] * 100}).expect(200)  # some events

    def is_followed():
        with controller._session.get(f"{controller.url}/v1/events", stream=True) as reply:
            return reply.status_code == 200

    with (
        connections(port, 100, follow, receive_buffer=1024) as followers,
        connections(port, 3, unread, receive_buffer=1024),
        connections(port, 300, half) as senders,
        connections(port, 20, POST) as silent,
    ):
        check_that_it_repairs_and_stores(lab, controller)
        assert {client.recv(12, socket.MSG_PEEK)[9:] for client in followers} == {b"200", b"503"}
        assert {client.recv(12)[9:] for client in senders} == {b"400", b"503"}
        wait_until(lambda: ended(senders + silent) == 320, "the time-outs", PATIENCE)
        wait_until(is_followed, "the followers to be dropped", PATIENCE, interval=0.5)
        padded = '{"flows": []}'.ljust(MOST)
        controller.call("POST", "/v1/flows/batch", data=padded, headers=JSON).expect(200)
