"""Where a file puts a node: longitude and latitude, or x and y of a drawing."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from topology.network import Point

_AXES = (
    *(
        (east, north)
        for east in ("longitude", "lon", "lng", "long")
        for north in ("latitude", "lat")
    ),
    ("x", "y"),
    ("gridx", "gridy"),
)


def point(*figures: Any) -> Point | None:
    """Routing needs no coordinates, so any that are not two numbers are passed over."""
    with suppress(TypeError, ValueError):
        x, y = map(float, figures[:2])
        if math.isfinite(x) and math.isfinite(y):
            return x, y
    return None


def point_in(attributes: Mapping[str, object]) -> Point | None:
    """Return what a node's attributes say: two of them, or one such as ``pos`` that holds both."""
    lowered = {key.lower(): value for key, value in attributes.items()}
    for east, north in _AXES:
        if east in lowered and (found := point(lowered[east], lowered.get(north))):
            return found
    match lowered.get("pos") or lowered.get("position") or lowered.get("coordinates"):
        case Mapping() as both:
            return point_in(both)
        case list() as both:
            return point(*both)
        case str() as both:
            return point(*both.strip("()[]! ").split(","))
    return None
