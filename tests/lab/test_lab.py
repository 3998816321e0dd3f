"""The lab itself, on static rules and a stock Ryu app, so that it is judged apart from fitroute."""

import contextlib
import signal
import socket
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import requests
from mininet.topo import Topo

from mininet_scenarios import (
    Lab,
    LabError,
    fat_tree,
    from_links,
    line,
    ring,
    three_paths,
    wait_until,
)
from mininet_scenarios.lab import harness, openvswitch
from tests.long import long
from tests.runtime.test_shapers import local_shapers

needs_lab = pytest.mark.lab
STOCK_APP = {
    "command": ["ryu-manager", "ryu.app.ofctl_rest"],
    "ready": "/stats/switches",
    "discover": False,
}


def join(lab, *nodes, index=0):
    """Forward both ways along host, switches..., host."""
    for before, switch, after in zip(nodes, nodes[1:], nodes[2:], strict=False):
        one, other = (
            lab.port(switch, peer, 0 if peer in lab.hosts else index).number
            for peer in (before, after)
        )
        lab.ofctl("add-flow", switch, f"in_port={one},actions=output:{other}")
        lab.ofctl("add-flow", switch, f"in_port={other},actions=output:{one}")
    wait_until(lambda: lab.ping(nodes[0], nodes[-1], timeout=0.2), "the rules to take effect")


def port_state(lab, switch, toward):
    description = lab.ofctl("dump-ports-desc", switch).split(lab.port(switch, toward).name)[1]
    return description.split("state:")[1].split()[0]


def interfaces():
    return sorted(name for _, name in socket.if_nameindex())


def processes_in(namespace):
    found = []
    for link in Path("/proc").glob("[0-9]*/ns/pid"):
        with contextlib.suppress(OSError):
            if str(link.readlink()) == namespace:
                found.append(link)
    return found


