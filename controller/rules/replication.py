"""Sending one frame out of several ports, and through the meter of each that has reservations.

OpenFlow 1.3 gives a rule one meter, and a group's bucket none. So a frame first leaves by the ports
without reservations, and then takes a *step* for each other port, each in a table of its own. A
meter that drops the frame ends the steps, so the ports with the most residual bandwidth come first.

Unknown unicast crosses links with a *mark*, a tag that 802.1Q gives to no VLAN. Otherwise a switch
that knows the host would pass the frame on as well, and it could arrive twice or loop.
"""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller.rules.items import Action, Rule, match, outputs
from controller.rules.layout import FloodTables, Priority

UNICAST = ("00:00:00:00:00:00", "01:00:00:00:00:00")
MULTICAST = ("01:00:00:00:00:00", "01:00:00:00:00:00")
MARK = 0x1FFF  # VLAN 4095, and the bit that says that there is a tag
PUSH_MARK: tuple[Action, ...] = (("push_vlan", 0x8100), ("vlan_vid", MARK))
UNMARK: Action = ("pop_vlan", None)


class EgressPort(NamedTuple):
    port: int
    is_trunk: bool
    meter: int | None  # None if nothing is reserved


def fan_out(
    head: Rule, egress_ports: Sequence[EgressPort], tables: FloodTables, mark: Sequence[Action] = ()
) -> list[Rule]:
    """Make the ``head`` rule send to these ports, and add the steps that this takes. The ports come
    with the most residual bandwidth first. If tables run out, the first go without their meters.
    For unknown unicast, ``mark`` has the actions that mark it."""
    metered = [egress for egress in egress_ports if egress.meter]
    metered = metered[max(len(metered) - len(tables.steps), 0) :]
    actions = _leave([x for x in egress_ports if x not in metered], mark)
    if not metered:
        return [head._replace(actions=actions, goto=tables.copies if mark else None)]
    # The label makes a change of steps atomic: the head leads to the old ones or to the new.
    label = int.from_bytes(hashlib.blake2b(repr(metered).encode(), digest_size=7).digest()) << 8
    rules = [head._replace(actions=actions, goto=tables.steps[0], metadata=label)]
    for table, egress in enumerate(metered, tables.steps[0]):
        goto = tables.copies if egress == metered[-1] else table + 1
        step = Rule(head.dpid, table, Priority.STEP, match(metadata=label), egress.meter, goto=goto)
        rules.append(step._replace(actions=_leave([egress], ())))
        if mark and egress.is_trunk:
            fields, actions = match(metadata=label, eth_dst=UNICAST), _leave([egress], mark)
            rules.append(step._replace(priority=Priority.STEP + 1, match=fields, actions=actions))
        # A frame does not leave by the port that it came from, so that meter must not count it.
        fields = match(metadata=label, in_port=egress.port)
        rules.append(step._replace(priority=Priority.STEP + 2, match=fields, meter=None))
    return rules


def _leave(egress_ports: Sequence[EgressPort], mark: Sequence[Action]) -> tuple[Action, ...]:
    marked = [egress.port for egress in egress_ports if mark and egress.is_trunk]
    plain = outputs(egress.port for egress in egress_ports if egress.port not in marked)
    return (*plain, *mark, *outputs(marked), UNMARK) if marked else plain


def ports_of(head: Rule, rules: Iterable[Rule]) -> set[int]:
    """The reverse of ``fan_out``: where a head sends frames, given all of its switch's rules."""
    steps = [x for x in rules if ("metadata", head.metadata) in x.match] if head.metadata else []
    return {port for rule in (head, *steps) for kind, port in rule.actions if kind == "output"}
