"""The rules that show the controller the L3 path that packets take: see ``discovery/traces.py``."""

from collections.abc import Iterable

from controller.discovery.traces import PROBE_PORT
from controller.model.l3_paths import Pair
from controller.rules.items import CONTROLLER, Item, Rule, RuleSet, match
from controller.rules.layout import FLOWS, HOSTS, PORTS, Priority

_TO_CONTROLLER = (("output", CONTROLLER),)


def probe_rules(dpid: int, meter_id: int | None) -> list[Rule]:
    """What a probe causes goes to the controller, and nowhere else."""
    segment = {"ip_proto": 6, "tcp_src": PROBE_PORT, "tcp_dst": PROBE_PORT}
    matches = (match(eth_type=eth_type, **segment) for eth_type in (0x0800, 0x86DD))
    return [Rule(dpid, PORTS, Priority.TRACE, each, meter_id, _TO_CONTROLLER) for each in matches]


def mirror_rules(pair: Pair, dpids: Iterable[int]) -> RuleSet:
    """Rules that copy the pair's best-effort packets to us. A meter would drop the
    originals too."""
    if ":" in pair.src:
        fields = match(eth_type=0x86DD, ipv6_src=f"{pair.src}/128", ipv6_dst=f"{pair.dst}/128")
    else:
        fields = match(eth_type=0x0800, ipv4_src=f"{pair.src}/32", ipv4_dst=f"{pair.dst}/32")
    rules = (
        Rule(x, FLOWS, Priority.MIRROR, fields, None, _TO_CONTROLLER, HOSTS) for x in sorted(dpids)
    )
    return RuleSet(tuple(rules))


def is_mirror_rule(item: Item) -> bool:
    return isinstance(item, Rule) and (item.table, item.priority) == (FLOWS, Priority.MIRROR)
