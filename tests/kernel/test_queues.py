"""Queues beneath netem and in Open vSwitch's own QoS, and ``set_queue`` on the last hop."""

import socket

import pytest

from controller.queues import setup
from tests.kernel.shapers import DELAY, NETEM, WITH_QUEUES, shape
from tests.queues.ports import everything, here, sent_first, tc, through_ovsdb
from tests.queues.sharing import best_effort_tcp, flow_beside_flood, reserve, wait_for_link

pytestmark = pytest.mark.lab
M = 10**6
CAPACITY = 10 * M


@pytest.mark.parametrize("shaper", WITH_QUEUES)
def test_best_effort_tcp_gets_all_that_a_flow_does_not_use(lab, shaper):
    reserve(lab, "5M")
    idle = best_effort_tcp(lab, 1)
    with lab.stream("h1", "h2", "5M") as stream:
        busy = best_effort_tcp(lab, 1)
    print(f"Of 10 Mbit/s, TCP got {idle / M:.2f} beside an idle flow, and then {busy / M:.2f}")
    assert idle >= 0.95 * CAPACITY
    assert busy >= 0.9 * 5 * M
    assert_is_served_first(stream.stop(), shaper)


@pytest.mark.parametrize("shaper", [*WITH_QUEUES, "short netem", "hfsc"])
def test_a_flow_holds_beside_a_flood(lab, shaper):
    reserve(lab, "5M")
    assert_is_served_first(flow_beside_flood(lab, CAPACITY, "5M", rounds=4), shaper)


def assert_is_served_first(delivery, shaper):
    wait = delivery.delay - (DELAY if shaper in NETEM else 0)
    print(f"The flow lost {delivery.lost} of {delivery.sent}, and waited {wait * 1000:.2f} ms")
    assert delivery.lost == 0
    assert 0 < wait < 0.004  # which is 2 ms at 20 Mbit/s


@pytest.mark.parametrize("shaper", WITH_QUEUES)
def test_the_last_hop_lends_too_and_takes_no_socket_priority_for_a_flows(lab, controller, shaper):
    last = lab.port("s2", "h2").name
    assert here(last).queue.by_set_queue
    assert through_ovsdb(last).queue == (here(last).queue if shaper == "qos" else None)
    controller.request_flow("h4", "h2", "900M", match={"proto": "udp", "dst_port": 5}).expect(201)
    before = sent_first(last)
    with lab.stream("h4", "h2", port=5) as stream:
        stream.wait_for(200)
    assert sent_first(last) - before >= 200
    before = sent_first(last)
    with lab.hosts["h4"].open_socket() as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 0xB8)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 0x10008)
        for _ in range(200):
            sender.sendto(b"", (lab.hosts["h2"].ip, 9))
    assert sent_first(last) - before < 20  # discovery's probes
    [h2] = [x for x in controller.topology()["hosts"] if x["mac"] == lab.hosts["h2"].mac]
    assert h2["isolation"] == "queue"


@pytest.mark.parametrize("shaper", ["meters"])
def test_netem_keeps_its_settings_and_gets_its_limit_back(lab, shaper):
    port = lab.port("s1", "s2").name
    netem = "netem limit 77 delay 12.345ms 1ms 25% loss 0.001%"
    tc(port, "qdisc del dev DEV parent 5:1", f"qdisc add dev DEV parent 5:1 handle 10: {netem}")
    try:
        before = everything(lab)
        setup.set_up([port])
        assert here(port).queue.rate == here(port).sends == CAPACITY
        assert any("limit 1000077 delay 12.3ms  1ms 25% loss 0.001" in x for x in everything(lab))
        setup.undo([port])
        assert everything(lab) == before
        setup.set_up([port])
        tc(port, "qdisc change dev DEV handle 10: netem delay 1ms")  # whose limit a flood can fill
        assert here(port).queue is None
    finally:
        shape(lab, shaper)


@pytest.mark.parametrize("shaper", ["qos"])
def test_a_qos_made_by_hand_counts_if_queue_7_goes_first(lab, shaper):
    port = lab.port("s1", "s2").name
    setup.undo([port])
    try:
        for queue, priority in ((0, 1), (7, 0)):
            create = ("--", "--id=@q", "create", "Queue", f"other_config:priority={priority}")
            lab.vsctl(*create, "--", "set", "QoS", port, f"queues:{queue}=@q")
        assert here(port).queue == through_ovsdb(port).queue == (CAPACITY, False, True, 0)
        wait_for_link(lab, CAPACITY, "queue")
        lab.vsctl("remove", "QoS", port, "queues", 0)
        assert here(port).queue is through_ovsdb(port).queue is None
    finally:
        lab.vsctl("clear", "QoS", port, "queues")
        setup.set_up([port])
