"""Which meter serves what on a model switch, as docs/guides/switches.md has it."""

import functools

FLOW, REVERSE, BEST_EFFORT, PACKET_IN = range(4)
FEW = 1024


def _first(world, dpid):
    most = world.fabric.switches[dpid].max_meter
    return world.settings.first_meter_id if most > FEW else most // 8 + 1


@functools.cache
def _for_flows(first, most):
    """Flows take an odd number of ids in turn."""
    ids = [x for x in range(first, most + 1) if (x - first) % 4 <= REVERSE]
    return ids[: len(ids) - 1 + len(ids) % 2]


def meter_id(world, dpid, index_or_port, use):
    """None if the switch has too few."""
    first, most = _first(world, dpid), world.fabric.switches[dpid].max_meter
    if use <= REVERSE:
        ids = _for_flows(first, most)
        return ids[(2 * index_or_port + use) % len(ids)] if ids else None
    found = first + 4 * index_or_port + use
    return found if found <= most else None


def purpose(world, dpid, number, match=()):
    """The meter index or port, and the use. Where indexes share ids, only the ledger can tell whose
    a meter is. A rule's match tells a flow that is leaving from the one that follows it."""
    index, use = divmod(number - _first(world, dpid), 4)
    if use > REVERSE or world.fabric.switches[dpid].max_meter > FEW:
        return index, use
    shown = {value for _, value in match}
    users = [
        (len(shown.intersection(x.selector)), index, int(x.is_reverse))
        for index, directions in world.ledger.installed.items()
        for x in directions
        if x.ingress == dpid and meter_id(world, dpid, index, x.is_reverse) == number
    ]
    return max(users)[1:] if users else (index, use)


def _meters(world, flow, segments, index):
    """Those that the flow would have with this index, between these segments' ends."""
    uses = (FLOW, REVERSE) if flow.reverse_rate else (FLOW,)
    entrances = {(ends[use].dpid, use) for ends in segments for use in uses}
    return [(x, found) for x, use in entrances if (found := meter_id(world, x, index, use))]


def _taken(world, flows):
    return [x for f in flows for x in _meters(world, f, f.placement.segments, f.meter_index)]


def _is_barred(world, flow, segments):
    """Whether a first switch of it has no meters, and that is not allowed."""
    first = [segments[0][0], segments[-1][1]][: 1 + bool(flow.reverse_rate)]
    switches = world.network.switches
    has_meters = {dpid for dpid in switches if world.fabric.switches[dpid].max_meter}
    is_unpoliced = any(x.dpid in switches.keys() - has_meters for x in first)
    is_allowed = world.settings.allow_unpoliced or not flow.request.reserve
    return is_unpoliced and has_meters and not is_allowed


def check_meters(world, active):
    taken = _taken(world, active)
    assert len(set(taken)) == len(taken), f"flows share a meter: {taken}"
    for flow in active:
        assert not _is_barred(world, flow, flow.placement.segments), f"{flow.id} is not policed"
        dpid = flow.placement.src.dpid
        plain = _first(world, dpid) + 4 * flow.meter_index
        world.seen["meter ids began again"] += (dpid, plain) not in taken and any(
            x == dpid for x, _ in taken
        )


def check_lacks_meter(world, flow, segments, active):
    """It waits for a meter, so there must be none. With several small switches, an index that
    suits them all may lie further off than the controller looks."""
    small = {dpid for dpid, _ in _meters(world, flow, segments, 0)}
    small = [x for x in small if world.fabric.switches[x].max_meter <= FEW]
    if _is_barred(world, flow, segments) or len(small) > 1:
        return
    taken = set(_taken(world, active)) | {
        (x.ingress, meter_id(world, x.ingress, index, x.is_reverse))
        for index in world.ledger.pending_teardown - {flow.meter_index}
        for x in world.ledger.installed[index]
    }
    for index in range(FEW):
        own = _meters(world, flow, segments, index)
        assert len(set(own) - taken) < len(own), f"{flow.id} waits, but could have meters {own}"
