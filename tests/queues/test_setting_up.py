"""``fitroute queues setup`` on real ports, and what a controller then finds there."""

import itertools
import os
import socket

import pytest
from mininet.topo import Topo

from controller.model.queues import FLOW_LABELS, PROBE_ADDRESSES, STEERED_LABELS
from controller.queues import switch
from mininet_scenarios import Lab
from tests.cli.conftest import fitroute  # noqa: F401
from tests.queues.ports import everything, here, sent_first, shape_as_mininet, tc, through_ovsdb

pytestmark = pytest.mark.lab
M = 10**6
A, B, C = "s1-eth1", "s1-eth2", "s2-eth1"
HTB = [
    "qdisc add dev DEV root handle 1: htb default 1",
    "class add dev DEV parent 1: classid 1:1 htb rate 20mbit",
]


@pytest.fixture(scope="module")
def running():
    network = Topo()
    for _ in range(2):
        network.addLink(network.addSwitch("s1"), network.addSwitch("s2"))
    with Lab(network) as lab:
        yield lab


@pytest.fixture
def lab(running):
    """Two switches whose ports have no shaper."""
    yield running
    words = ["--", "--all", "destroy", "QoS", "--", "--all", "destroy", "Queue"]
    for n, port in enumerate(running.wiring.links):
        words += ["--", f"--id=@{n}", "create", "QoS", "type=linux-noop"]
        words += ["--", "set", "Port", port.name, f"qos=@{n}"]
    running.vsctl(*words)
    for port in running.wiring.links:
        tc(port.name, "qdisc replace dev DEV root handle 99: pfifo", "qdisc del dev DEV root")


@pytest.fixture
def setup(fitroute):  # noqa: F811
    return lambda line="", status=0: fitroute(f"queues setup {line}", status=status)


def give_qos(lab, ports, *queues):
    """One QoS of 20 Mbit/s for all these ports. A queue is its number and its settings."""
    words, column = [], []
    for number, *settings in queues:
        words += ["--", f"--id=@q{number}", "create", "Queue"]
        words += [f"other_config:{each}" for each in settings]
        column.append(f"queues:{number}=@q{number}")
    words += ["--", "--id=@qos", "create", "QoS", "type=linux-htb", *column]
    words += [f"other_config:max-rate={20 * M}"]
    lab.vsctl(*words, *(x for port in ports for x in ("--", "set", "Port", port, "qos=@qos")))


SHAPERS = {
    "Mininet's HTB": lambda lab: shape_as_mininet(A, 20),
    "Mininet's TBF": lambda lab: shape_as_mininet(A, 20, use_tbf=True),
    "an HTB 1: with a fifo": lambda lab: tc(
        A, *HTB, "qdisc add dev DEV parent 1:1 handle 7: pfifo limit 77"
    ),
    "a QoS": lambda lab: give_qos(lab, [A]),
    "a shared QoS with a queue 0": lambda lab: give_qos(lab, [A, B], (0, "min-rate=9000000")),
}


@pytest.mark.parametrize("shaper", SHAPERS)
def test_queues_go_beneath_a_shaper_and_are_undone_exactly(lab, setup, shaper):
    SHAPERS[shaper](lab)
    before = everything(lab)
    assert here(A).queue is None
    assert setup(A).lines[1] == f"s1 {A} 20 Mbit/s"
    found, once = here(A), everything(lab)
    assert (found.sends, found.queue[:3]) == (20 * M, (20 * M, True, False))
    assert through_ovsdb(A).queue == (found.queue if "QoS" in shaper else None)
    setup()
    assert everything(lab) == once
    assert setup("--undo").out.startswith("Took the queues from")
    assert everything(lab) == before
    assert here(A).queue is through_ovsdb(A).queue is None
    assert setup("--undo").out == "Took the queues from 0 ports.\n"
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.sendto(bytes(60), (A, 0))  # which fails if a shaper is left without any fifo


@pytest.mark.parametrize("had_qos", [False, True])
def test_a_port_without_a_shaper_takes_a_rate(lab, setup, had_qos):
    if not had_qos:
        lab.vsctl("clear", "Port", C, "qos")
    before = everything(lab)
    assert "it has no shaper). Give a --rate." in setup(status=1).err
    for rate in (30, 3):
        assert len(setup(f"s2 --rate {rate}M --json").json["ports"]) == 2
        assert here(C).queue == through_ovsdb(C).queue
        assert here(C).sends == here(C).queue.rate == rate * M
    assert here(A).sends == 0
    setup("--undo")
    assert everything(lab) == before


