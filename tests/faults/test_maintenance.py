"""A switch is drained on schedule, switched off and brought back."""

import time
from contextlib import ExitStack

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from tests.faults.watching import meet_hosts, udp, wait_for_path
from topology.times import format_moment

pytestmark = [pytest.mark.lab, pytest.mark.slow]

SHORT, LONG = ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]
PORTS = {"plain": 5001, "protected": 5002, "best-effort": 5003}


def test_no_packet_is_lost_although_the_controller_restarts_beforehand():
    cables = [(*ends.split(), 100) for ends in ("s1 s3", "s3 s2", "s1 s4", "s4 s5", "s5 s2")]
    with Lab(from_links(cables, {"h1": "s1", "h2": "s2"})) as lab, ExitStack() as stack:
        controller = lab.start_controller()
        meet_hosts(lab, controller)
        for name in ("plain", "protected"):
            fields = {"match": udp(PORTS[name]), "protect": name == "protected"}
            controller.request_flow("h1", "h2", "10M", id=name, **fields).expect(201)
            wait_for_path(lab, controller, name, SHORT)
        streams = {x: stack.enter_context(lab.stream("h1", "h2", port=n)) for x, n in PORTS.items()}

        def states():
            return [each["state"] for each in controller.get("/v1/maintenance")["windows"]]

        def paths():
            return [lab.trace("h1", "h2", port) for port in PORTS.values()]

        window = {"start_at": format_moment(time.time() + 15), "duration_s": 8}
        answer = controller.call("PUT", "/v1/switches/s3/drain", window).expect(200)
        assert (answer["moved"], answer["stuck"]) == (["plain", "protected"], [])
        assert paths() == [SHORT] * 3
        controller.kill()
        controller.start()

        wait_until(lambda: states() == ["active"], "the window to start", 30)
        assert paths() == [LONG] * 3
        lab.vsctl("del-br", "s3")
        for neighbour in ("s1", "s2"):
            lab.cut("s3", neighbour)
        wait_until(lambda: "s3" in controller.log().partition("has started")[2], "it to be missed")
        for stream in streams.values():
            stream.wait_for(1000)

        lab.ovs.add_bridges(["s3"])
        lab.reconnect("s3")
        for neighbour in ("s1", "s2"):
            lab.restore("s3", neighbour)
        wait_until(lambda: not states() and paths() == [SHORT] * 3, "the traffic to return", 60)
        for stream in streams.values():
            stream.wait_for(500)
        delivered = {name: stream.stop() for name, stream in streams.items()}
        assert {name: each.lost for name, each in delivered.items()} == dict.fromkeys(PORTS, 0)
        assert controller.flow("protected")["protected"]
        assert "is waiting" not in controller.log()
        assert "Traceback" not in controller.log()
        print("packets sent:", {name: each.sent for name, each in delivered.items()})
