"""Asking a switch for its meters, and the switches of its paths for the packets with each label."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from controller.engine.inbox import PathStats
from controller.openflow import questions
from controller.openflow.connection import Connection
from controller.openflow.encoding import Message
from controller.rules.layout import HOSTS, PORTS
from controller.runtime.loop import Inbox
from controller.traffic.loss import PathPoll


def poll_paths(inbox: Inbox, poll: PathPoll, online: Mapping[int, Connection]) -> None:
    """If any switch fails to answer, the engine hears nothing, and asks again later."""
    stats = PathStats(poll, {label: {} for label in poll.labels}, {})

    def take_rules(label: str, dpid: int, entries: list[Any]) -> None:
        rules = ((dict(x.rule.match), x.packet_count) for x in entries if x.rule)
        # A switch may list more than it was asked for.
        stats.packets[label][dpid] = {
            x.get("in_port"): n for x, n in rules if x.get("eth_dst") == label
        }

    asked: list[tuple[int, Message, Callable[[list[Any]], None]]] = [
        (
            dpid,
            questions.rule_counters(HOSTS if dpid == poll.dpid else PORTS, eth_dst=label),
            partial(take_rules, label, dpid),
        )
        for label, switches in poll.labels.items()
        for dpid in switches
    ]
    if poll.meters:
        asked.append((poll.dpid, questions.METER_COUNTERS, stats.meters.update))
    unanswered = len(asked)

    def answered(take: Callable[[list[Any]], None], parts: list[Any]) -> None:
        nonlocal unanswered
        take(questions.entries(parts))
        unanswered -= bool(parts)
        if not unanswered:
            inbox.put(stats)

    for dpid, request, take in asked:
        if dpid in online:
            online[dpid].ask_later(request, partial(answered, take))