def test_a_port_that_is_someone_elses_business_is_left_alone_with_the_reason(lab, setup):
    give_qos(lab, [A], (1, "max-rate=5000000"))
    tc(B, *HTB, "class add dev DEV parent 1: classid 1:2 htb rate 5mbit")
    before = everything(lab)
    said = setup("s1", status=1).err
    assert f"{A}: its QoS has queues of its own; {B}: it has a qdisc of its own, htb" in said
    assert everything(lab) == before


@pytest.mark.parametrize("failing_call", [1, 2])
def test_a_failure_half_way_leaves_every_port_as_it_was(lab, setup, monkeypatch, failing_call):
    SHAPERS["an HTB 1: with a fifo"](lab)
    shape_as_mininet(B, 5, use_tbf=True)
    give_qos(lab, [C])
    before, calls = everything(lab), itertools.count(1)

    def without_bpf(*command, stdin=""):
        if command[0] == "tc" and next(calls) == failing_call:
            head, _, tail = stdin.rpartition(" bpf ")
            stdin = f"{head} absent {tail}"
        return really_run(*command, stdin=stdin)

    really_run = switch.run
    monkeypatch.setattr(switch, "run", without_bpf)
    said = setup("--rate 1M", status=6).err
    assert 'Unknown filter "absent"' in said
    assert said.endswith("Nothing has changed.\n")
    assert everything(lab) == before


def test_mistakes_are_explained_and_change_nothing(lab, setup, monkeypatch, tmp_path):
    shape_as_mininet(A, 20)
    before = everything(lab)
    assert "called s9" in setup("s1 s9", status=3).err
    assert "--rate" in setup("--rate fast", status=2).err
    assert "from 250 kbit/s to 10 Gbit/s" in setup("--rate 20", status=2).err
    with monkeypatch.context() as patch:
        patch.setenv("OVS_RUNDIR", str(tmp_path))
        assert "Open vSwitch does not answer" in setup(status=4).err
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: 1000)
        assert "with sudo" in setup(status=5).err
    assert everything(lab) == before


@pytest.mark.parametrize("shaper", ["Mininet's HTB", "a QoS"])
def test_only_labels_and_probes_get_into_the_flows_class(lab, setup, shaper):
    SHAPERS[shaper](lab)
    setup()
    label, host = f"{FLOW_LABELS}:12:34:56:78", "02:00:00:00:00:01"
    first = [label, *PROBE_ADDRESSES]
    others = [host, f"{STEERED_LABELS}:12:34:56:78", "03:66:69:74:00:ff", "ff:ff:ff:ff:ff:ff"]
    others += [f"02:00:00:00:{FLOW_LABELS}", "03:66:69:75:00:01"]
    expedited = "0800 45b8"
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 6)
        for dst, tags in itertools.product(first + others, ["", "8100e001", "88a8e001 8100e002"]):
            frame = bytes.fromhex(f"{dst}{label}{tags}{expedited}".replace(":", ""))
            before = sent_first(A)
            raw.sendto(frame.ljust(64, b"\0"), (A, 0))
            assert sent_first(A) - before == (dst in first), (dst, tags)


SPOILED = {
    "no classifier": "filter del dev DEV parent 1:",
    "another way in": "filter add dev DEV parent 1: prio 1 u32 match u8 1 1 classid 1:8",
    "flows not first": "class change dev DEV classid 1:8 htb rate 8bit ceil 1gbit prio 1",
    "no borrowing": "class change dev DEV classid 1:1 htb rate 200kbit prio 1",
    "a rival": "class add dev DEV parent 1:f17e classid 1:9 htb rate 5mbit prio 3",
    "a rival above": "class add dev DEV parent 5: classid 5:2 htb rate 5mbit",
    "a slower link": "class change dev DEV classid 5:1 htb rate 1mbit",
}


def test_queues_that_no_longer_put_flows_first_do_not_count(lab, setup):
    for name, line in SPOILED.items():
        shape_as_mininet(A, 20)
        setup()
        tc(A, line)
        assert here(A).queue is None, name
        if name == "a slower link":
            setup()
            assert here(A).queue.rate == M
        tc(A, "qdisc del dev DEV root")


def test_a_qos_made_by_hand_does_not_count_on_the_userspace_datapath(lab):
    give_qos(lab, [A], (0, "priority=1"), (7, "priority=0"))
    assert here(A)[::3] == through_ovsdb(A)[::3] == (20 * M, None)


def test_queues_do_not_count_once_the_switch_has_lost_its_large_send_buffer(
    lab, setup, monkeypatch
):
    shape_as_mininet(A, 20)
    setup()
    with monkeypatch.context() as patch:
        patch.setattr(switch, "SEND_BUFFER", 100_000)
        switch.widen_buffers("s1", 1)
    assert here(A).queue is None
    setup()
    assert here(A).queue
