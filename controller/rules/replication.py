"""Sending one frame out of several ports, and through the meter of each that has reservations.

OpenFlow 1.3 gives a rule one meter, and a group's bucket none. So a frame first leaves by the ports
without reservations, and then takes a *step* for each other port, each in a table of its own. Open
vSwitch gives each step a copy of the frame. On other switches each step leads to the next, and a
meter that drops the frame ends them all. So the ports with the most residual bandwidth come first.

Unknown unicast crosses links with a *mark*: the group bit of its source MAC, which no valid frame
has set. Otherwise a switch that knows the host would pass the frame on as well, and it could arrive
twice or loop. A tag would do that job too, but a full-size frame has no room for one.
"""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller.model.elements import Switch
from controller.rules.items import Action, Rule, match, outputs
from controller.rules.layout import FloodTables, Priority

UNICAST = ("00:00:00:00:00:00", "01:00:00:00:00:00")
MULTICAST = ("01:00:00:00:00:00", "01:00:00:00:00:00")
"""A MAC's group bit, as a value and a mask: to match it, or to set it."""
MARK: Action = ("eth_src", MULTICAST)
UNMARK: Action = ("eth_src", UNICAST)
FLOODED = {"eth_src": MULTICAST, "eth_dst": UNICAST}
"""The fields of unknown unicast on a link."""


class EgressPort(NamedTuple):
    port: int
    is_trunk: bool
    meter: int | None  # None if nothing is reserved


def fan_out(
    switch: Switch, head: Rule, egress_ports: Sequence[EgressPort], *, marks: bool = False
) -> list[Rule]:
    """Make the ``head`` rule send to these ports, and add the steps that this takes. The ports come
    with the most residual bandwidth first. If tables run out, the first go without their meters.
    ``marks`` is for unknown unicast."""
    tables = FloodTables.on(switch)
    metered = [egress for egress in egress_ports if egress.meter]
    metered = metered[max(len(metered) - len(tables.steps), 0) :]
    actions = _leave([x for x in egress_ports if x not in metered], marks=marks)
    head = head._replace(actions=actions, goto=tables.copies if marks else None)
    if not metered:
        return [head]
    # A frame that is untagged for an access port loses its priority, unless the steps have copies.
    clones = switch.has_extensions and (len(metered) > 1 or bool(switch.vlans))
    steps = tables.steps[: len(metered)]
    # The label makes a change of steps atomic: the head leads to the old ones or to the new.
    digest = hashlib.blake2b(repr(metered).encode(), digest_size=7, salt=b"clone" * clones).digest()
    label = int.from_bytes(digest) << 8
    if clones:
        actions += (("metadata", label), *(("clone", table) for table in steps))
        rules = [head._replace(actions=actions, metadata=label)]
    else:
        rules = [head._replace(goto=steps[0], metadata=label)]
    for table, egress in zip(steps, metered, strict=True):
        goto = None if clones else tables.copies if table == steps[-1] else table + 1
        step = Rule(head.dpid, table, Priority.STEP, match(metadata=label), egress.meter, goto=goto)
        rules.append(step._replace(actions=outputs([egress.port])))
        if marks and egress.is_trunk:
            fields, actions = match(metadata=label, eth_dst=UNICAST), _leave([egress], marks=True)
            rules.append(step._replace(priority=Priority.STEP + 1, match=fields, actions=actions))
        # A frame does not leave by the port that it came from, so that meter must not count it.
        fields = match(metadata=label, in_port=egress.port)
        rules.append(step._replace(priority=Priority.STEP + 2, match=fields, meter=None))
    return rules


def _leave(egress_ports: Sequence[EgressPort], *, marks: bool) -> tuple[Action, ...]:
    marked = [egress.port for egress in egress_ports if marks and egress.is_trunk]
    plain = outputs(egress.port for egress in egress_ports if egress.port not in marked)
    return (*plain, MARK, *outputs(marked), UNMARK) if marked else plain


def ports_of(head: Rule, rules: Iterable[Rule]) -> set[int]:
    """The reverse of ``fan_out``: where a head sends frames, given all of its switch's rules."""
    steps = [x for x in rules if ("metadata", head.metadata) in x.match] if head.metadata else []
    return {port for rule in (head, *steps) for kind, port in rule.actions if kind == "output"}
