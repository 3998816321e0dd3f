"""Other applications' rules that take precedence over ours, and which packets they can take."""

import functools
import ipaddress
from typing import Any

from controller.rules.items import CONTROLLER, IN_PORT, Rule
from controller.rules.layout import HOSTS, Priority

_IP = (0x0800, 0x86DD)
_PORT_NAMES = {
    IN_PORT: "IN_PORT",
    0xFFFFFFFA: "NORMAL",
    0xFFFFFFFB: "FLOOD",
    CONTROLLER: "CONTROLLER",
}


def can_shadow(table: int, priority: int) -> bool:
    """Below this priority we only have rules for what nothing else matches."""
    return table <= HOSTS and priority >= Priority.GATE


def shadows(rule: Rule, ours: Rule) -> bool:
    """Whether it can take an IP packet that our rule matches. One that passes packets on to the
    table that ours would, as a rule that only counts does, takes nothing."""
    if rule.table != ours.table or rule.priority < ours.priority:
        return False
    if ours.goto is not None and (rule.goto, rule.actions) == (ours.goto, ()) and not ours.actions:
        return False
    match = dict(ours.match)
    is_for_ip = dict(rule.match).get("eth_type", _IP[0]) in _IP
    return is_for_ip and all(x not in match or _agree(value, match[x]) for x, value in rule.match)


def takes(rule: Rule, ours: Rule) -> bool:
    """Whether it is sure to take the one packet whose every field our rule matches."""
    return shadows(rule, ours) and dict(rule.match).keys() <= dict(ours.match).keys()


def _agree(one: Any, other: Any) -> bool:
    (a, a_mask), (b, b_mask) = _bits(one), _bits(other)
    return not (a ^ b) & a_mask & b_mask


@functools.lru_cache(maxsize=4096)
def _bits(value: Any) -> tuple[int, int]:
    """A field's value and mask, as numbers."""
    if isinstance(value, tuple):
        return _bits(value[0])[0], _bits(value[1])[0]
    if isinstance(value, int):
        return value, -1
    try:
        prefix = ipaddress.ip_network(value)
    except ValueError:
        return int(value.replace(":", ""), 16), -1
    return int(prefix.network_address), int(prefix.netmask)


def describe(rule: Rule) -> str:
    """Much as ``ovs-ofctl dump-flows`` shows it, but with OpenFlow's names for the fields."""
    fields = "".join(f",{name}={_text(name, value)}" for name, value in rule.match)
    actions = [
        f"output:{_PORT_NAMES.get(value, value)}" if kind == "output" else "..."
        for kind, value in rule.actions
    ]
    actions += [] if rule.goto is None else [f"goto_table:{rule.goto}"]
    done = ",".join(actions) or "drop"
    return f"table={rule.table},priority={rule.priority}{fields} actions={done}"


def _text(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return "/".join(_text(name, each) for each in value)
    return f"{value:#06x}" if name in ("eth_type", "vlan_vid") else str(value)
