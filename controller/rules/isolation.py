"""What keeps best-effort traffic from flows at each egress port: a queue, a meter, or nothing."""

from controller.model.elements import OUTSIDE, Link, Switch
from controller.model.network import Network
from controller.model.queues import DEFAULT_QUEUE, FLOW_LABELS, Isolation
from controller.rules.items import Action, Rule, match
from controller.rules.layout import PORTS, MeterIds, Priority, Use

_ANY_LABEL = (f"{FLOW_LABELS}:00:00:00:00", "ff:fe:00:00:00:00")  # a steered pair's too


def isolation(network: Network, meter_ids: MeterIds, link: Link) -> Isolation:
    if is_queued(network, link):
        return "queue"
    switch = network.switches.get(link.src.dpid)
    return (
        "meter"
        if switch and meter_ids.on(switch).of_port(link.src.port, Use.BEST_EFFORT)
        else "none"
    )


def is_queued(network: Network, link: Link) -> bool:
    """Whether the link's port serves flows first, and that is enough to protect them. It is not if
    the link carries less than the port sends, since packets are then lost beyond the queue."""
    queue = network.queues.get(link)
    if queue is None or queue.rate > network.capacity[link]:
        return False
    if queue.by_label and link.dst != OUTSIDE:  # the last switch has taken the label off
        return True
    return queue.by_set_queue and link.src.dpid not in network.without_extensions


def flows_depth(network: Network, link: Link) -> int:
    """The bits that the queue holds in which flows wait for this link, or 0 if that is unknown."""
    queue = network.queues.get(link)
    is_shared = queue and queue.is_shared and queue.rate <= network.capacity[link]
    return queue.depth if queue and (is_shared or is_queued(network, link)) else 0


def forged_label_rule(dpid: int) -> Rule:
    """Drops a frame with a label that no path's rule has taken, so that no host can send one."""
    return Rule(dpid, PORTS, Priority.OTHER_LABEL, match(eth_dst=_ANY_LABEL))


def reset_queue(switch: Switch) -> tuple[Action, ...]:
    """The actions for a frame from a host. On an internal port it keeps its socket's priority,
    which Linux would take for the number of a queue."""
    return (("set_queue", DEFAULT_QUEUE),) if switch.has_extensions else ()
