"""Capacities read from the kernel's shapers and from OVSDB."""

import json
import random
import socket
import struct
import sys
import threading
from collections import Counter
from contextlib import nullcontext

import pytest
from mininet.link import TCIntf

from controller.runtime import ovsdb, shapers
from controller.runtime.interfaces import local_interfaces
from controller.runtime.ovsdb import remote_interfaces
from mininet_scenarios import Lab, from_links
from mininet_scenarios.lab.commands import run
from tests.faults.watching import eventually

PORT = ("shaped0", "02:ab:00:00:00:01")


def shaped(interfaces):
    return {key: each.sends for key, each in interfaces.items() if each.sends}


def local_shapers():
    return shaped(local_interfaces())


@pytest.fixture
def tc():
    run("ip", "link", "add", PORT[0], "address", PORT[1], "up", "type", "veth")
    yield lambda *lines: run("tc", "-batch", "-", stdin="\n".join(lines) % {"dev": PORT[0]} + "\n")
    run("ip", "link", "del", PORT[0])


@pytest.mark.lab
@pytest.mark.parametrize("use_tbf", [False, True])
@pytest.mark.parametrize("bw", [0.5, 10, 1000])
def test_mininets_own_shapers_are_read(tc, bw, use_tbf):
    interface = TCIntf.__new__(TCIntf)
    commands, _ = interface.bwCmds(bw=bw, use_tbf=use_tbf)
    tc(*(command % ("", PORT[0]) for command in commands))
    assert local_shapers() == {PORT: bw * 1e6}


@pytest.mark.lab
@pytest.mark.parametrize("gigabits", [5, 40, 400])
def test_rates_beyond_32_bits_are_exact(tc, gigabits):
    tc(f"qdisc add dev %(dev)s root tbf rate {gigabits}gbit burst 1m limit 1m")
    assert local_shapers() == {PORT: gigabits * 10**9}
    tc(
        "qdisc replace dev %(dev)s root handle 1: htb",
        f"class add dev %(dev)s parent 1: classid 1:1 htb rate 1mbit ceil {gigabits}gbit",
    )
    assert local_shapers() == {PORT: gigabits * 10**9}


@pytest.mark.lab
def test_without_a_default_class_the_top_class_counts(tc):
    assert local_shapers() == {}
    tc("qdisc add dev %(dev)s root handle 1: htb")
    assert local_shapers() == {}
    tc(
        "class add dev %(dev)s parent 1: classid 1:1 htb rate 20mbit",
        "class add dev %(dev)s parent 1:1 classid 1:2 htb rate 1mbit ceil 90mbit",
        "qdisc add dev %(dev)s parent 1:2 tbf rate 3mbit burst 15k limit 15k",
    )
    assert local_shapers() == {PORT: 20_000_000}


