"""What a path should avoid if it can: places that lose packets, and links with too small an MTU.

Unlike a drain, a flaw refuses no request, since some of the flow's packets may get through.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from controller.model.elements import ETHERNET_MTU, Link, Port
from controller.model.flow import Placement, host_links
from controller.model.network import Network
from controller.routing.spec import touches

Parts = frozenset[int | Port]


class Flaws(NamedTuple):
    """Those of one placement. They compare in order of how much they matter."""

    losses: int = 0  # how many places on its path lose packets
    is_narrow: bool = False
    backup_loses: bool = False


FLAWLESS = Flaws()


def hosts_mtu(network: Network, ends: Placement) -> int:
    """The longest packet that the two hosts' own links carry."""
    mtus = [network.mtu.get(link, ETHERNET_MTU) for link in host_links(ends.src, ends.dst)]
    return min(mtus, default=ETHERNET_MTU)


def narrow_links(network: Network, ends: Placement, links: Iterable[Link]) -> list[Link]:
    if not network.has_flaws:
        return []
    wanted, mtu = hosts_mtu(network, ends), network.mtu
    return [link for link in links if mtu.get(link, wanted) < wanted]


def _lossy(network: Network, placement: Placement) -> Parts:
    """No path avoids a fault at one of its ends."""
    if not network.faulty:
        return network.faulty
    return network.faulty - {x for end in placement.ends for x in (end.dpid, end[:2])}


def flaws_of(network: Network, placement: Placement, *, two_way: bool) -> Flaws:
    if not network.has_flaws:
        return FLAWLESS
    links = placement.links
    both_ways = (*links, *(link.reverse for link in links)) if two_way else links
    is_narrow = bool(narrow_links(network, placement, both_ways))
    if not (lossy := _lossy(network, placement)):
        return Flaws(is_narrow=True) if is_narrow else FLAWLESS
    backup_loses = any(touches(x, lossy) for x in placement.backup)
    return Flaws(len(_crossed(links, lossy)), is_narrow, backup_loses)


def _crossed(links: Iterable[Link], parts: Parts) -> Parts:
    return parts & {x for link in links for end in link for x in (end, end.dpid)}


def to_avoid(network: Network, placement: Placement) -> Iterator[Parts]:
    """What a better placement with the same ends would avoid: every flaw, or else the losses, or
    else all but one, since there may be no way round that one."""
    lossy = _lossy(network, placement)
    narrow = {x.src for x in narrow_links(network, placement, network.mtu) if x.joins_switches}
    yield lossy | narrow
    if lossy and narrow:
        yield lossy
    crossed = _crossed(placement.links, lossy)
    if len(crossed) + bool(narrow_links(network, placement, placement.links)) > 1:
        yield from ((lossy | narrow) - {part} for part in crossed)
