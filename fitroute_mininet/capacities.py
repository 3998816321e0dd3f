"""What a Mininet network says that OpenFlow cannot: links' costs and risks, switches' positions."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any


def capacities_file(
    positions: Mapping[str, Sequence[float] | None],
    ports: Mapping[tuple[str, int], Mapping[str, Any]],
) -> str:
    """The text of the controller's `capacities` file, which is empty if there is nothing to say.
    Switches go by their dpids, and each port has the options of its interface."""
    rows: list[Sequence[object]] = [
        (dpid, None, None, None, *position[:2]) for dpid, position in positions.items() if position
    ]
    rows += (
        (dpid, port, options.get("cost"), options.get("risks"), None, None)
        for (dpid, port), options in ports.items()
        if options.get("cost") or options.get("risks")
    )
    text = io.StringIO()
    csv.writer(text).writerows([("switch", "port", "cost", "risks", "x", "y"), *rows])
    return text.getvalue() if rows else ""
