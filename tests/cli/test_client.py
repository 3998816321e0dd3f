"""The client against servers that misbehave. test_controller.py has the real one."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

EMPTY = {"version": 1, "switches": [], "links": [], "hosts": [], "host_names": {}}


def http(status, body, media="application/json", more=""):
    body = body if isinstance(body, str) else json.dumps(body)
    head = f"HTTP/1.0 {status} X\r\nContent-Type: {media}\r\nContent-Length: {len(body)}\r\n{more}"
    return f"{head}\r\n{body}".encode()


@pytest.fixture
def serve():
    """Start a server that gives these raw answers in turn, the last one for ever."""
    servers = []

    def start(*answers):
        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                self.rfile.read(int(self.headers.get("Content-Length", 0)))
                server.heard.append(self.headers)
                self.wfile.write(server.answers[min(len(server.heard), len(server.answers)) - 1])

            def log_message(self, *_):
                pass

            do_GET = do_POST = do_DELETE = answer  # noqa: N815

        server = HTTPServer(("127.0.0.1", 0), Handler)
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.heard, server.answers = [], answers
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize("line", ["topology", "flows rm a", "events"])
@pytest.mark.parametrize(
    "answer",
    [
        http(200, "<h1>It works</h1>", "text/html"),
        http(404, "Not here", "text/plain"),
        http(200, {"status": "ok"}),
        http(200, [1]),
        http(200, "{"),
        http(500, {"code": 5, "detail": None}),
    ],
)
def test_another_server_is_called_what_it_is(fitroute, serve, line, answer):
    assert "is not fitroute's" in fitroute(f"{line} --url", serve(answer).url, status=4).err


@pytest.mark.parametrize("answer", [b"\x04\x00\x00\x08hello\n", b"", http(200, EMPTY)[:-5]])
def test_a_broken_answer_is_reported_in_one_line(fitroute, serve, answer):
    message = fitroute("topology --url", serve(answer).url, status=4).err
    assert message.startswith("error: No whole answer came")
    assert message.count("\n") == 1


def test_with_no_controller_it_says_how_to_start_one(fitroute):
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        message = fitroute(f"flows rm a --url 127.0.0.1:{bound.getsockname()[1]}", status=4).err
    assert "Connection refused. Start one with `fitroute serve`" in message


@pytest.mark.parametrize(
    "url", ["ftp://127.0.0.1", " ", "http://", "http://[::1", "127.0.0.1:99999"]
)
def test_a_malformed_url_is_refused(fitroute, url):
    assert "not a controller's URL" in fitroute("topology --url", url, status=2).err


def test_no_proxy_gets_what_is_meant_for_this_machine(fitroute, serve, monkeypatch):
    proxy, controller = serve(http(502, "")), serve(http(200, EMPTY))
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    for name in ("http_proxy", "all_proxy"):
        monkeypatch.setenv(name, proxy.url)
    fitroute("topology --url", controller.url)
    assert proxy.heard == []


def test_the_token_follows_no_redirect_but_a_standbys(fitroute, serve):
    other = serve(http(200, EMPTY))
    first = serve(http(307, "", "text/html", f"Location: {other.url}/v1/topology\r\n"))
    fitroute("topology --token secret --url", first.url, status=4)
    assert other.heard == []


def test_standbys_that_point_in_a_circle_are_given_up(fitroute, serve):
    standby = serve()
    standby.answers = [http(307, {"code": "not_leader", "detail": "", "leader": standby.url})]
    assert "point to each other" in fitroute("topology --url", standby.url, status=4).err


def test_a_switchs_name_cannot_command_the_terminal(fitroute, serve):
    switch = {"dpid": "0" * 16, "name": "\x1b[2J", "state": "up", "drained": False}
    switch |= {"has_meters": True, "unpoliced_ports": []}
    controller = serve(http(200, EMPTY | {"switches": [switch]}))
    assert r"\x1b[2J 0000000000000000 up" in fitroute("topology --url", controller.url).lines


def test_a_batch_that_is_cut_off_says_how_far_it_came(fitroute, serve, write):
    write("demands", "a,b,1M\n" * 1001)
    controller = serve(http(200, EMPTY), http(200, {"results": [{"id": "x"}] * 1000}), b"")
    message = fitroute("flows add --file demands --url", controller.url, status=4).err
    assert "1,000 flows from before line 1001" in message
    assert "may have been made" in message
