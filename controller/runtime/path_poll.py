"""Asking each switch of a path how many packets have borne the path's label."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from controller.engine.inbox import PathStats
from controller.openflow import questions
from controller.openflow.connection import Connection
from controller.rules.layout import HOSTS, PORTS
from controller.runtime.loop import Inbox
from controller.traffic.loss import PathPoll


def poll_path(inbox: Inbox, poll: PathPoll, online: Mapping[int, Connection]) -> None:
    def answered(dpid: int, parts: list[Any]) -> None:
        rules = ((x.rule, x.packet_count) for x in questions.entries(parts) if x.rule)
        matches = ((dict(rule.match), count) for rule, count in rules)
        # A switch may list more than it was asked for.
        packets = {x.get("in_port"): n for x, n in matches if x.get("eth_dst") == poll.label}
        if parts:
            inbox.put(PathStats(poll, dpid, packets))

    for dpid in filter(online.__contains__, poll.switches):
        table = HOSTS if dpid == poll.switches[0] else PORTS
        request = questions.rule_counters(table, eth_dst=poll.label)
        online[dpid].ask_later(request, partial(answered, dpid))
