"""Mistakes in discovery, in the rules for flows and other traffic, and in steering."""

import math
from dataclasses import replace

from controller.discovery.conflicts import Conflicts
from controller.discovery.l3_paths import MEMORY, L3Paths
from controller.discovery.marks import Marks
from controller.discovery.snooping import Snooping
from controller.engine.steerer import Steerer
from controller.model.network import Network
from controller.rules import default_routes, floods, fragments, replication, spanning
from controller.rules.branches import Branches
from controller.rules.flow_buckets import FlowBuckets
from controller.rules.items import NOTHING, RuleSet
from controller.rules.policing import Policing
from controller.rules.sync import Sync
from controller.rules.trees import Approaches, Trees
from controller.traffic import steering
from controller.traffic.demand import Appetite
from controller.traffic.pairs import Pairs
from tests.sequences.mistakes.planting import faked, mistakes_in

instead_of = mistakes_in(MISTAKES := [])

# Hosts, routers and fragments.


@instead_of(Conflicts.allows)
def _(real, conflicts, address, seen, now):
    """A host's answer to a poll is not heard."""
    dispute = conflicts._disputes.get(address)
    is_holder = dispute and dispute.holder == (seen.frame.src, seen.port)
    return is_holder or real(conflicts, address, seen, now)


@instead_of(L3Paths._attend)
def _(real, l3_paths, pair, record, now):
    """A way with a router is not traced again."""
    if record.is_wanted or pair not in l3_paths._ledger.pairs:
        real(l3_paths, pair, record, now)
    else:
        l3_paths._plan(pair, now + MEMORY)


@instead_of(fragments._diverting_rule)
def _(real, dpid, tracked):
    """Fragments go round the connection tracker."""
    return real(dpid, tracked)._replace(actions=(), goto=2)


# Floods.


@instead_of(spanning.SpanningTree._may_be_joined)
def _(real, tree):
    """A cable opens before the one that it replaces has closed."""
    return spanning._Parts()


@instead_of(replication._leave)
def _(real, leaving, *, marks):
    """Unknown unicast crosses links unmarked."""
    return real(leaving, marks=False)


@instead_of(replication.fan_out)
def _(real, switch, head, leaving, **options):
    """A flood passes no meter."""
    return real(switch, head, [each._replace(meter=None) for each in leaving], **options)


@instead_of(replication.fan_out)
def _(real, switch, *others, **options):
    """A frame that one port's meter drops is lost to the ports after it."""
    return real(replace(switch, has_extensions=False), *others, **options)


@instead_of(floods.trunk_gate)
def _(real, switch, number):
    """Unknown unicast keeps its mark."""
    return RuleSet(tuple(x._replace(actions=()) for x in real(switch, number).ingress))


@instead_of(floods.stray_mark_rules)
def _(real, dpid):
    """A host can send a frame with a mark of its own making."""
    return []


@instead_of(spanning._Rank)
def _(real, *fields):
    """The tree takes the narrowest cables."""
    rank = real(*fields)
    return rank._replace(narrowness=abs(rank.narrowness))


@instead_of(Snooping.hear)
def _(real, snooping, signal, *others):
    """Another host's leave cuts off an IGMPv1 member."""
    real(snooping, signal._replace(is_version_1=False), *others)


@instead_of(Marks._conclude)
def _(real, marks, link, now, *, drops):
    """A cable with a bridge inside is taken to carry marks."""
    real(marks, link, now, drops=False)


@instead_of(spanning.loses_marks)
def _(real, network):
    """Frames are marked although only a bridge leads on."""
    return False


@instead_of(Approaches._cost)
def _(real, approaches, link):
    """A default route crosses a bridge."""
    with faked(approaches, _avoided=()):
        return real(approaches, link)


# Spreading and steering.


@instead_of(Branches._is_clear)
def _(real, branches, target, rule, *, is_first):
    """A switch turns to a new link before those further on are ready."""
    return True


@instead_of(Branches._is_clear)
def _(real, branches, target, rule, *, is_first):
    """A caller leaves the default route before its own is complete."""
    return real(branches, target, rule, is_first=False)


@instead_of(Branches._with_extras)
def _(real, branches, target, rule):
    """A directory cannot send a frame back by the link that it came on."""
    return real(branches, target, rule) if isinstance(target, int) else (rule,)


@instead_of(default_routes.no_echo)
def _(real, host, to_all):
    """A directory's flood comes back to the sender."""
    return NOTHING


@instead_of(Steerer._meter_of)
def _(real, steerer, port):
    """Steered traffic passes no meter."""


@instead_of(Steerer._concerned)
def _(real, steerer, changes):
    """A pair stays on a path that is cut or drained."""
    return [pair for pair in real(steerer, changes) if changes.hosts or not pair.path]


@instead_of(Appetite.observe)
def _(real, appetite, rate, *, is_squeezed, is_full):
    """A pair's rate is taken for its demand."""
    real(appetite, rate, is_squeezed=is_squeezed, is_full=is_full)
    if is_squeezed and appetite.limit == math.inf:
        appetite.limit = rate


@instead_of(steering.Planner._widen)
def _(real, planner, key, rng):
    """A pair moves for no gain."""
    if not planner.is_short_of_room(key):
        return {}
    with faked(steering, GAIN=1 / steering.GAIN):
        return real(planner, key, rng)


@instead_of(Pairs.drop)
def _(real, pairs, pair):
    """A quiet pair keeps its rules."""
    with faked(pairs, changed={}):
        real(pairs, pair)


# Rules that are kept up to date, change by change.


@instead_of(Trees.weigh)
def _(real, trees, links):
    """A tree does not follow what its links have left."""
    with faked(trees, _toward={}):
        real(trees, links)


@instead_of(Approaches.grow)
def _(real, approaches):
    """A switch that was silent never chooses its links again."""
    approaches.must_walk |= bool(approaches._pinned)
    approaches._pinned = set()
    real(approaches)


@instead_of(Policing.tick)
def _(real, policing):
    """Flood rules do not follow a meter that has loosened."""
    with faked(policing, reranked=set()):
        real(policing)


@instead_of(Sync._retire_transit)
def _(real, sync, job):
    """An ended flow's path goes under its last packets."""
    if job.rule_set != NOTHING or sync._may_be_inherited(job.old_transit):
        return real(sync, job)
    with faked(sync, _to_linger=(lingering := [])):
        meters = real(sync, job)
    sync._release(lingering)
    return meters


# Buckets.


@instead_of(FlowBuckets._most)
def _(real, buckets, bucket, hops, spare=0):
    """A flow's bucket takes no heed of the queues on its path."""
    return real(buckets, bucket, [], spare)


@instead_of(FlowBuckets._smallest)
def _(real, buckets, side):
    """A small flow's bucket holds one frame, and no longer datagram."""
    return real(buckets, side)._replace(bits=16_000, least=16_000)


@instead_of(Network.set_fifo)
def _(real, network, link, bits):
    """A queue that is seen to be short still counts as ``link_queue`` long."""


@instead_of(FlowBuckets.note_links)
def _(real, buckets, links):
    """Flows keep their buckets when a queue's shares shrink."""
