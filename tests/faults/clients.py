"""Clients that race, or keep asking while controllers fail and remember what they were promised."""

import itertools
import math
import threading
import time
import uuid
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import requests

from mininet_scenarios import wait_until
from tests.faults.watching import PATIENCE, check_reservations, eventually, flows, udp

_METHODS = {"flow.added": "POST", "flow.removed": "DELETE"}
_KEPT = 15


def race(clients, ask):
    start = threading.Barrier(clients)

    def run(number):
        start.wait()
        return ask(number)

    with ThreadPoolExecutor(clients) as pool:
        return list(pool.map(run, range(clients)))


def statuses(replies):
    return Counter(reply.status for reply in replies)


class Clients:
    """Each adds a flow, changes it, and removes an old one, trying the controllers in turn."""

    _SRC, _DST = "10.0.0.3", "10.0.0.4"

    def __init__(self, lab, count=2):
        self._lab = lab
        self._stopped = threading.Event()
        self._numbers = itertools.count(10_000)
        self._name = uuid.uuid4().hex[:4]  # the history outlasts other tests' flows
        self._threads = [threading.Thread(target=self._run, daemon=True) for _ in range(count)]
        self._may_ask = threading.Semaphore(count)
        self._target = 0
        self.allowed = {}  # by flow id, the rates that it may have now; None for being absent
        self.acknowledged = 0
        self._done, self._in_doubt = Counter(), Counter()  # by flow id and method
        self.surprises = []

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        for thread in self._threads:
            thread.join()

    @contextmanager
    def between_requests(self):
        with ExitStack() as held:
            for _ in self._threads:
                held.enter_context(self._may_ask)
            yield

    def _run(self):
        mine = []
        while not self._stopped.wait(0.01):
            number = next(self._numbers)
            flow_id, match = f"c{number}-{self._name}", udp(number % 65536)
            self.allowed[flow_id] = {None}
            body = {"id": flow_id, "src": self._SRC, "dst": self._DST, "match": match}
            self._ask(flow_id, 1000, "POST", "/v1/flows", {**body, "rate": 1000})
            self._ask(flow_id, 2000, "PATCH", f"/v1/flows/{flow_id}", {"rate": 2000})
            if self.allowed[flow_id] != {None}:
                mine.append(flow_id)
            if len(mine) > _KEPT and self._ask(mine[0], None, "DELETE", f"/v1/flows/{mine[0]}"):
                mine.pop(0)

    def _ask(self, flow_id, rate, method, url, body=None):
        """Whether the controller in turn did it. If not, it is the next one's turn."""
        target, controllers = self._target, self._lab.controllers
        if self._try(controllers[target], flow_id, rate, method, url, body) == "done":
            return True
        self._target = (target + 1) % len(controllers)
        self._stopped.wait(0.05)
        return False

    def _try(self, controller, flow_id, rate, method, url, body=None, refusals=(307,)):
        """One try, never repeated: a repeat would make good a flow that had been lost."""
        allowed = self.allowed[flow_id]
        try:
            with self._may_ask:
                status = controller.call(method, url, body, timeout=PATIENCE).status
        except requests.RequestException:
            status = None
        if status in (200, 201, 204):
            self.allowed[flow_id] = {rate}
            self.acknowledged += 1
            self._done[flow_id, method] += 1
            return "done"
        if status == 404 and None in allowed and method != "POST":
            return "done"
        if status in (None, 503):
            allowed.add(rate)  # its fate is unknown
            self._in_doubt[flow_id, method] += 1
        elif status not in refusals:
            self.surprises.append((method, flow_id, status))
        return status

    def wait_for_service(self):
        """Wait until a few more requests have succeeded."""
        goal = self.acknowledged + 5
        wait_until(lambda: self.acknowledged >= goal, "requests to succeed", PATIENCE, 0.01)

    def check(self, controller):
        """Afterwards: every flow is as last acknowledged, and the ingress has just their rules."""
        assert self.surprises == [], self.surprises
        found = flows(controller)
        for flow_id, allowed in self.allowed.items():
            assert found.get(flow_id, {}).get("rate_bps") in allowed, flow_id
        ours = [flow for flow in found.values() if flow["id"] in self.allowed]
        assert {flow["state"] for flow in ours} == {"active"}

        def installed():
            rules = self._lab.rules("s1", f"table=1,udp,nw_src={self._SRC}")
            return sorted(int(x.split("tp_dst=")[1].split()[0]) for x in rules if "tp_dst=" in x)

        eventually(installed, sorted(flow["match"]["dst_port"] for flow in ours))
        check_reservations(controller)
        self._check_history(controller, found)

    def _check_history(self, controller, found):
        """It has every acknowledged change and no refused one, and adds up to the present flows."""
        told, after = Counter(), 0
        while after is not None:
            page = controller.get("/v1/history", type="flow", after=after)
            ours = (
                x for x in page["events"] if x["flow"] in self.allowed and x["actor"] == "admin"
            )
            told.update((x["flow"], _METHODS.get(x["type"], "PATCH")) for x in ours)
            after = page["next"]
        assert self._done <= told <= self._done + self._in_doubt
        for flow_id in self.allowed:
            assert told[flow_id, "POST"] - told[flow_id, "DELETE"] == (flow_id in found), flow_id


