"""The real page, on a stand-in for the API that gives whatever answers a test sets."""

import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import falcon

from controller.api import dashboard


class Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True
    request_queue_size = 64


class Quiet(WSGIRequestHandler):
    def log_message(self, *_):
        pass


class Replay:
    def __init__(self):
        self.answers = {
            "/healthz": {"status": "ok", "role": "leader"},
            "/v1/topology": topology_of([]),
            "/v1/traffic": {"steering": True, "pairs": []},
        }
        self.flows = []
        self.events = []
        self.clock_ahead = None
        self.closed = threading.Event()

    def respond(self, request, response, **_):
        if request.path == "/v1/events":
            response.content_type = "text/event-stream"
            response.stream = self._stream()
        elif request.path == "/v1/flows":
            response.media = self._page(request)
        elif request.path.startswith("/v1/flows/"):
            [response.media] = (x for x in self.flows if request.path == f"/v1/flows/{x['id']}")
        else:
            answer = self.answers[request.path]
            response.media = answer(request.params) if callable(answer) else answer
        if self.clock_ahead:
            response.set_header("Date", falcon.dt_to_http(datetime.now(UTC) + self.clock_ahead))

    def _page(self, request):
        flows = [x for x in self.flows if request.get_param("state") in (None, x["state"])]
        first = request.get_param_as_int("after", default=-1) + 1
        end = first + request.get_param_as_int("limit")
        following = end - 1 if end < len(flows) else None
        return {"flows": flows[first:end], "total": len(flows), "next": following}

    def _stream(self):
        yield b"retry: 1000\n\n"
        sent = 0
        while not self.closed.wait(0.02):
            news, sent = self.events[sent:], len(self.events)
            yield b"".join(b"data: %s\n\n" % json.dumps(event).encode() for event in news)


@contextmanager
def serve():
    replay, app = Replay(), falcon.App()
    app.add_sink(replay.respond, "/(v1|healthz)")
    dashboard.mount(app)
    with make_server("127.0.0.1", 0, app, Server, Quiet) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        replay.url = f"http://127.0.0.1:{server.server_port}"
        try:
            yield replay
        finally:
            replay.closed.set()
            server.shutdown()


def topology_of(pairs):
    """The answer of /v1/topology for these pairs of switch numbers, all at 100 Mbit/s."""
    numbers = sorted({number for pair in pairs for number in pair})
    switch = {"state": "up", "drained": False, "has_meters": True}
    link = {"capacity_bps": 10**8, "reserved_bps": 0, "capacity_source": "default", "state": "up"}
    link |= {"shortfall_bps": 0, "drained": False, "load_bps": None, "latency_ms": None}
    ends = [[{"dpid": f"{x:016x}", "port": n} for x in pair] for n, pair in enumerate(pairs, 1)]
    return {
        "version": 1,
        "switches": [{"dpid": f"{x:016x}", "name": f"s{x}", **switch} for x in numbers],
        "links": [
            {"src": src, "dst": dst, **link} for a, b in ends for src, dst in ((a, b), (b, a))
        ],
        "hosts": [],
    }
