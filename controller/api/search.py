"""Finding flows by their id, their hosts or the switches on their way."""

import functools
from collections.abc import Callable

from controller.model.elements import format_dpid
from controller.model.flow import Flow
from controller.model.names import host_address
from controller.model.network import Network

ITS_ID, A_WHOLE_NAME, PART_OF_A_NAME = range(3)


def ranking(
    network: Network, text: str, shown_as: Callable[[str], str]
) -> Callable[[Flow], int | None]:
    """A function that says how well a flow matches: lower is better, and None is not at all.
    ``shown_as`` gives an id as the searcher knows it."""
    words = host_address(text) or text.lower()
    named = network.host_names.by_address
    macs_and_ips: dict[str, set[str]] = {}
    for host in network.hosts.values():
        for address in (addresses := {host.mac, *host.ips}):
            macs_and_ips.setdefault(address, set()).update(addresses)
    switches = {
        dpid
        for dpid in network.switches
        if words in (network.name(dpid).lower(), format_dpid(dpid))
    }

    @functools.cache
    def rank_of_end(end: str) -> int | None:
        address = host_address(end) or end
        addresses = macs_and_ips.get(address, {address})
        names = {x.lower() for x in (*addresses, *(named[x] for x in addresses if x in named))}
        if words in names:
            return A_WHOLE_NAME
        # A few letters or digits are part of nearly every IPv6 address and MAC.
        shown = names - (addresses - {address})
        return PART_OF_A_NAME if any(words in name for name in shown) else None

    def rank(flow: Flow) -> int | None:
        if (flow_id := shown_as(flow.id).lower()) == text.lower():
            return ITS_ID
        ends = rank_of_end(flow.request.src), rank_of_end(flow.request.dst)
        if A_WHOLE_NAME in ends or (flow.placement and switches & flow.placement.all_switches):
            return A_WHOLE_NAME
        return PART_OF_A_NAME if any(ends) or text.lower() in flow_id else None

    return rank
