"""What must hold in a network that counts as large, where not every switch knows every host."""

import itertools

from tests.routing.oracle import simple_paths
from tests.sequences.meter_ids import BEST_EFFORT, meter_id
from tests.sequences.packets import NOT_IP

MARKED_SENDER = "01:00:00:00:00:99"
_ONLY_IF_LARGE = (2, 7, (("eth_dst", "02:66:69:74:00:01"), ("metadata", 3)))


def header_of(src, dst):
    return {"eth_src": src.mac, "eth_dst": dst.mac, "eth_type": NOT_IP}


def on_default_route(mac):
    """The header that a frame for this MAC has on its way to the directory."""
    return {"eth_src": MARKED_SENDER, "eth_dst": f"01{mac[2:]}"}


def is_by_default(journey):
    return any(int(header["eth_dst"][:2], 16) & 1 for _, header in journey.hops)


def is_large(world):
    return any(_ONLY_IF_LARGE in x.rules for x in world.fabric.switches.values())


def has_no_way(world, src, dst):
    """Whether the sender's switch, in a large network, has no rule for the receiver."""
    rules = world.fabric.switches[src.port.dpid].rules
    return (2, 10, (("eth_dst", dst.mac),)) not in rules and is_large(world)


class Strangers:
    """Pairs of hosts that have yet to talk. Now and then one begins to."""

    def __init__(self, world):
        self._world, self._fabric = world, world.fabric

    def _pairs(self):
        pairs = itertools.permutations(self._fabric.hosts, 2)
        return [pair for pair in pairs if has_no_way(self._world, *pair)]

    def check_at_rest(self, src, dst):
        """Without the controller a frame arrives once and unchanged, within what flows leave. If
        its directory can be reached and can reach the receiver, nobody else gets it."""
        world, fabric, header = self._world, self._fabric, header_of(src, dst)
        journey = fabric.trace(header, src.port)
        links = fabric.links()
        cables = [link for link in links if link.reverse in links]
        if not list(simple_paths(cables, src.port.dpid, dst.port.dpid)):
            return
        arrived = [each for port, each in journey.arrivals if port == dst.port]
        assert arrived == [header], f"{header} does not arrive without a way: {journey}"
        assert src.port in dict(journey.punts), f"the controller is not shown {header}"
        if is_by_default(journey) and len(cables) == len(links):
            assert len(journey.arrivals) == 1, f"the directory floods {header}: {journey}"
            for port, passed in journey.meters.items():
                meter = meter_id(world, *port, BEST_EFFORT)
                assert meter is None or meter in passed, f"{header} is not held back on {port}"
            world.seen["default way taken"] += 1
            steps = itertools.pairwise(journey.links)
            world.seen["turned back at a directory"] += any(a == b.reverse for a, b in steps)

    def introduce(self, turn):
        """With every switch in order, one frame gets a pair a way of its own, and until then the
        pair loses none."""
        world, fabric, pairs = self._world, self._fabric, self._pairs()
        if not pairs:
            return
        src, dst = pairs[turn % len(pairs)]
        header = header_of(src, dst)
        journey = fabric.trace(header, src.port)
        if dst.port not in dict(journey.arrivals) or src.port not in dict(journey.punts):
            return  # there is no path, or a flow takes the frame
        check = world.after_changes

        def check_arrival():
            check()
            journey = fabric.trace(header, src.port)
            assert dst.port in dict(journey.arrivals), f"{header} is lost in between: {journey}"

        world.after_changes = check_arrival
        world.wires.show(header, journey)
        world.deliver()
        world.after_changes = check
        assert not has_no_way(world, src, dst), f"{header} gets no way"
        world.seen["way made for a caller"] += 1
