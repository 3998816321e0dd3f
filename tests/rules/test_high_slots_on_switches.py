"""Flows in meter indexes that lie beyond both the last meter id and the last priority."""

import json
from contextlib import closing

import pytest

from controller.store.sqlite import SqliteStore
from mininet_scenarios import Lab, from_links, wait_until
from tests.faults.watching import (
    QUICK,
    events,
    eventually,
    flows,
    holdings,
    meet_hosts,
    runs_as_a_flow,
    udp,
)

pytestmark = [pytest.mark.lab, pytest.mark.slow]

RATE = 2 * 10**6
SLOTS = {"low": 99_999 - 65_034, "high": 99_999}
"""They have the same priorities."""


def record(flow_id, port):
    """Of a protected flow from h1 to h2 that waits for its hosts."""
    ends = {"src": "10.0.0.1", "dst": "10.0.0.2"}
    request = ends | {"rate": RATE, "reverse_rate": RATE, "protect": True, "match": udp(port)}
    macs = ["00:00:00:00:00:01", "00:00:00:00:00:02"]
    fields = {"request": request, "ends": macs, "rate": RATE, "serial": port, "created_at": 1.0}
    return json.dumps(fields | {"slot": SLOTS[flow_id], "expires_at": None, "placement": None})


def test_the_hundred_thousandth_flow_is_policed_measured_and_protected(tmp_path):
    with closing(SqliteStore(path := tmp_path / "fitroute.db")) as store:
        store.campaign()
        store.commit({"flow/low": record("low", 5001), "flow/high": record("high", 5002)})
    links = [("s1", "s2", 100), ("s1", "s2", 100)]
    with Lab(from_links(links, {"h1": "s1", "h2": "s2"})) as lab:
        meet_hosts(lab, controller := lab.start_controller(store=path, audit_interval=0.5, **QUICK))
        eventually(
            lambda: [x["backup"] and x["confirmed"] for x in flows(controller).values()], [True] * 2
        )
        assert controller.flow("high")["policed"]

        def rules(priority):
            return [x for x in holdings(lab) if f"priority={priority}," in x]

        def drops():
            return (controller.flow("high")["measured"] or {}).get("dropped_packets")

        assert len(rules(501 + SLOTS["low"])) == 12  # ARP and neighbour discovery, each way
        controller.remove_flow("low").expect(204)
        assert len(rules(501 + SLOTS["low"])) == 6
        with lab.stream("h1", "h2", "8M", port=5002) as stream:
            assert runs_as_a_flow(lab, stream, "s1")
            wait_until(drops, "its meter to be read")
        assert stream.stop().lost > stream.stop().sent / 3
        assert not events(controller, "switch.drift") + events(controller, "switch.refusing")
