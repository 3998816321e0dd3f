"""What ``parsing`` should make of a message, worked out from the framework's reading of it."""

import ipaddress
from types import SimpleNamespace

from controller.openflow import parsing
from controller.openflow.framework import ofp, parser
from controller.rules.items import Meter, Rule
from controller.rules.layout import is_our_cookie

NOT_OURS = ("something else", None)


def quickly_read(data):
    message = parsing.parse(SimpleNamespace(id=1), data)
    return message[1:5] if message.msg_type == ofp.OFPT_PACKET_IN else message.body


def drops(port):
    return [0 if count == 2**64 - 1 else count for count in (port.tx_dropped, port.rx_dropped)]


def plainly_read(message):
    """None for a kind of message that is left to the framework."""
    match type(message).__name__:
        case "OFPPacketIn":
            port = next(value for name, value in message.match.items() if name == "in_port")
            return port, message.table_id, message.cookie, bytes(message.data)
        case "OFPFlowStatsReply":
            return [(x.cookie, x.packet_count, x.byte_count, *_rules(x)) for x in message.body]
        case "OFPMeterConfigStatsReply":
            return list(map(_meter, message.body))
        case "OFPPortStatsReply":
            return [
                (x.port_no, (x.tx_bytes, x.rx_bytes, x.tx_packets, x.rx_packets, *drops(x)))
                for x in message.body
            ]
        case "OFPMeterStatsReply":
            return [(x.meter_id, _meter_counters(x)) for x in message.body]


def _meter_counters(stats):
    dropped = sum(x.packet_band_count for x in stats.band_stats)
    dropped_bytes = sum(x.byte_band_count for x in stats.band_stats)
    return stats.byte_in_count, dropped_bytes, dropped, stats.packet_in_count - dropped


def _meter(config):
    if len(config.bands) != 1 or not config.flags & ofp.OFPMF_KBPS:
        return Meter(1, config.meter_id, 0, 0)
    return Meter(1, config.meter_id, config.bands[0].rate, config.bands[0].burst_size)


def _rules(stats):
    """As ours, and as another application's."""
    if is_our_cookie(stats.cookie):
        return _rule(stats), None
    return None, _rule(stats) if stats.table_id <= 2 and stats.priority >= 3 else None


def _rule(stats):
    rule = Rule(1, stats.table_id, stats.priority, tuple(sorted(map(_field, stats.match.items()))))
    for each in stats.instructions:
        if each.type == ofp.OFPIT_METER:
            rule = rule._replace(meter=each.meter_id)
        elif each.type == ofp.OFPIT_GOTO_TABLE:
            rule = rule._replace(goto=each.table_id)
        elif getattr(each, "metadata_mask", None) == 2**64 - 1:
            rule = rule._replace(metadata=each.metadata)
        else:
            is_applied = each.type == ofp.OFPIT_APPLY_ACTIONS
            more = map(_action, each.actions) if is_applied else [NOT_OURS]
            rule = rule._replace(actions=(*rule.actions, *more))
    return rule


def _field(field):
    name, value = field
    if name not in ("ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst"):
        return field
    if not isinstance(value, tuple):
        return name, str(ipaddress.ip_network(value))
    mask = ipaddress.ip_address(value[1])
    prefix = ipaddress.ip_network((value[0], int(mask).bit_count()), strict=False)
    return (name, str(prefix)) if prefix.netmask == mask else field


def _action(action):
    match action:
        case parser.OFPActionOutput():
            return "output", action.port
        case parser.OFPActionGroup():
            return "group", action.group_id
        case parser.OFPActionSetField():
            return action.key, action.value
        case parser.OFPActionSetQueue():
            return "set_queue", action.queue_id
        case parser.OFPActionPushVlan():
            return "push_vlan", action.ethertype
        case parser.OFPActionPopVlan():
            return "pop_vlan", None
    return NOT_OURS
