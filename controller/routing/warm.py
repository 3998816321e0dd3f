"""Compiling every kernel that the controller uses, since doing so later would stall it."""

import topology.paths
from controller.routing import availability, free_links
from controller.routing.joint import finder


def warm_up() -> None:
    """Compile them, or load them from numba's cache."""
    topology.paths.warm_up()
    finder.warm_up()
    availability.warm_up()
    free_links.warm_up()
