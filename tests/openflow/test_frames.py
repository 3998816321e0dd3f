"""Our probes are standard LLDP, and no frame can crash or hang the handlers that read them."""

import random
import struct
from types import SimpleNamespace

import pytest

from controller.discovery import lldp
from controller.engine import inbox
from controller.engine.engine import Engine
from controller.model.elements import Port, Switch
from controller.model.events import Events
from controller.openflow import frames, framework
from controller.openflow.framework import ofp, packet
from controller.rules.layout import COOKIE, FLOWS, PORTS
from controller.runtime.clock import now
from controller.runtime.loop import Inbox
from controller.runtime.scheduler import Scheduler
from controller.runtime.switchboard import Switchboard
from controller.settings import Settings
from tests.discovery.bench import port_state

MAC = "00:00:00:00:00:01"
PROBE = lldp.Probe(Port(0xFEDCBA9876543210, 0xFF00), 1_800_000_000.25)


def test_the_frameworks_parser_reads_our_probe_as_standard_lldp():
    standard, signer = framework.load("lib.packet.lldp"), lldp.Signer()
    frame = signer.write(PROBE, MAC)
    header, body = packet.Packet(frame)
    assert (header.src, header.dst) == (MAC, lldp.FRESH)
    chassis, port, time_to_live, ours, end = body.tlvs
    assert (chassis.chassis_id, port.port_id) == (b"dpid:fedcba9876543210", b"0000ff00")
    assert time_to_live.ttl == 120
    assert (type(ours), type(end)) == (standard.OrganizationallySpecific, standard.End)
    assert signer.read(frame) == signer.read(frame + bytes(4)) == PROBE


def test_a_probe_that_is_altered_cut_short_or_signed_by_another_is_refused():
    signer = lldp.Signer()
    frame = signer.write(PROBE, MAC)
    for bit in range(8 * 6, 8 * (len(frame) - 2)):  # all but the destination and the end mark
        altered = bytearray(frame)
        altered[bit // 8] ^= 1 << bit % 8
        assert signer.read(bytes(altered)) in ("forged", "foreign")
    assert {signer.read(frame[:size]) for size in range(len(frame))} <= {"truncated", "foreign"}
    assert lldp.Signer().read(frame) == "forged"


@pytest.mark.parametrize("tags", ["", "8100000a", "88a8000a81000014"])
def test_lldp_is_not_taken_for_a_hosts_frame_whatever_its_tags(tags):
    assert lldp.is_lldp(bytes(12) + bytes.fromhex(f"{tags}88cc") + bytes(46))
    assert not lldp.is_lldp(bytes(12) + bytes.fromhex(f"{tags}88b5") + bytes(46))


def ethernet(kind, payload):
    return b"\xff" * 6 + bytes.fromhex(MAC.replace(":", "")) + kind.to_bytes(2) + payload


def over_ipv4(protocol, payload):
    header = struct.pack("!BxH4xBB2x4B4B", 0x45, 20 + len(payload), 64, protocol, *[10] * 8)
    return ethernet(0x0800, header + payload)


def over_tcp(port, payload):
    return over_ipv4(6, struct.pack("!HH8xB7x", 40000, port, 0x50) + payload)


def over_icmpv6(kind, payload):
    source, message = bytes.fromhex("fd" + "00" * 14 + "01"), bytes([kind, 0, 0, 0]) + payload
    return ethernet(
        0x86DD, struct.pack("!IHBB", 6 << 28, len(message), 58, 255) + source * 2 + message
    )


ARP = bytes.fromhex("0001 0800 06 04 0001 000000000001 0a000001 000000000000 0a000002")
TARGET, OPTION = bytes(4) + bytes.fromhex("fd" + "00" * 14 + "02"), bytes([1, 1]) + bytes(6)
SAMPLES = {
    "ARP": (ethernet(0x0806, ARP), "10.0.0.1"),
    "tagged ARP": (ethernet(0x88A8, b"\0\1\x81\0\0\2\x08\x06" + ARP), "10.0.0.1"),
    "router solicitation": (over_icmpv6(133, bytes(4) + OPTION), "fd00::1"),
    "router advertisement": (over_icmpv6(134, bytes(12) + OPTION), "fd00::1"),
    "solicitation": (over_icmpv6(135, TARGET + OPTION), "fd00::1"),
    "advertisement": (over_icmpv6(136, TARGET + OPTION), "fd00::2"),
    "IGMP report": (over_ipv4(2, bytes.fromhex("22000000 00000001 04000000 ef010101")), None),
    "MLD report": (over_icmpv6(143, b"\0\0\0\1\4\0\0\0\xff\5" + bytes(14)), None),
    "ping": (over_icmpv6(128, bytes(12)), None),
    "DHCP": (over_ipv4(17, struct.pack("!4H", 68, 67, 308, 0) + b"\1\1\6" + bytes(297)), None),
    # The framework's parser never returns from a hello with an element of length 0.
    "damaged OpenFlow": (over_tcp(6653, struct.pack("!BBHIHH", 4, 0, 12, 0, 9, 0)), None),
    "damaged BGP": (over_tcp(179, b"\xff" * 16 + b"\0\0\1"), None),
}


@pytest.mark.timeout(30)
@pytest.mark.parametrize(("data", "claims"), SAMPLES.values(), ids=SAMPLES)
def test_addresses_are_read_from_arp_and_neighbour_discovery_alone(data, claims):
    frame = frames.read(data)
    vlan = int(data[12:14] == b"\x88\xa8")
    assert (frame.src, frame.claims) == (MAC, claims and (claims, vlan))


def mutated(rng, frame):
    data = bytearray(frame)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        new = rng.choice([b"", b"\0", b"\0\0", b"\xff", rng.randbytes(rng.randint(1, 8))])
        data[at : rng.choice([at + len(new)] * 6 + [at, len(data)])] = new
    return bytes(data)


@pytest.mark.parametrize("seed", range(3))
def test_fuzzed_frames_crash_no_handler_make_no_link_and_stay_within_the_limits(seed):
    rng = random.Random(seed)
    settings = Settings(max_hosts=12, max_hosts_per_port=5)
    engine = Engine(settings, Events(), now())
    switchboard = Switchboard(Inbox(engine, Scheduler()), settings, 0, lambda: True)
    network = engine.reports.network
    for dpid in (1, 2):
        states = {number: port_state(Port(dpid, number)) for number in (1, 2)}
        engine.handle(inbox.SwitchUp(Switch(dpid, f"s{dpid}"), states, []), now() - 1)
    probe = lldp.Signer().write(lldp.Probe(Port(1, 1), now()), MAC)
    seeds = [probe, *(data for data, _ in SAMPLES.values())]
    for count in range(3000):
        message = SimpleNamespace(
            data=mutated(rng, rng.choice(seeds)),
            in_port=rng.choice([1, 2, 1, 2, 7, ofp.OFPP_LOCAL]),
            cookie=COOKIE,
            table_id=rng.choice([PORTS, FLOWS]),
        )
        switchboard._packet_in(rng.choice([1, 2]), message)
        if count % 10 == 0:
            engine.step(now())
    assert not any(link.joins_switches for link in network.capacity)
    assert len(network.hosts) == 12
    assert all(
        len(network.hosts_at(port)) <= 5 for port in (host.port for host in network.hosts.values())
    )
    ignored = engine.reports.totals().ignored_frames
    assert {reason for reason in ignored if ignored[reason]} == {
        "host_limit",
        "truncated",
        "foreign",
        "forged",
        "malformed",
    }
