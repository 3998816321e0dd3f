"""A fragmented datagram goes as it would if it were whole, and never as a flow that it is not in.

The connection tracker is modelled here, as each of Open vSwitch's datapaths has it.
"""

from controller.rules.items import Rule
from tests.sequences.packets import packets_of

FIRST, LATER = 1, 3
VALID, INVALID = 0x21, 0x30
DIVERTS = 502  # the priority of the rules that send fragments to the tracker
NOBODYS_PORT = 7777
_PORTS = ("tcp_src", "udp_src", "tcp_dst", "udp_dst")


def _fragment(header, kind):
    """With no ports, and after IPv6's first with no protocol."""
    seen = {name: 0 if name in _PORTS else x for name, x in header.items()}
    seen |= {"ip_frag": kind, "reg7": 0}
    return seen | {"ip_proto": 44} if kind == LATER and header["eth_type"] == 0x86DD else seen


class _Datagram:
    """It has two fragments. ``run`` takes them through table 1, and notes where they end up."""

    def __init__(self, switch, header, in_port, datapath):
        self._switch, self._header, self._datapath = switch, header, datapath
        self._in_port = in_port
        self._waiting = {}  # the fragments in each conntrack zone
        self.used, self.ends = set(), []

    def run(self):
        for kind in (FIRST, LATER):
            self._look_up(_fragment(self._header, kind))
        return self

    def _look_up(self, packet):
        rule = first_rule(self._switch, packet, self._in_port)
        self.used.add(rule)
        if rule.goto or "reg7" not in dict(rule.match):
            self.ends.append(rule)
            return
        for kind, value in rule.actions:
            if kind == "reg7":
                packet = packet | {kind: value}
            elif (kind, value) == ("resubmit", 1):
                self._look_up(packet)
            elif kind.startswith("ct"):
                self._track(packet, kind, value)

    def _track(self, packet, action, zone):
        if self._datapath == "full":
            self._look_up(packet | {"ct_state": INVALID, "ct_zone": zone})
            return
        waiting = self._waiting.setdefault(zone, {})
        waiting[packet["ip_frag"]] = packet
        if len(waiting) < 2 or action == "ct_copy":
            return
        state = {"ct_state": VALID, "ct_zone": zone, "ct_nw_proto": self._header["ip_proto"]}
        if action == "ct_mark_ports" and packet["ip_frag"] == FIRST:
            src, dst = (sum(self._header.get(x, 0) for x in y) for y in (_PORTS[:2], _PORTS[2:]))
            state["ct_mark"] = src << 16 | dst
        whole = [self._header | {"reg7": packet["reg7"]}]
        for each in whole if self._datapath == "kernel" else (waiting[FIRST], waiting[LATER]):
            self._look_up(each | state)


def first_rule(switch, header, in_port):
    return switch._look_up(1, header | {"in_port": in_port, "metadata": 0})


def _effect(rule: Rule):
    return rule.priority, *rule[4:]


def _check(world, header, enters):
    switch, used = world.fabric.switches[enters.dpid], set()
    whole = first_rule(switch, header, enters.port)
    for datapath in ("kernel", "userspace", "full"):
        datagram = _Datagram(switch, header, enters.port, datapath).run()
        used |= datagram.used
        if switch.has_extensions and datapath != "full":
            assert set(map(_effect, datagram.ends)) == {_effect(whole)}, f"{header} strays"
            assert datapath == "kernel" or len(datagram.ends) == 2, f"{header} is incomplete"
            continue
        assert len(datagram.ends) == 2, f"a fragment of {header} is lost"
        for rule in datagram.ends:
            assert not dict(rule.match).keys() & {*_PORTS, "ct_mark"}, f"{rule} takes {header}"
    while (rule := first_rule(switch, _fragment(header, LATER), enters.port)).priority == DIVERTS:
        switch.hidden += (rule,)  # those of nested flows overlap
    used.update(switch.hidden)
    switch.hidden = ()
    return used


def check_fragments(world, flows):
    """Return the rules that they met."""
    used = set()
    for packet in (x for flow in flows if flow.placement.src.mac for x in packets_of(flow, ())):
        header = packet.header
        if "ip_proto" in header:
            used |= _check(world, header, packet.enters)
            world.seen["fragment carried"] += 1
        if ports := header.keys() & set(_PORTS):
            used |= _check(world, header | dict.fromkeys(ports, NOBODYS_PORT), packet.enters)
            world.seen["fragment of other traffic left alone"] += 1
    return used