def attribute(kind, value):
    return struct.pack("=HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def message(kind, handle, parent, options):
    """Many kernels lack what the tests with these need, so they are laid out from the headers."""
    head = struct.pack("=4xiII4x", 1, handle, parent)
    return head + attribute(1, kind.encode() + b"\0") + attribute(2, options)


@pytest.fixture
def read(monkeypatch):
    def read(qdiscs, others=()):
        answers = {shapers._GET_QDISC: qdiscs}
        monkeypatch.setattr(shapers, "dump", lambda _, kind, __: answers.get(kind, others))
        return shapers.Shapers(None)

    return read


def test_an_hfsc_class_is_read_by_its_upper_limit(read):
    def curve(kind, bytes_per_second):
        return attribute(kind, struct.pack("=III", 0, 0, bytes_per_second))

    classes = [
        message("hfsc", 0x1_0000, shapers.ROOT, b""),
        message("hfsc", 0x1_FFFE, 0x1_0000, curve(2, 1000) + curve(3, 5000)),
        message("hfsc", 0x1_0001, 0x1_FFFE, curve(3, 2000)),
        message("hfsc", 0x1_0002, 0x1_FFFE, curve(2, 1000)),
    ]
    for default, rate in [(1, 2000), (2, 5000), (0, 5000)]:
        root = message("hfsc", 0x1_0000, shapers.ROOT, struct.pack("=H", default))
        assert read([root], classes).egress(1) == 8 * rate


def test_netems_rate_counts_and_so_does_a_shaper_under_netem_or_in_our_band_of_prio(read):
    def netem(rate):
        options = bytes(24) + attribute(6, struct.pack("=I12x", rate))
        return message("netem", 0x1_0000, shapers.ROOT, options)

    def tbf(band, rate):
        options = attribute(1, struct.pack("=8xI24x", rate))
        return message("tbf", (1 + band) << 16, 0x1_0000 | band, options)

    prio = message("prio", 0x1_0000, shapers.ROOT, struct.pack("=iB15x", 3, 1))
    for qdiscs, rate in [
        ([netem(0)], 0),
        ([netem(500)], 500),
        ([netem(500), tbf(1, 300)], 300),
        ([prio, tbf(2, 700), tbf(3, 100)], 700),
    ]:
        assert read(qdiscs).egress(1) == 8 * rate


def test_an_ingress_policer_counts_only_if_it_matches_every_frame(read):
    def police(rate):
        return attribute(1, struct.pack("=28xI24x", rate))

    def u32(mask, rate):
        selector = attribute(5, bytes(16) + struct.pack("=I12x", mask))
        return message("u32", 1, 0, selector + attribute(6, police(rate)))

    def basic(matches, rate):
        tree = attribute(2, attribute(1, struct.pack("=HH", matches, 0)))
        return message("basic", 1, 0, tree + attribute(4, police(rate)))

    action = attribute(1, attribute(1, b"police\0") + attribute(2, police(900)))
    matchall = message("matchall", 1, 0, attribute(2, action))
    ingress = [message("ingress", 0xFFFF_0000, shapers._INGRESS, b"")]
    for filters, rate in [
        ([matchall], 900),
        ([u32(0, 400), u32(255, 100)], 400),
        ([basic(0, 300), basic(1, 100)], 300),
    ]:
        assert read(ingress, filters).ingress(1) == 8 * rate


@pytest.mark.lab
def test_the_lowest_limit_on_the_default_classs_way_counts(tc):
    tc(
        "qdisc add dev %(dev)s root handle 1: htb default 12",
        "class add dev %(dev)s parent 1: classid 1:1 htb rate 50mbit",
        "class add dev %(dev)s parent 1: classid 1:2 htb rate 900mbit",
        "class add dev %(dev)s parent 1:1 classid 1:11 htb rate 1mbit",
        "class add dev %(dev)s parent 1:1 classid 1:12 htb rate 1mbit ceil 90mbit",
    )
    assert local_shapers() == {PORT: 50_000_000}
    tc("class change dev %(dev)s parent 1:1 classid 1:12 htb rate 1mbit ceil 30mbit")
    assert local_shapers() == {PORT: 30_000_000}
    tc("qdisc add dev %(dev)s parent 1:12 handle 2: tbf rate 20mbit burst 15k limit 15k")
    assert local_shapers() == {PORT: 20_000_000}
    tc(
        "qdisc add dev %(dev)s parent 2:1 handle 3: htb default 1",
        "class add dev %(dev)s parent 3: classid 3:1 htb rate 8mbit",
    )
    assert local_shapers() == {PORT: 8_000_000}


@pytest.mark.lab
def test_both_readers_give_the_rate_of_queue_0():
    def rates():
        readings = local_shapers(), shaped(remote_interfaces("unix:/run/openvswitch/db.sock"))
        return [rate for each in readings for (name, _), rate in each.items() if name == "s1-eth1"]

    with Lab(from_links([("s1", "s2", 100)], {}), qos=True, queues=False) as lab:
        for queue, limit, expected in [(1, 5, 100), (0, 10, 10), (0, 400, 100), (0, 20, 20)]:
            create = ("--", "--id=@q", "create", "Queue", f"other_config:max-rate={limit}000000")
            lab.vsctl(*create, "--", "set", "QoS", "s1-eth1", f"queues:{queue}=@q")
            eventually(rates, [expected * 10**6] * 2)
        lab.vsctl("remove", "QoS", "s1-eth1", "other_config", "max-rate")
        eventually(rates, [20 * 10**6] * 2)


@pytest.mark.lab
def test_both_readers_agree_under_eventlet_without_root_and_follow_a_change():
    script = """
import json, os
import eventlet; eventlet.monkey_patch(thread=False)
from controller.runtime.ovsdb import remote_interfaces
from controller.runtime.interfaces import local_interfaces
remote_interfaces("tcp:127.0.0.1:6640")  # finish importing while the files can be read
os.setuid(65534)
readings = local_interfaces(), remote_interfaces("tcp:127.0.0.1:6640")
print(json.dumps([sorted((k, x.sends) for k, x in each.items() if x.sends) for each in readings]))
"""
    network = from_links([("s1", "s2", 10), ("s1", "s2", None), ("s2", "s3", 5000)], {})
    with Lab(network, qos=True, ovsdb="ptcp:6640:127.0.0.1") as lab:
        lab.reshape("s1", "s2", "25M", both=False)
        local, remote = json.loads(run(sys.executable, "-c", script))
        assert local == remote
        assert {name: rate for (name, _), rate in remote} == {
            "s1-eth1": 25_000_000,
            "s2-eth1": 10_000_000,
            "s2-eth3": 5_000_000_000,
            "s3-eth1": 5_000_000_000,
        }
        assert shaped(remote_interfaces("unix:/run/openvswitch/db.sock")) == local_shapers()
        lab.vsctl("set", "Interface", "s1-eth2", "ingress_policing_rate=3000", "mtu_request=1400")
        for_port = {name: x for (name, _), x in remote_interfaces("tcp:127.0.0.1:6640").items()}
        assert for_port["s1-eth2"] == (None, 3_000_000, 1400, None, 0)
        assert all(
            f"{name}): addr:{mac}" in lab.ofctl("show", name[:2]) for (name, mac), _ in local
        )


@pytest.mark.parametrize("address", ["", "tcp:127.0.0.1", "tcp:127.0.0.1:x", "ssl:x:1", "unix:"])
def test_a_malformed_address_says_how_to_write_one(address):
    with pytest.raises(OSError, match="tcp:HOST:PORT or unix:PATH"):
        remote_interfaces(address)


def test_an_absent_server_is_named(tmp_path):
    with pytest.raises(OSError, match=r"OVSDB at unix:.*absent: No such file"):
        remote_interfaces(f"unix:{tmp_path}/absent")


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (None, "timed out"),
        (b'{"id": 0, "result": [{}', "closed the connection"),
        (b"HTTP/1.1 400 Bad Request\r\n", "not OVSDB's"),
        (b'{"id": 0, "error": null, "result": [1]}', "not OVSDB's"),
        (b'{"id": 0, "result": ["\xff"]}', "not OVSDB's"),
        (b'{"id": 0, "result": [' + b" " * 9000, "its answer is over"),
        (b'{"id": 0, "error": "unknown database"}', "unknown database"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_server_that_misbehaves_gives_a_clear_error(monkeypatch, answer, complaint):
    def serve():
        with listener.accept()[0] as client:
            number = b'"id": %d' % json.loads(client.recv(65536))["id"]
            client.sendall(answer.replace(b'"id": 0', number)) if answer else client.recv(1)

    monkeypatch.setattr(ovsdb, "_LARGEST_ANSWER", 9000)
    if answer is None:
        monkeypatch.setattr(ovsdb, "_TIMEOUT", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = threading.Thread(target=serve, daemon=True)
        server.start()
        with pytest.raises(OSError, match=complaint):
            remote_interfaces(f"tcp:127.0.0.1:{listener.getsockname()[1]}")
        server.join()


def test_other_green_threads_run_while_a_long_answer_is_parsed():
    script = """
import eventlet; eventlet.monkey_patch()
import json
from controller.runtime.ovsdb import remote_interfaces
listener, turns = eventlet.listen(("127.0.0.1", 0)), []

def serve():
    client, _ = listener.accept()
    tables = [{"rows": [], "padding": "é" * 5000}] * 5
    answer = {"id": json.loads(client.recv(65536))["id"], "error": None, "result": tables}
    client.sendall(json.dumps(answer, ensure_ascii=False).encode())
    while True:
        turns.append(eventlet.sleep(0))

eventlet.spawn(serve)
print(remote_interfaces(f"tcp:localhost:{listener.getsockname()[1]}"), len(turns))
"""
    found, turns = run(sys.executable, "-W", "ignore", "-c", script).split()
    assert found == "{}"
    assert int(turns) >= 8  # one for each 4 kB


def test_a_fuzzed_answer_gives_shapers_or_a_clear_error(monkeypatch):
    rng, seen = random.Random(0), Counter()
    limit = ["map", [["max-rate", "10"]]]
    qos = {"_uuid": ["uuid", "a"], "type": "linux-htb", "other_config": limit}
    others = {"mtu": 1500, "ingress_policing_rate": 0, "ifindex": 4}
    notes = ["map", [["fitroute-classified", "4"], ["fitroute-bytes", "99"]]]
    tables = [
        [qos | {"queues": ["map", [[0, ["uuid", "b"]], [7, ["uuid", "b"]]]]}],
        [{"_uuid": ["uuid", "b"], "other_config": limit, "external_ids": notes}],
        [{"datapath_type": "", "ports": ["uuid", "d"]}],
        [{"_uuid": ["uuid", "d"], "qos": ["uuid", "a"], "interfaces": ["set", [["uuid", "c"]]]}],
        [{"_uuid": ["uuid", "c"], "name": "eth0", "mac_in_use": PORT[1]} | others],
    ]

    def damaged(value):
        if rng.random() < 0.02:
            return rng.choice([None, True, -1, 1.5, "", "set", "9" * 5000, [], [[]], {}])
        if isinstance(value, dict):
            return {key: damaged(each) for key, each in value.items()}
        return list(map(damaged, value)) if isinstance(value, list) else value

    monkeypatch.setattr(ovsdb, "_connect", nullcontext)
    monkeypatch.setattr(ovsdb, "_select", lambda *_: damaged(tables))
    for _ in range(3000):
        try:
            found = remote_interfaces("tcp:127.0.0.1:1")
        except OSError as error:
            seen[str(error)] += 1
        else:
            for (name, _), (sends, receives, mtu, *_) in found.items():
                assert isinstance(name, str)
                assert (sends or 10, receives, mtu or 1500) == (10, None, 1500)
            seen[len(found)] += 1
    assert {*seen} == {0, 1, "cannot read OVSDB at tcp:127.0.0.1:1: its answer is not OVSDB's"}
