"""What we ask a switch and wait for: a role, its features, and what it holds of ours."""

import functools
import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from controller.model.elements import Switch
from controller.openflow import buckets, decoding, nicira
from controller.openflow.connection import Connection, SwitchError
from controller.openflow.encoding import SLICE_BITS, Message, serialised, with_seconds_in_bucket
from controller.openflow.framework import PROTOCOL, ofp, parser
from controller.openflow.parsing import ListedRule
from controller.rules.items import Item, Meter, Rule
from controller.rules.layout import (
    COOKIE,
    COOKIE_MASK,
    FLOWS,
    GROUP_IDS,
    PAIR,
    MeterIds,
)

RULES_PER_SLICE = 1024
"""A switch confirms nothing while it lists rules, so an audit asks for about so many at a time."""

_Answer = Callable[[], list[Any]]
_METER_FEATURES = serialised(parser.OFPMeterFeaturesStatsRequest(PROTOCOL))
_GROUP_FEATURES = serialised(parser.OFPGroupFeaturesStatsRequest(PROTOCOL))
_METERS = serialised(parser.OFPMeterConfigStatsRequest(PROTOCOL))
_GROUPS = serialised(parser.OFPGroupDescStatsRequest(PROTOCOL))
PORT_COUNTERS = serialised(parser.OFPPortStatsRequest(PROTOCOL))
METER_COUNTERS = serialised(parser.OFPMeterStatsRequest(PROTOCOL))
PAIR_COUNTERS = serialised(
    parser.OFPFlowStatsRequest(
        PROTOCOL, 0, FLOWS, cookie=COOKIE | PAIR, cookie_mask=COOKIE_MASK | PAIR
    )
)


@functools.lru_cache(maxsize=4096)
def rule_counters(table: int, **fields: Any) -> Message:
    """The request for the counters of a table's rules that match at least these fields."""
    return serialised(
        parser.OFPFlowStatsRequest(PROTOCOL, 0, table, match=parser.OFPMatch(**fields))
    )


@functools.lru_cache(maxsize=4096)
def one_ports_counters(number: int) -> Message:
    return serialised(parser.OFPPortStatsRequest(PROTOCOL, port_no=number))


def entries(parts: list[Any]) -> list[Any]:
    """What a multipart reply lists; nothing if it is an error."""
    return [each for part in parts if part.msg_type != ofp.OFPT_ERROR for each in part.body]


def _optional(answer: _Answer) -> list[Any]:
    try:
        return entries(answer())
    except SwitchError:
        return []


def _ask_for_role(connection: Connection, role: int, generation: int) -> Any:
    return connection.ask(serialised(parser.OFPRoleRequest(PROTOCOL, role, generation)))()[0]


def become_master(connection: Connection, generation: int, leads: Callable[[], bool]) -> None:
    """The switch refuses a generation older than one it has seen, and demotes the last master.

    etcd's revisions, which are our generations, go back when it is restored or replaced. If we
    still hold the lease after reading the switch's generation, that cannot be a successor's, so we
    may go past it.
    """
    try:
        _ask_for_role(connection, ofp.OFPCR_ROLE_MASTER, generation)
    except SwitchError:
        seen = _ask_for_role(connection, ofp.OFPCR_ROLE_NOCHANGE, 0).generation_id
        if not leads():
            raise
        _ask_for_role(connection, ofp.OFPCR_ROLE_MASTER, (seen + generation) % 2**64)


def become_slave(connection: Connection) -> None:
    known = _ask_for_role(connection, ofp.OFPCR_ROLE_NOCHANGE, 0)
    _ask_for_role(connection, ofp.OFPCR_ROLE_SLAVE, known.generation_id)


def describe(connection: Connection, meter_ids: MeterIds) -> tuple[Switch, list[Item]]:
    """The switch with what it offers of meters and groups, and our items on it. One round trip,
    or up to three on Open vSwitch's kernel datapath."""
    has_extensions = connection.try_out(nicira.TRIAL)
    asked = (_METER_FEATURES, _GROUP_FEATURES, _rules_in_slice(0, 1), _METERS, _GROUPS)
    meter_features, group_features, rules, meters, groups = map(connection.ask, asked)
    features = _optional(meter_features)
    limits = decoding.max_meter(features), _has_groups(group_features)
    found: list[Item] = [each.rule for each in entries(rules()) if each.rule]
    name = decoding.switch_name(connection.dpid, connection.datapath.ports)
    switch = Switch(connection.dpid, name, *limits, connection.tables, has_extensions())
    ids, listed = meter_ids.on(switch), _optional(meters)
    # The userspace datapath, whose buckets are right, offers eight bands.
    if switch.has_extensions and switch.has_meters and features[0].max_bands == 1:
        taken = {meter.id for meter in listed}
        free_id = next(x for x in itertools.count(ids.first) if x not in taken)
        with suppress(SwitchError):
            connection.adds_rate = buckets.adds_rate(connection, free_id)
    return switch, found + _meters_and_groups(connection, ids, listed, groups)


def _has_groups(features: _Answer) -> bool:
    try:
        return bool(features()[0].body.max_groups[ofp.OFPGT_FF])
    except SwitchError:
        return True  # it will not say, so we find out by trying


@functools.cache
def _rules_in_slice(number: int, slices: int) -> Message:
    """Other applications' rules too, each in the slice that its cookie happens to give."""
    return serialised(parser.OFPFlowStatsRequest(PROTOCOL, cookie=number, cookie_mask=slices - 1))


def _meters_and_groups(
    connection: Connection, ids: MeterIds, meters: list[Meter], groups: _Answer
) -> list[Item]:
    dpid, ours = connection.dpid, (meter for meter in meters if meter.id in ids)
    found: list[Item] = [with_seconds_in_bucket(x, 1) if connection.adds_rate else x for x in ours]
    return found + [decoding.group(dpid, x) for x in _optional(groups) if x.group_id in GROUP_IDS]


def holdings(
    connection: Connection, meter_ids: MeterIds, expected: int
) -> tuple[list[Item], dict[Rule, int]]:
    """Our rules, meters and groups on the switch, of which there should be about ``expected``; and
    the other applications' rules that can shadow them, with their packet counts."""
    meters, groups = connection.ask(_METERS), connection.ask(_GROUPS)
    slices = 2 ** min((expected // RULES_PER_SLICE).bit_length(), SLICE_BITS)
    rules: list[ListedRule] = []
    for number in range(slices):
        listed = entries(connection.ask(_rules_in_slice(number, slices))())
        if any(each.cookie % slices != number for each in listed):
            rules = listed  # the switch ignores the filter, as ofsoftswitch13 does, so this is all
            break
        rules += listed
    ours: list[Item] = [each.rule for each in rules if each.rule]
    ours += _meters_and_groups(connection, meter_ids, _optional(meters), groups)
    return ours, {each.foreign: each.packet_count for each in rules if each.foreign}
