"""Finding the hosts and routers of a traced L3 path in the network, or saying why that fails."""

from controller.model.elements import End
from controller.model.flow import Gateway
from controller.model.l3_paths import DIRECT, L3Path, Pair
from controller.model.names import end_at
from controller.model.network import Network
from controller.model.problems import Problem

_ADVICE = "Check the routes and filters, or reserve each segment as a flow between MAC addresses."


def follow_l3_path(
    network: Network, pair: Pair, src: End, dst: End, *, two_way: bool
) -> tuple[End, End, tuple[Gateway, ...]]:
    """The first sender of the pair's packets, their last receiver, and the routers between.
    ``src`` and ``dst`` own the two addresses. A pair that was never traced crosses no router."""
    traced = _whole(network, pair) or DIRECT
    if two_way and (back := _whole(network, pair.reverse)):
        there, reverse = (x.macs or [src.key, dst.key] for x in (traced, back.reverse))
        if there != reverse:
            detail = (
                f"Packets from {pair.src} to {pair.dst} go {_spell(there)}, but come back "
                f"{_spell(reverse[::-1])}. Drop reverse_rate, and request one flow each way."
            )
            raise Problem("asymmetric_way", detail)
    if traced == DIRECT:
        return src, dst, ()
    hosts = [(mac, network.host_in(mac, x.vlan)) for x in traced.segments for mac in x[:2]]
    if missing := [mac for mac, host in hosts if not host]:
        detail = (
            f"Packets from {pair.src} to {pair.dst} go by {missing[0]}, which is on no port that "
            "we know. Check that it is up and cabled."
        )
        raise Problem("untraceable", detail, endpoint=missing[0])
    first, *inner, last = (end_at(host) for _, host in hosts if host)
    vlans = (each.vlan for each in traced.segments[1:])
    return first, last, tuple(map(Gateway, inner[::2], inner[1::2], vlans))


def _whole(network: Network, pair: Pair) -> L3Path | None:
    traced = network.l3_paths.get(pair)
    if traced is None or traced.is_whole:
        return traced
    if traced.segments:
        detail = (
            f"Packets from {pair.src} to {pair.dst} go {_spell(traced.macs)}, and were not seen to "
            f"go on from there with the same addresses. {_ADVICE}"
        )
    else:
        detail = (
            f"A router may lie between {pair.src} and {pair.dst}, and {pair.src} has not answered "
            f"a probe that would reveal it. {_ADVICE}"
        )
    raise Problem("untraceable", detail)


def _spell(macs: list[str]) -> str:
    return ", then ".join(f"from {a} to {b}" for a, b in zip(macs[::2], macs[1::2], strict=True))