class Rivals(Clients):
    """One for each controller, which it never leaves. Together they keep the way by s4 full.

    That has room for three of their flows, so a leader that forgets one, or a second leader,
    promises a fourth.
    """

    _SRC, _DST = "10.0.0.1", "10.0.0.2"
    _RATE, _CAPACITY = 19 * 10**6, 60 * 10**6

    def __init__(self, lab):
        super().__init__(lab, len(lab.controllers))
        self._unassigned = list(lab.controllers)
        self._to_remove = deque()
        self._granted, self._given_up = {}, {}  # when, by flow id
        self._rounds = Counter()

    def _run(self):
        controller = self._unassigned.pop()
        while not self._stopped.wait(0.03):
            number = next(self._numbers)
            flow_id = f"r{number}-{self._name}"
            self.allowed[flow_id] = {None}
            body = {"id": flow_id, "src": self._SRC, "dst": self._DST, "match": udp(number)}
            body |= {"rate": self._RATE, "via": ["s4"]}
            outcome = self._try(
                controller, flow_id, self._RATE, "POST", "/v1/flows", body, (307, 409)
            )
            if outcome == "done":
                self._granted[flow_id] = time.monotonic()
            if self.allowed[flow_id] != {None}:
                self._to_remove.append(flow_id)
            if outcome == 409:
                self._make_room(controller)
            elif outcome in (None, 503):
                self._stopped.wait(0.5)  # each of these must be removed later, just in case

    def _make_room(self, controller):
        while self._to_remove:
            flow_id = self._to_remove.popleft()
            self._given_up.setdefault(flow_id, time.monotonic())
            outcome = self._try(controller, flow_id, None, "DELETE", f"/v1/flows/{flow_id}")
            if outcome not in ("done", 404):  # a 404 is a lost flow, and among the surprises
                self._to_remove.appendleft(flow_id)
                return
            if self.allowed[flow_id] == {None}:  # else it had never been stored
                self._rounds[controller] += 1
                return

    def wait_for_service(self, controller=None):
        """Wait until this controller, or any, has found the way full twice more."""

        def rounds():
            return self._rounds[controller] if controller else self._rounds.total()

        goal = rounds() + 2
        wait_until(lambda: rounds() >= goal, "the way to fill", PATIENCE, 0.01)

    def check(self, controller):
        """Also: what was granted and not yet given up never exceeded the capacity."""
        for moment in self._granted.values():
            held = [
                flow_id
                for flow_id, granted in self._granted.items()
                if granted <= moment < self._given_up.get(flow_id, math.inf)
            ]
            assert len(held) * self._RATE <= self._CAPACITY, f"overbooked by {held}"
        super().check(controller)
