"""The rules that were kept up to date, change by change, must equal those derived from scratch.

History may decide only what a restarted controller also reads back from the switches: whether the
network counts as large, which switches are its directories, and which need a way to which host.
Flows' buckets are read back too, and ``buckets.py`` judges them.
"""

import math

from controller.model.budget import Limits
from controller.model.ledger import AHEAD
from controller.model.network import Changes
from controller.rules import default_routes
from controller.rules.flooding import Flooding
from controller.rules.floods import Inheritance
from controller.rules.fragments import Tracking
from controller.rules.layout import MeterIds, is_for_steering
from controller.rules.mirroring import is_mirror_rule
from controller.rules.pipeline import Pipeline
from controller.rules.policing import Policing
from controller.rules.queue_shares import QueueShares
from controller.rules.sync import Sync
from controller.rules.trees import Trees
from controller.rules.tunnels import flow_rules, transit_rules


def check_against_recomputation(world):
    """At rest, and with every switch in order, the switches hold just what is wanted."""
    ids = MeterIds(world.settings.first_meter_id)
    fresh = {*_network_rules(world, ids), *_flow_rules(world, ids)}
    held = {item for switch in world.fabric.switches.values() for item in switch.holdings()}
    # These follow from traffic, and other checks judge them.
    held = {item for item in held if not is_for_steering(item) and not is_mirror_rule(item)}
    assert held == fresh, f"out of date: {held - fresh}; missing: {fresh - held}"
    world.seen["rules recomputed"] += 1


def _network_rules(world, ids):
    """From new rule modules, whose switches are empty and confirm everything at once."""
    network, ledger, settings = world.network, world.ledger, world.settings
    sync, trees = Sync(network.is_silent), Trees(network, ledger, Limits())
    shares = QueueShares(network, ledger, settings.link_queue)
    policing = Policing(network, ledger, sync, ids, shares, lambda _: None)
    flooding = Flooding(network, (), policing, sync, settings, Limits())
    pipeline = Pipeline(network, policing, trees, flooding, sync, settings)
    for dpid in network.switches:
        sync.connect(dpid, ())
        flooding.add_switch(dpid, Inheritance(set(), set(), []), now=0)
        history = default_routes.legacy(world.fabric.switches[dpid].holdings(), has_hosts=True)
        trees.directories.inherit(dpid, history, until=-math.inf)
    changes = Changes(
        switches=set(network.switches),
        links=set(network.capacity),
        hosts=set(network.hosts.values()),
        edges=set(network.edges),
        groups=set(network.members),
    )
    quiet_rounds = 0
    for now in range(0, 2000, 10):  # in so many seconds any queue drains
        pipeline.tick()
        sync.want_all(pipeline.update(changes, (), now, settled=True))
        changes, updates = Changes(), sync.flush()
        for update in updates:
            sync.confirm(update.dpid)
        sync.advance(10**6)
        is_busy = updates or pipeline.can_improve or pipeline.has_work_left
        quiet_rounds = 0 if is_busy else quiet_rounds + 1
        if quiet_rounds == 2:
            return [item for shadow in sync.shadows.values() for item in shadow.wanted.values()]
    raise AssertionError("new rule modules never come to rest")


def _flow_rules(world, ids):
    network, ledger, tracking = world.network, world.ledger, Tracking()
    for reservation in (flow.reservation for flow in ledger.flows.values() if flow.reservation):
        buckets = world.engine.rule_stage.buckets.of(reservation.meter_index)
        rules = flow_rules(reservation, network, ids, buckets)
        tracking.renew(reservation.meter_index, rules.extra)
        yield from (*rules.ingress, *rules.transit, *rules.extra)
    for _, rules in tracking.update():
        yield from (*rules.ingress, *rules.transit)
    for flow in ledger.flows.values():
        is_booked = flow.placement and flow.request.reserve and not flow.has_started
        if is_booked and flow.starts_at <= ledger.present + AHEAD:
            yield from transit_rules(
                flow.placement, network, two_way=bool(flow.reverse_rate)
            ).transit
