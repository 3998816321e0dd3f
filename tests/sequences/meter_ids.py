"""Which meter serves what on a model switch, as docs/guides/switches.md has it."""

FLOW, REVERSE, BEST_EFFORT, PACKET_IN = range(4)


def _first(world, dpid):
    most = world.fabric.switches[dpid].max_meter
    return world.settings.first_meter_id if most > 1024 else most // 8 + 1


def meter_id(world, dpid, slot_or_port, use):
    """None if the switch has too few."""
    found = _first(world, dpid) + 4 * slot_or_port + use
    return found if found <= world.fabric.switches[dpid].max_meter else None


def purpose(world, dpid, number):
    """The meter index or port, and the use."""
    return divmod(number - _first(world, dpid), 4)
