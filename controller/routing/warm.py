"""Compiling every kernel that the controller uses, since doing so later would stall it."""

import topology.paths
from controller.model.elements import End, Switch
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.model.timeline import Window
from controller.routing.availability import by_sweep
from controller.routing.joint.demand import Demand
from controller.routing.joint.finder import Finder
from controller.routing.router import Router
from controller.routing.spec import PathSpec


def warm_up() -> None:
    """Compile them, or load them from numba's cache."""
    topology.paths.warm_up()
    network = Network()
    network.put_switch(Switch(1, "s1"))
    router, spec = Router(network, Ledger()), PathSpec(End(1), End(1), 1)
    finder = Finder(network, [Demand(spec)])
    finder.least_lengths(finder.array(lambda _: 0))
    by_sweep(router, spec, Window(0, 1))
    router.free_links.fewest_hops(1, 1, 1)
