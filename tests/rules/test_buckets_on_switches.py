"""No setting makes a meter so tight that it drops everything."""

import re

import pytest

from mininet_scenarios import Lab, line, wait_until
from tests.faults.watching import meet_hosts, udp

pytestmark = pytest.mark.lab


def test_best_effort_traffic_goes_on_beside_a_reservation_with_the_shortest_queue():
    with Lab(line(2, bw=200), queues=False) as lab:
        controller = lab.start_controller(link_queue=0.001)
        meet_hosts(lab, controller)
        controller.request_flow("h1", "h2", "1M", match=udp(7)).expect(201)
        wait_until(lambda: "rate=188000 " in "".join(lab.meters("s1")), "the meter to settle")
        with lab.stream("h1", "h2", "10M") as stream:
            stream.wait_for(1000)  # far more than one bucket holds
        meters = "".join(lab.meters("s1") + lab.meters("s2"))
        bands = re.findall(r"rate=(\d+) burst_size=(\d+)", meters)
        assert min(1000 * int(kbit) / int(kbps) for kbps, kbit in bands) >= 1


def test_jumbo_frames_pass_while_a_meter_brakes():
    """The long queue makes the brake last for about 7 s."""
    with Lab(line(2, bw=20), queues=False) as lab:
        for switch in lab.wiring.switches:
            for link in lab.wiring.leaving(switch):
                lab.vsctl("set", "Interface", link.src.name, "mtu_request=9000")
        for name, host in lab.hosts.items():
            host.run("ip", "link", "set", lab.wiring.leaving(name)[0].src.name, "mtu", 9000)
        controller = lab.start_controller(link_queue=2)
        meet_hosts(lab, controller)
        controller.request_flow("h1", "h2", "10M", match=udp(7)).expect(201)
        ping = ("ping", "-nq", "-c", 10, "-i", 0.05, "-W", 1, "-M", "do", "-s", 8972)
        assert "10 received" in lab.hosts["h1"].run(*ping, lab.hosts["h2"].ip)
        assert "rate=4400 " in "".join(lab.meters("s1")), "the brake is still on"