@contextlib.contextmanager
def script(text):
    command = [sys.executable, "-u", "-c", f"from mininet_scenarios import *\n{text}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as job:
        try:
            yield job
        finally:
            job.kill()


def test_names_give_dpids_and_addresses():
    lab = Lab(ring(16))
    assert (lab.dpid("s10"), lab.dpid("s16")) == ("000000000000000a", "0000000000000010")
    h16 = lab.wiring.hosts["h16"]
    assert (h16.mac, str(h16.ipv4), h16.ipv6) == ("00:00:00:00:00:10", "10.0.0.16/8", "fd00::16")


def test_a_fat_tree_has_k_ports_on_every_switch():
    wiring = Lab(fat_tree(6)).wiring
    degrees = Counter(port.node for port in wiring.links)
    assert [degrees[switch] for switch in wiring.switches] == [6] * 45
    assert len(wiring.hosts) == 54


def test_what_cannot_be_built_is_refused_by_name():
    for option, value in (("jitter", 5), ("loss", 101), ("delay", "soon")):
        network = Topo()
        network.addLink(network.addSwitch("s1"), network.addSwitch("s2"), **{option: value})
        with pytest.raises(ValueError, match=rf"s1-s2.*{option}"):
            Lab(network)
    with pytest.raises(ValueError, match="'New York' cannot name interfaces"):
        Lab(from_links([("New York", "s2", 1)], {}))


def test_a_lab_refuses_to_run_outside_namespaces(monkeypatch):
    monkeypatch.setattr(harness, "is_isolated", lambda: False)
    with pytest.raises(LabError, match=r"call isolate\(\) first"), Lab(line()):
        pass


@needs_lab
def test_a_closed_lab_leaves_no_interface_or_process():
    own = str(Path("/proc/self/ns/pid").readlink())
    before = interfaces(), set(processes_in(own))
    with Lab(line()) as lab:
        lab.stream("h1", "h2", wait=False)
        with pytest.raises(LabError, match="another Lab is still open"), Lab(line()):
            pass
    assert interfaces() == before[0]
    assert set(processes_in(own)) <= before[1]


@needs_lab
@pytest.mark.parametrize("ending", [signal.SIGKILL, long(signal.SIGTERM)])
def test_a_killed_script_leaves_nothing_behind(ending):
    before = interfaces()
    text = """
isolate()
import os
with Lab(line(1)):
    print(os.readlink("/proc/self/ns/pid"))
    input()
"""
    with script(text) as job:
        namespace = job.stdout.readline().strip()
        assert len(processes_in(namespace)) > 4
        assert interfaces() == before
        job.send_signal(ending)
        wait_until(lambda: not processes_in(namespace), "the lab's processes to end")


@needs_lab
def test_a_published_port_and_the_exit_status_reach_the_outside():
    text = """
isolate(publish=[8099])
import socket
from tests.long import long
server = socket.create_server(("127.0.0.1", 8099))
print("ready")
client, _ = server.accept()
client.sendall(client.recv(100).upper())
input()
raise SystemExit(7)
"""
    with script(text) as job:
        assert job.stdout.readline() == "ready\n"
        with socket.create_connection(("127.0.0.1", 8099), timeout=10) as client:
            client.sendall(b"hello")
            assert client.recv(100) == b"HELLO"
        job.communicate("\n", timeout=10)
        assert job.returncode == 7


@needs_lab
@pytest.mark.long
def test_iperf_measures_the_shaper_and_counters_prove_the_path():
    with Lab(three_paths()) as lab:
        join(lab, "h1", "s1", "s4", "s5", "s2", "h2")
        join(lab, "h3", "s1", "s2", "h4")
        lab.reshape("s4", "s5", "20M")
        with lab.watch() as traffic:
            tcp = lab.start_iperf("h1", "h2", tcp=True, seconds=1, omit=1)
            udp = lab.iperf("h3", "h4", "20M", seconds=1)
            assert tcp.result().bps == pytest.approx(20e6, rel=0.2)
        assert udp.bps == pytest.approx(10e6, rel=0.2)
        assert udp.payload_bps == pytest.approx(udp.bps * 1472 / 1514)
        assert udp.loss == pytest.approx(0.5, abs=0.15)
        assert traffic.carried("s1", "s3") == 0
        with lab.watch() as traffic, lab.stream("h1", "h2", "5M", ipv6=True) as stream:
            stream.wait_for(100)
        assert traffic.path("h1", "h2") == ["s1", "s4", "s5", "s2"]
        assert stream.stop().bps == pytest.approx(5e6, rel=0.2)
        with pytest.raises(LabError, match="0 paths from h3 to h2"):
            traffic.path("h3", "h2")


@needs_lab
@pytest.mark.long
def test_a_backlog_on_some_links_costs_another_nothing():
    hosts = {f"h{number}": f"s{2 - number % 2}" for number in range(1, 5)}
    with Lab(from_links([("s1", "s2", 100), ("s1", "s2", 40)], hosts)) as lab:
        join(lab, "h1", "s1", "s2", "h2")
        join(lab, "h3", "s1", "s2", "h4", index=1)
        with lab.stream("h1", "h2") as stream:
            assert lab.iperf("h3", "h4", "60M", seconds=1).loss > 0.1
        assert stream.stop().lost == 0


@needs_lab
@pytest.mark.parametrize(("bw", "qos"), [(100, False), long(100, True), long(None, False)])
def test_a_silent_cut_loses_one_direction_and_keeps_the_carrier(bw, qos):
    with Lab(line(bw=bw), qos=qos) as lab:
        join(lab, "h1", "s1", "s2", "h2")
        shapers = local_shapers()
        with lab.stream("h1", "h2") as there, lab.stream("h2", "h1") as back:
            lab.silence("s1", "s2", both=False)
            back.wait_for(100)
            assert port_state(lab, "s1", "s2") == port_state(lab, "s2", "s1") == "LIVE"
            assert local_shapers() == shapers
            lab.restore("s1", "s2")
            there.wait_for(20)
        assert back.stop().lost == 0
        assert there.stop().lost >= 50
        assert there.stop().longest_gap >= 0.05


@needs_lab
def test_a_trace_follows_the_rules_and_their_labels():
    def rule(switch, match, actions, toward):
        output = f"output:{lab.port(switch, toward).number}"
        lab.ofctl("add-flow", switch, f"{match},actions={actions}{output}")

    label = "02:00:00:00:00:77"
    with Lab(three_paths()) as lab:
        join(lab, "h1", "s1", "s2", "h2")
        rule("s1", "priority=40000,udp,tp_dst=7", f"mod_dl_dst:{label},", "s3")
        assert lab.trace("h1", "h2") == ["s1", "s2"]
        with pytest.raises(LabError, match="s3 sends the packet out of 0 ports"):
            lab.trace("h1", "h2", port=7)
        rule("s3", f"dl_dst={label}", "", "s2")
        rule("s2", f"dl_dst={label}", "", "h2")
        with pytest.raises(LabError, match=f"to h2, addressed to {label}"):
            lab.trace("h1", "h2", port=7)
        rule("s2", f"dl_dst={label}", f"mod_dl_dst:{lab.hosts['h2'].mac},", "h2")
        assert lab.trace("h1", "h2", port=7) == ["s1", "s3", "s2"]
        with pytest.raises(LabError, match=r"for h4 goes by .* to h2"):
            lab.trace("h1", "h4")


@needs_lab
def test_cuts_moves_and_raw_frames_reach_the_switches():
    with Lab(line()) as lab:
        join(lab, "h1", "s1", "s2", "h2")
        assert {("h1", "h2"), ("h1", "h3")} & set(lab.pingall(timeout=0.3)) == {("h1", "h3")}
        lab.cut("s1", "s2")
        wait_until(lambda: port_state(lab, "s2", "s1") == "LINK_DOWN", "carrier loss")
        assert lab.ping("h1", "h2", timeout=0.1) == 0
        lab.restore("s1", "s2")
        wait_until(lambda: lab.ping("h1", "h2", timeout=0.2), "the link to return")

        lab.move_host("h1", "s2")
        join(lab, "h1", "s2", "h2")
        assert lab.ping("h1", "h2", 3, ipv6=True) == 3
        frame = b"\xff" * 6 + bytes(6) + b"\x88\xb5" + b"x" * 50
        with lab.hosts["h2"].open_socket(socket.AF_PACKET, socket.SOCK_RAW) as receiver:
            receiver.bind(("h2-eth0", 0x88B5))
            receiver.settimeout(5)
            lab.hosts["h1"].send(frame)
            assert receiver.recv(100) == frame


@needs_lab
@pytest.mark.parametrize("words_per_call", [1, long(openvswitch.WORDS_PER_CALL)])
def test_patch_ports_carry_count_and_can_be_cut(monkeypatch, words_per_call):
    monkeypatch.setattr(openvswitch, "WORDS_PER_CALL", words_per_call)  # as a large network needs
    with Lab(fat_tree(4, bw=None, hosts=2), patch=True) as lab:
        path = ["s1", "s9", "s17", "s13", "s5"]
        assert [name for name in interfaces() if "-eth" in name] == ["s1-eth1", "s5-eth1"]
        join(lab, "h1", *path, "h2")
        with lab.watch() as traffic, lab.stream("h1", "h2", size=1000) as stream:
            stream.wait_for(50)
        assert traffic.path("h1", "h2") == path
        lab.cut("s9", "s17")
        wait_until(lambda: not lab.ping("h1", "h2", timeout=0.1), "the cut")
        lab.restore("s9", "s17")
        join(lab, "h1", *path, "h2")


@needs_lab
@pytest.mark.long
def test_rules_outlive_controllers_and_disconnection_but_not_a_reboot():
    with Lab(from_links([("s1", "s10", 10)], {})) as lab:
        lab.ofctl("add-meter", "s10", "meter=7,kbps,band=type=drop,rate=100")
        lab.ofctl("add-group", "s10", "group_id=3,type=all,bucket=output:1")
        lab.ofctl("add-flow", "s10", "udp,actions=meter:7,group:3")
        controller = lab.start_controller(**STOCK_APP)

        def connected(*dpids):
            wait_until(lambda: set(controller.get("/stats/switches")) == set(dpids), f"{dpids}")

        connected(1, 10)
        controller.freeze()
        with pytest.raises(requests.Timeout):
            controller.call("GET", "/stats/switches", timeout=0.1)
        controller.thaw()
        lab.disconnect("s10")
        connected(1)
        controller.restart()
        lab.reconnect("s10")
        connected(1, 10)
        assert controller.log().count("instantiating app ryu.app.ofctl_rest") == 2
        assert lab.rules("s10") == ["udp actions=meter:7,group:3"]
        assert lab.meters("s10") == ["meter=7 kbps bands= type=drop rate=100"]
        assert lab.groups("s10") == ["group_id=3,type=all,bucket=actions=output:1"]

        lab.reboot("s10")
        assert lab.rules("s10") + lab.meters("s10") + lab.groups("s10") == []
        assert sorted(local_shapers().values()) == [10_000_000] * 2
        connected(1, 10)


@needs_lab
def test_a_controller_that_dies_on_start_shows_its_log():
    with pytest.raises(LabError, match="no such setting"), Lab(from_links([], {"h1": "s1"})) as lab:
        lab.start_controller([sys.executable, "-c", "raise SystemExit('no such setting')"])


@needs_lab
def test_the_kernel_datapath_without_its_module_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(openvswitch, "_MODULE", tmp_path / "absent")
    with pytest.raises(LabError, match="modprobe openvswitch"), Lab(line(), kernel=True):
        pass
