"""Capacities, parallel links and hosts, on real Open vSwitch."""

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from mininet_scenarios.lab.commands import run
from tests.faults.watching import (
    QUICK,
    eventually,
    ignored,
    link,
    path_taken,
    remove_flows,
    udp,
    wait_for_path,
)

pytestmark = pytest.mark.lab

HOSTS = {f"h{number}": f"s{2 - number % 2}" for number in range(1, 9)}
SHAPED = [("s1", "s2", 10), ("s1", "s2", 30), ("s2", "s3", 40), ("s3", "s4", 50)]


def wait_for_mld_reports_to_end(lab):
    """An interface that comes up repeats them, up to a second apart."""
    traffic, sent = lab.watch(), [None]

    def is_unchanged():
        carried = traffic.links()
        sent.append([carried[lab.wiring.between(*ends)] for ends in HOSTS.items()])
        return sent[-1] == sent[-2]

    wait_until(is_unchanged, "the hosts to fall silent", 20, interval=1.2)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """s1-s4 is a pair of patch ports, which report no speed. Hosts' links are not shaped."""
    overrides = tmp_path_factory.mktemp("discovery") / "capacities.csv"
    overrides.write_text("switch,port,capacity\ns3,1,25M\n")
    with Lab(from_links([*SHAPED, ("s1", "s4", None)], HOSTS, host_bw=None), patch=True) as lab:
        for host in lab.hosts.values():  # so that none speaks by itself
            host.run("sysctl", f"net.ipv6.conf.{host.port.name}.router_solicitations=0")
        wait_for_mld_reports_to_end(lab)
        limits = {"max_hosts": 14, "max_hosts_per_port": 5}
        lab.start_controller(capacities=overrides, default_capacity="3M", **limits, **QUICK)
        yield lab


@pytest.fixture
def controller(lab):
    yield lab.controllers[0]
    remove_flows(lab.controllers[0])
    assert "Traceback" not in lab.controllers[0].log()


def capacity(lab, controller, *ends):
    found = link(lab, controller, *ends)
    return found["capacity_bps"], found["capacity_source"]


def hosts(controller):
    return {host["mac"]: host for host in controller.topology()["hosts"]}


@pytest.mark.parametrize(
    ("kind", "src", "dst"), [("ip", "h1", "h2"), ("ip6", "h3", "h4"), ("mac", "h5", "h6")]
)
def test_a_host_that_has_not_spoken_is_probed_for(lab, controller, kind, src, dst):
    ends = [lab.hosts[src], lab.hosts[dst]]
    assert not {host.mac for host in ends} & hosts(controller).keys()
    flow = controller.request_flow(*(getattr(host, kind) for host in ends), "20M").expect(201)
    assert flow["route"]["links"][0]["src"]["port"] == lab.port("s1", "s2", 1).number
    for host in ends:
        port = lab.port(HOSTS[host.name], host.name)
        assert hosts(controller)[host.mac]["port"] == port.number
    with lab.stream(src, dst, ipv6=kind == "ip6") as stream:
        assert path_taken(lab, stream, src, dst) == ["s1", "s2"]


def test_a_silent_host_is_found_at_the_end_of_a_long_batch_of_absent_ones(lab, controller):
    absent = [f"10.0.{1 + number // 250}.{1 + number % 250}" for number in range(900)]
    batch = [{"src": "10.0.0.1", "dst": dst, "rate": "1k"} for dst in (*absent, "10.0.0.8")]
    *refused, last = controller.call("POST", "/v1/flows/batch", {"flows": batch}).expect(200)[
        "results"
    ]
    assert {problem["code"] for problem in refused} == {"unknown_endpoint"}
    assert last["state"] == "active"


def test_parallel_links_are_kept_apart(lab, controller):
    ports = [lab.port("s1", "s2", index) for index in (0, 1)]
    for number, (rate, index) in enumerate([("25M", 1), ("10M", 0), ("5M", 1)]):
        flow = controller.request_flow("h1", "h2", rate, id=f"f{number}", match=udp(5000 + number))
        assert flow.expect(201)["route"]["links"][0]["src"]["port"] == ports[index].number
        with lab.stream("h1", "h2", port=5000 + number) as stream, lab.watch() as traffic:
            stream.wait_for(100)
        assert traffic.carried("s1", "s2", index) > 5 * traffic.carried("s1", "s2", 1 - index)
    assert controller.request_flow("h3", "h4", "4M").expect(409)["max_rate_bps"] == 3e6

    lab.cut("s1", "s2", 0)
    wait_for_path(lab, controller, "f1", None)
    assert [controller.flow(x)["state"] for x in ("f0", "f2")] == ["active"] * 2
    lab.restore("s1", "s2", 0)
    wait_for_path(lab, controller, "f1", ["s1", "s2"])


def test_capacity_comes_from_the_first_source_that_knows_it(lab, controller):
    assert capacity(lab, controller, "s1", "s4") == (3e6, "default")
    assert capacity(lab, controller, "s3", "s4") == (50e6, "shaper")
    for ends in (("s2", "s3"), ("s3", "s2")):  # the file beats the shaper, both ways
        assert capacity(lab, controller, *ends) == (25e6, "override")

    url = "/v1/ports/s3/1/capacity"
    controller.call("PUT", url, {"capacity": "70M"}).expect(200)
    assert capacity(lab, controller, "s3", "s2") == (70e6, "override")
    controller.call("DELETE", url).expect(204)
    assert capacity(lab, controller, "s3", "s2") == (25e6, "override")

    run("tc", "qdisc", "del", "dev", lab.port("s3", "s4").name, "root")
    eventually(lambda: capacity(lab, controller, "s3", "s4"), (10e9, "port_speed"))
    assert capacity(lab, controller, "s4", "s3") == (50e6, "shaper")


def test_a_shaper_changed_while_running_moves_the_flows_that_no_longer_fit(lab, controller):
    def port_used():
        route = controller.flow("f")["route"]
        return route["links"][0]["src"]["port"]

    controller.request_flow("h1", "h2", "8M", id="f").expect(201)
    assert port_used() == lab.port("s1", "s2", 1).number
    lab.reshape("s1", "s2", "5M", 1, both=False)
    eventually(port_used, lab.port("s1", "s2", 0).number)
    assert capacity(lab, controller, "s1", "s2", 1) == (5e6, "shaper")
    assert capacity(lab, controller, "s2", "s1", 1) == (30e6, "shaper")
    lab.reshape("s1", "s2", "30M", 1)
    eventually(lambda: capacity(lab, controller, "s1", "s2", 1), (30e6, "shaper"))


def test_made_up_hosts_fill_only_their_port_and_then_the_limit(lab, controller):
    def invent(host, first):
        macs = [bytes([2, 0, 0, 0, 0, first + number]) for number in range(10)]
        refused = ignored(controller, "host_limit")
        before = len(hosts(controller))
        host.send(*(b"\xff" * 6 + mac + b"\x88\xb5" + bytes(46) for mac in macs))

        def accounted_for():
            return len(hosts(controller)) - before + ignored(controller, "host_limit") - refused

        eventually(accounted_for, len(macs))
        return len(hosts(controller)) - before

    for host in lab.hosts.values():
        host.announce()
    eventually(lambda: len(hosts(controller)), 8)
    assert invent(lab.hosts["h1"], 0) == 4
    assert invent(lab.hosts["h2"], 100) == 2
    controller.request_flow("h1", "h2", "1M").expect(201)
    assert lab.ping("h1", "h2", timeout=5) == 1
