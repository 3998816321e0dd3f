"""The quick encoder gives the very bytes that the framework's own classes give."""

import pytest

from controller.openflow import encoding
from controller.openflow.framework import PROTOCOL, ofp, parser
from controller.rules.items import CONTROLLER, Meter, Rule, match
from controller.rules.layout import COOKIE, COOKIE_MASK
from tests.openflow.messages import FLOW_STATS, listed, reply
from tests.openflow.plain import quickly_read

MAC = "02:00:00:00:00:01"
IPV4 = {"eth_type": 0x800, "ip_proto": 17, "udp_dst": 53, "eth_src": MAC}
TAGGED = {"eth_type": 0x800, "ip_dscp": 0, "vlan_vid": 0x100A}
MASKED = {"eth_dst": ("01:00:00:00:00:00",) * 2, "vlan_vid": (0x1000, 0x1000), "metadata": 2**63}
MATCHES = [
    (match(), {}),
    (match(**TAGGED), TAGGED),
    (match(**MASKED), MASKED),
    (match(in_port=3, eth_dst=MAC), {"in_port": 3, "eth_dst": MAC}),
    (
        match(**IPV4, ipv4_src="10.0.0.1/32", ipv4_dst="10.1.0.0/16"),
        IPV4 | {"ipv4_src": "10.0.0.1", "ipv4_dst": ("10.1.0.0", "255.255.0.0")},
    ),
    (
        match(eth_type=0x86DD, ipv6_dst="fd00::/20"),
        {"eth_type": 0x86DD, "ipv6_dst": ("fd00::", "ffff:f000::")},
    ),
]


@pytest.mark.parametrize(("ours", "theirs"), MATCHES)
def test_flow_mods(ours, theirs):
    steps = (("eth_dst", MAC), ("group", 5))
    rule = Rule(1, 2, 30, ours, 7, (*steps, ("output", CONTROLLER)), 3, metadata=9)
    added = encoding.change(None, rule)
    cookie = int.from_bytes(added[1][:8])
    actions = [
        parser.OFPActionSetField(eth_dst=MAC),
        parser.OFPActionGroup(5),
        parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER),
    ]
    instructions = [
        parser.OFPInstructionMeter(7),
        parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions),
        parser.OFPInstructionWriteMetadata(9, 2**64 - 1),
        parser.OFPInstructionGotoTable(3),
    ]

    def flow_mod(**fields):
        where = {"table_id": 2, "priority": 30, "out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        message = parser.OFPFlowMod(PROTOCOL, match=parser.OFPMatch(**theirs), **where, **fields)
        return encoding.serialised(message)

    assert cookie & COOKIE_MASK == COOKIE
    assert added == flow_mod(cookie=cookie, instructions=instructions)
    assert quickly_read(reply(FLOW_STATS, listed(added[1]))) == [(cookie, 0, 0, rule, None)]
    assert encoding.change(rule, None) == flow_mod(
        cookie=COOKIE, cookie_mask=COOKIE_MASK, command=ofp.OFPFC_DELETE_STRICT
    )


def test_meter_mods():
    meter, flags = Meter(1, 9, 5000, 1250), ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS

    def meter_mod(command, *bands):
        return encoding.serialised(parser.OFPMeterMod(PROTOCOL, command, flags, 9, list(bands)))

    band = parser.OFPMeterBandDrop(5000, 1250)
    assert encoding.change(None, meter) == meter_mod(ofp.OFPMC_ADD, band)
    assert encoding.change(meter._replace(kbps=1), meter) == meter_mod(ofp.OFPMC_MODIFY, band)
    assert encoding.change(meter, None) == meter_mod(ofp.OFPMC_DELETE)


def test_packet_outs():
    actions = [parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER) for port in (1, 2)]
    message = parser.OFPPacketOut(PROTOCOL, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, b"x")
    assert encoding.packet_outs([1, 2], b"x") == [encoding.serialised(message)]
    assert len(encoding.packet_outs(range(1, 5000), bytes(9000))) == 5
