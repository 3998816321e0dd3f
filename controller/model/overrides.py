"""What a capacity that an operator has set applies to: a port, or one direction of it."""

from typing import Literal

from controller.model.elements import OUTSIDE, Link, Port

PortDirection = Literal["in", "out"]
Overridden = Port | Link
"""One direction is written as the link between the port and ``OUTSIDE``, wherever it leads."""


def overridden(port: Port, direction: str | None) -> Overridden:
    if direction is None:
        return port
    return Link(OUTSIDE, port) if direction == "in" else Link(port, OUTSIDE)


def override_changes(
    capacity: int | None, direction: PortDirection | None
) -> dict[PortDirection | None, int | None]:
    """What is said of the whole port replaces what was said of each direction."""
    return {direction: capacity} if direction else {"in": None, "out": None, None: capacity}
