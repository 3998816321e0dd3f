"""Polling the counters of a switch's rules, for steering."""

from collections.abc import Callable
from functools import partial
from typing import Any

from controller.engine.inbox import FlowStats
from controller.openflow import questions
from controller.openflow.connection import Connection
from controller.rules.layout import FLOWS, HOSTS, PORTS, Priority
from controller.runtime.clock import now
from controller.runtime.loop import Inbox
from controller.traffic.pairs import Count, FlowStatsPoll


def poll_flow_stats(inbox: Inbox, stats_poll: FlowStatsPoll, switch: Connection) -> None:
    """A switch may answer in any order, so the count is complete with the last answer."""
    count = Count()
    rules = [questions.PAIR_COUNTERS]
    rules += [questions.rule_counters(PORTS, in_port=port) for port in stats_poll.ports]
    if stats_poll.receivers is None:
        rules.append(questions.rule_counters(HOSTS))
    rules += [questions.rule_counters(HOSTS, eth_dst=mac) for mac in stats_poll.receivers or ()]
    asked = [(questions.PORT_COUNTERS, _take_ports), *((each, _take_rules) for each in rules)]
    unanswered = len(asked)

    def answered(take: Callable[[Count, list[Any]], None], parts: list[Any]) -> None:
        nonlocal unanswered
        take(count, questions.entries(parts))
        unanswered -= 1
        if not unanswered and count.ports and not switch.closed:
            inbox.put(FlowStats(stats_poll.dpid, count))

    for request, take in asked:
        switch.ask_later(request, partial(answered, take))


def _take_ports(count: Count, entries: list[Any]) -> None:
    count.at, count.ports = now(), {number: each.rx_bytes for number, each in entries}


def _take_rules(count: Count, entries: list[Any]) -> None:
    for stats in (stats for stats in entries if stats.rule):
        match = dict(stats.rule.match)
        src, dst = match.get("eth_src", ""), match.get("eth_dst", "")
        kind = stats.rule.table, stats.rule.priority
        if kind == (PORTS, Priority.KNOWN) and src:
            count.senders[src] = count.senders.get(src, 0) + stats.byte_count  # a rule for each tag
        elif kind == (HOSTS, Priority.KNOWN):
            count.receivers[dst] = stats.byte_count
        elif kind == (FLOWS, Priority.PAIR):
            count.pairs[src, dst] = stats.byte_count
