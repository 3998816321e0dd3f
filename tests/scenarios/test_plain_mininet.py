"""A user's own Mininet: what ``mn --topo linear,3 --link tc,bw=10 --controller remote`` builds."""

import time
from contextlib import ExitStack
from functools import partial

import pytest
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topo import LinearTopo

from mininet_scenarios import wait_until
from mininet_scenarios.lab.controller import RYU, Controller
from mininet_scenarios.lab.openvswitch import OpenVSwitch
from mininet_scenarios.lab.wiring import Wiring
from tests.faults.watching import eventually

pytestmark = [pytest.mark.lab, pytest.mark.slow]


def slowly(configure, **options):
    time.sleep(0.4)
    return configure(**options)


def test_it_shows_its_10_mbit_s_and_its_hosts_with_no_configuration(tmp_path, monkeypatch):
    monkeypatch.setattr(Mininet, "inited", True)  # its set-up changes limits of the whole machine
    ovs = OpenVSwitch(Wiring(), qos=False)
    controller = Controller(tmp_path, RYU, {}, 8080, 6653, {}, {}, "/healthz")
    with ExitStack() as stack:
        stack.callback(ovs.stop)
        ovs.start(None)
        stack.callback(controller.kill)
        controller.start()
        net = Mininet(
            LinearTopo(3),
            switch=partial(OVSSwitch, datapath="user"),
            link=partial(TCLink, bw=10),
            controller=RemoteController,
            listenPort=6654,
            waitConnected=False,
        )
        stack.callback(net.stop)
        for switch in net.switches:  # as in a large network, where shaping takes seconds
            switch.intfList()[-1].config = partial(slowly, switch.intfList()[-1].config)
        net.start()

        def capacities(kind):
            found = controller.topology()[kind]
            return [(each["capacity_bps"], each["capacity_source"]) for each in found]

        wait_until(lambda: capacities("links") == [(10**7, "shaper")] * 4, "10 Mbit/s links", 30)
        assert "10 Gbit/s" not in controller.log()  # which a veth claims until it is shaped again
        assert net.pingAll(timeout=5) == 0

        def addresses():
            return {(x["mac"], *x["ips"][:1]) for x in controller.topology()["hosts"]}

        eventually(addresses, {(host.MAC(), host.IP()) for host in net.hosts})
        eventually(partial(capacities, "hosts"), [(10**7, "shaper")] * 3)

        middle = net.linksBetween(net["s1"], net["s2"])[0]
        for end in (middle.intf1, middle.intf2):
            end.config(bw=4)
        route = partial(controller.route, "10.0.0.1", "10.0.0.3")
        wait_until(lambda: route()["route"]["bottleneck_bps"] == 4 * 10**6, "the new shaper")
