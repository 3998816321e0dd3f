"""A simulated controller on a loopback port, for a real browser. Its time passes as real time does.

The simulation's green threads all belong to one thread, to which the others hand their work.
"""

import io
import queue
import threading
import time
from concurrent.futures import Future
from email.utils import formatdate
from wsgiref.simple_server import make_server

from controller.runtime.loop import TICK
from mininet_scenarios.lab.rest import Client
from simulator.served import Served
from simulator.streams import FRAME, Stream
from tests.api.dashboard.replay import Quiet, Server

PATIENCE = 60


class Site:
    """``api`` is another user, whom none of the browser's mishaps befall."""

    def __init__(self, network, **settings):
        self.is_up = True
        self.thawed = threading.Event()  # while it is clear, the browser's requests get no answer
        self.thawed.set()
        self._jobs, self._failure = queue.SimpleQueue(), None
        self._thread = threading.Thread(
            target=self._simulate, args=(network, settings), daemon=True
        )
        self._thread.start()
        self._server = make_server("127.0.0.1", 0, self._serve, Server, Quiet)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        hosts = self.do(lambda served: served.wiring.hosts)
        addresses = {name: str(host.ipv4.ip) for name, host in hosts.items()}
        self.api = Client(self.url, settings.get("token"), addresses)

    def do(self, work):
        """Call ``work(served)`` between two steps of the simulation."""
        self._jobs.put((work, future := Future()))
        return future.result(PATIENCE)

    def cut(self, one, other):
        self.do(lambda served: served.cut(one, other))

    def restore(self, one, other):
        self.do(lambda served: served.restore(one, other))

    def stream(self, src, dst, bps):
        """Have one IPv4 address send to another from now on."""

        def begin(served):
            one, other = map(served.fabric.host, (src, dst))
            header = {"eth_src": one.mac, "eth_dst": other.mac, "eth_type": 0x0800}
            header |= {"ipv4_src": src, "ipv4_dst": dst}
            served.streams.running.append(Stream(header, one.port, bps // (8 * FRAME)))

        self.do(begin)

    def flows(self):
        return {flow["id"]: flow for flow in self.api.get("/v1/flows")["flows"]}

    def skip(self, seconds):
        self.do(lambda served: served.run(seconds))

    @property
    def now(self):
        return self.do(lambda served: served.now)

    def kill(self):
        def kill(served):
            self.is_up = False
            served.kill()

        self.do(kill)

    def start(self):
        def start(served):
            served.start()
            self.is_up = True

        self.do(start)

    def close(self):
        self.thawed.set()
        if self.is_up:
            self.kill()
        self._server.shutdown()
        self._server.server_close()
        self._jobs.put(None)
        self._thread.join(PATIENCE)
        assert self._failure is None

    def _simulate(self, network, settings):
        served, stepped = Served(network, **settings), time.monotonic()
        while True:
            try:
                if (job := self._jobs.get(timeout=TICK)) is None:
                    return
                work, future = job
                try:
                    future.set_result(work(served))
                except Exception as error:
                    future.set_exception(error)
            except queue.Empty:
                pass
            ticks = int((time.monotonic() - stepped) / TICK)
            stepped += ticks * TICK
            try:
                if self.is_up:
                    served.run(ticks * TICK)
            except Exception as error:
                self._failure = self._failure or error

    def _serve(self, environ, start):
        """While the controller is down, this answers as a proxy before it would."""
        if "python-requests" not in environ.get("HTTP_USER_AGENT", ""):
            self.thawed.wait()
        body = io.BytesIO(environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0)))
        environ |= {"wsgi.input": body, "eventlet.input": body}
        if not environ["CONTENT_LENGTH"]:
            del environ["CONTENT_LENGTH"]
        pieces = queue.SimpleQueue()

        def answer(served):
            def begin(status, headers):
                pieces.put(
                    (
                        status,
                        [
                            *headers,
                            ("Date", formatdate(served.now + served.threads.offset, usegmt=True)),
                        ],
                    )
                )

            try:
                for piece in served.application(environ, begin):
                    pieces.put(piece)
            finally:
                pieces.put(None)

        def accept(served):
            if not self.is_up:
                return pieces.put(None)
            return served.threads.run(served.threads.start_client(lambda: answer(served)))

        self.do(accept)
        head = pieces.get()
        start(*(head or ("502 Bad Gateway", [])))
        return iter(pieces.get, None) if head else []
