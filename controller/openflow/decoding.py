"""What switches report, from the framework's messages to our own values."""

from collections.abc import Iterable
from typing import Any

from controller.discovery.ports import PortState
from controller.model.elements import MAX_METER, format_dpid
from controller.openflow.encoding import METER_FLAGS
from controller.openflow.framework import ofp
from controller.rules.items import Group

_FEATURE_SPEEDS = {
    ofp.OFPPF_1TB_FD: 10**12,
    ofp.OFPPF_100GB_FD: 10**11,
    ofp.OFPPF_40GB_FD: 4 * 10**10,
    ofp.OFPPF_10GB_FD: 10**10,
    ofp.OFPPF_1GB_FD | ofp.OFPPF_1GB_HD: 10**9,
    ofp.OFPPF_100MB_FD | ofp.OFPPF_100MB_HD: 10**8,
    ofp.OFPPF_10MB_FD | ofp.OFPPF_10MB_HD: 10**7,
}
_VIRTUAL_SPEEDS = (0, 10**7, 10**10)
"""What patch ports, tunnels, TAPs and veths claim. Unlike a real port, they support no speeds."""
_NO_MAC = "00:00:00:00:00:00"


def _text(name: bytes) -> str:
    return "".join(c if c.isprintable() else "?" for c in name.decode(errors="replace"))


def is_news(message: Any) -> bool:
    """Whether it is about the network, and not an answer to what was sent on its connection."""
    return message.msg_type in (ofp.OFPT_PACKET_IN, ofp.OFPT_PORT_STATUS)


def switch_name(dpid: int, ports: dict[int, Any]) -> str:
    """Open vSwitch names the local port after the bridge."""
    local = ports.get(ofp.OFPP_LOCAL)
    return (local and _text(local.name)) or format_dpid(dpid)


def port_state(port: Any) -> PortState | None:
    """None for a reserved port, which we ignore. The exception is a local port that is in use."""
    is_off = port.config & ofp.OFPPC_PORT_DOWN
    # Open vSwitch shows an internal port in another namespace as down, but it still forwards.
    is_out_of_sight = is_off and port.hw_addr == _NO_MAC and not port.curr
    down = (is_off or port.state & ofp.OFPPS_LINK_DOWN) and not is_out_of_sight
    if port.port_no >= ofp.OFPP_MAX and (down or port.port_no != ofp.OFPP_LOCAL):
        return None
    by_features = next((speed for bits, speed in _FEATURE_SPEEDS.items() if port.curr & bits), 0)
    speed = port.curr_speed * 1000 or by_features
    is_virtual = not port.supported and speed in _VIRTUAL_SPEEDS
    return PortState(_text(port.name), port.hw_addr, not down, speed, is_virtual)


def max_meter(features: Iterable[Any]) -> int:
    """0 if the switch would refuse meters such as ours, however many it has."""
    for each in features:
        if each.max_bands and each.capabilities & METER_FLAGS == METER_FLAGS:
            return min(int(each.max_meter), MAX_METER)
    return 0


def group(dpid: int, description: Any) -> Group:
    buckets = tuple(
        (bucket.watch_port, getattr(action, "port", 0))
        for bucket in (description.buckets if description.type == ofp.OFPGT_FF else ())
        for action in bucket.actions
    )
    return Group(dpid, description.group_id, buckets)


def error_name(error: Any) -> str:
    if error.type == ofp.OFPET_EXPERIMENTER:  # it has no code. Open vSwitch has many of its own.
        return f"error {error.exp_type} of experimenter {error.experimenter:#x}"
    return str(ofp.ofp_error_code_to_str(error.type, error.code))
