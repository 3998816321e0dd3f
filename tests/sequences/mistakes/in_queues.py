"""Mistakes in where a queue counts, and in who gets into it."""

from controller.engine.rule_stage import RuleStage
from controller.model.queues import FLOW_LABELS
from controller.rules import isolation, tunnels
from controller.rules.labels import Labels
from tests.sequences.mistakes.planting import faked, mistakes_in

instead_of = mistakes_in(MISTAKES := [])


@instead_of(isolation.is_queued)
def _(real, network, link):
    """A classifier of labels counts on the last hop."""
    queue = network.queues.get(link)
    return real(network, link) or bool(queue and queue.by_label and not link.joins_switches)


@instead_of(isolation.is_queued)
def _(real, network, link):
    """A queue counts although its port sends more than the link carries."""
    queue = network.queues.get(link)
    with faked(network, capacity={link: queue and queue.rate}):
        return real(network, link)


@instead_of(RuleStage.note)
def _(real, stage, changes, trials):
    """A meter stays open when its queue vanishes."""
    changes.queues &= stage._network.queues.keys()
    real(stage, changes, trials)


@instead_of(tunnels._flow_tunnel)
def _(real, tunnel, without_queues):
    """The last switch leaves a flow in the default queue."""
    return real(tunnel, without_queues | {tunnel.target.dpid})


@instead_of(tunnels._label)
def _(real, tunnel):
    """Traffic that is not reserved gets a flow's kind of label."""
    label = real(tunnel)
    return label if label.startswith(FLOW_LABELS) else f"{FLOW_LABELS}:00{label[8:]}"


@instead_of(isolation.forged_label_rule)
def _(real, dpid):
    """A host can send a label."""
    return real(dpid)._replace(table=1, priority=0)


@instead_of(isolation.reset_queue)
def _(real, switch):
    """A host's socket priority picks its queue."""
    return ()


@instead_of(Labels.claim)
def _(real, labels, claimed):
    """Two paths keep the same label."""
