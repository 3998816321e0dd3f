"""A large network's rules on Open vSwitch. The directories are s6 and s7, in the middle."""

from collections import Counter
from pathlib import Path

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from mininet_scenarios.lab.controller import RYU
from tests.discovery.wires import BROADCAST, frame, keep_quiet
from tests.faults.watching import events, eventually, path_taken
from tests.rules.arrivals import copies, exact_copies, of_every_shape

pytestmark = [pytest.mark.lab, pytest.mark.slow]

CABLES = ["s1 s4", "s2 s4", "s3 s5", "s4 s6", "s4 s7", "s5 s6", "s5 s7"]
HOSTS = {"h1": "s1", "h2": "s2", "h3": "s3", "h4": "s1", "h5": "s3"}
SOON_LARGE = [*RYU, str(Path(__file__).with_name("soon_large.py"))]
NOBODY = "02:00:00:00:00:77"


def rules(lab):
    return {switch: lab.rules(switch) for switch in lab.wiring.switches}


def knowing(lab, host):
    """The switches that have a rule for the host."""
    wanted = f"table=2,dl_dst={lab.hosts[host].mac}"
    return {switch for switch in lab.wiring.switches if lab.rules(switch, wanted)}


def spare_arp(lab):
    """Hosts that ask for each other get ways to each other."""
    for host in lab.hosts.values():
        known = (f"{x.ip} lladdr {x.mac}" for x in lab.hosts.values() if x is not host)
        lines = [f"neigh replace {each} dev {host.port.name}\n" for each in known]
        host.run("ip", "-batch", "-", stdin="".join(lines))


def default_routes(lab):
    entries = (x for switch in set(HOSTS.values()) for x in lab.rules(switch, "table=2"))
    return sum("/01:00:00:00:00:0f" in rule for rule in entries)


def enlarge(lab):
    for number in (1, 2, 3):  # these make it large
        lab.hosts[f"h{number}"].send(frame(f"02:00:00:00:01:0{number}", BROADCAST))
    eventually(lambda: default_routes(lab), 3 * 16)
    for host in lab.hosts.values():
        host.announce()
    eventually(lambda: [len(knowing(lab, host)) for host in HOSTS], [3] * len(HOSTS))


@pytest.fixture(scope="module")
def running():
    with Lab(from_links([(*cable.split(), 100) for cable in CABLES], HOSTS)) as lab:
        keep_quiet(lab)
        spare_arp(lab)
        lab.start_controller(SOON_LARGE, startup_grace=2, audit_interval=1)
        enlarge(lab)
        yield lab


@pytest.fixture
def lab(running):
    yield running
    [controller] = running.controllers
    assert "Traceback" not in controller.log()
    assert not events(controller, "switch.drift") + events(controller, "switch.refusing")


def receivers(lab, src, *frames):
    """Who gets each frame, as often as they do. The ping goes as far as a frame can have to."""
    counts = copies(lab, src, *frames, also_wait=lambda: lab.ping(src, "h3"))
    return [sorted(Counter(each).elements()) for each in counts]


def test_hosts_that_never_talked_do_so_without_the_controller_and_a_restart_changes_nothing(lab):
    [controller] = lab.controllers
    controller.request_flow("h5", "h4", "1M").expect(201)  # floods now pass h4's meter
    # Its way is traced a moment later, and those frames give its hosts ways to each other.
    eventually(lambda: ("s3" in knowing(lab, "h4"), "s1" in knowing(lab, "h5")), (True, True))
    assert knowing(lab, "h2") in ({"s2", "s4", "s6"}, {"s2", "s4", "s7"})
    before = rules(lab)
    controller.kill()
    for src, beside in (("h1", "h4"), ("h4", "h1")):
        known = [frame(lab.hosts[src].mac, lab.hosts[dst].mac) for dst in ("h2", "h3")]
        unknown = frame(lab.hosts[src].mac, NOBODY)
        forged = frame("01:00:00:00:00:01", f"01{lab.hosts['h3'].mac[2:]}")
        everybody = sorted({"h2", "h3", "h5", beside})
        assert receivers(lab, src, *known, unknown, forged) == [["h2"], ["h3"], everybody, []]
    for dst, expected in ((lab.hosts["h2"].mac, ["h2"]), (NOBODY, ["h2", "h3", "h4", "h5"])):
        for data in of_every_shape(lab.hosts["h1"].mac, dst):
            got = exact_copies(lab, "h1", data, also_wait=lambda: lab.ping("h1", "h3"))
            assert sorted(Counter(got).elements()) == expected, data[:24].hex()
    lab.hosts["h1"].run("ip", "neigh", "flush", lab.hosts["h5"].ip, "nud", "all")
    with lab.stream("h1", "h2", "8M") as stream:  # four times the limit on floods
        stream.wait_for(700)
        assert lab.ping("h1", "h5")  # its ARP is not crowded out
    assert (stream.stop().lost, stream.stop().duplicated) == (0, 0)

    spare_arp(lab)
    controller.start()
    lab.wait_for_flooding(controller)
    with lab.stream("h5", "h4") as stream:  # until it has removed the rules that it does not want
        stream.wait_for(3500)
    assert rules(lab) == before


def test_traffic_that_flows_gets_a_shortest_path_without_loss_and_follows_a_move(lab):
    assert "s1" not in knowing(lab, "h2")
    with lab.stream("h4", "h2", "8M", wait=False) as stream:
        wait_until(lambda: "s1" in knowing(lab, "h2"), "a way")
        assert path_taken(lab, stream, "h4", "h2") == ["s1", "s4", "s2"]
    assert (stream.stop().lost, stream.stop().duplicated) == (0, 0)
    lab.hosts["h2"].run("sysctl", "net.ipv6.conf.default.disable_ipv6=0")  # the lab needs that
    lab.move_host("h2", "s3")
    wait_until(lambda: "s2" not in knowing(lab, "h2"), "the move")
    assert lab.ping("h4", "h2")
    assert lab.ping("h2", "h5")
