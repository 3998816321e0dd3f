"""What the controller keeps up to date for speed must equal what it could work out afresh."""

from controller.flows.preemptible import Preemptible
from controller.model.names import find_ends
from controller.routing.search import fewest_hops

ABOVE_ALL = 10**9


def check_caches(world):
    _check_found_ends(world)
    _check_flows_by_end(world)
    if world.pauses.random() < 0.1:  # seldom enough for changes to pile up
        _check_rankings(world)
        _check_compiled_search(world)


def _check_rankings(world):
    ledger, network = world.ledger, world.network
    for link in list(ledger.rankings):
        expected = set()
        for flow_id, share in ledger.shares(link).items():
            flow = ledger.flows[flow_id]
            is_cut_off = any(network.is_silent(end.dpid) for end in flow.placement.ends)
            is_stuck = flow.meter_index in ledger.pending_teardown or (
                is_cut_off and flow.has_started
            )
            if (
                share
                and link in ledger.needs(flow_id)
                and not is_stuck
                and flow_id not in ledger.undecided
            ):
                expected.add((flow_id, id(flow), share))
        weaker = Preemptible(world.engine.reports.router, "", ABOVE_ALL)
        placed = [x for x in weaker.on(link) if x[0].starts_at == ledger.flows[x[0].id].starts_at]
        ranked = {(flow.id, id(flow), share) for flow, share in placed}
        assert ranked == expected, f"the ranking of {link} is out of date"
        running = sum(share for x, _, share in expected if ledger.flows[x].has_started)
        assert weaker.running_on(link) == running, f"the sum for {link} is out of date"
        world.seen["ranking checked"] += 1


def _check_found_ends(world):
    network = world.network
    remembered, network.found_ends = network.found_ends, {}
    for names, ends in remembered.items():
        assert find_ends(network, *names) == ends, f"what {names} stand for is out of date"
        world.seen["found ends checked"] += 1
    network.found_ends = remembered


def _check_flows_by_end(world):
    indexed = {(end, flow_id) for end, ids in world.ledger.at_end.items() for flow_id in ids}
    ends = {(end, flow.id) for flow in world.ledger.flows.values() for end in flow.end_keys}
    assert indexed == ends, "the flows at each end are out of date"


def _check_compiled_search(world):
    router, network, rng = world.engine.reports.router, world.network, world.pauses
    if links := sorted(link for link in network.capacity if link.joins_switches):
        src, dst = rng.choices(sorted(network.switches), k=2)
        rate = max(router.lasting(rng.choice(links)), 1)
        plain = fewest_hops(network, src, dst, router.lasting, rate)
        assert router.free_links.fewest_hops(src, dst, rate) == plain, "the arrays are out of date"
