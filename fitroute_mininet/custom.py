"""What ``mn --custom`` is given."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from mininet.util import buildTopo

from fitroute_mininet import CLI, FileTopo, Fitroute


def _build_topo(topos: dict[str, Any], text: str) -> Any:
    """``--topo PATH`` is short for ``--topo file,PATH``."""
    name = text.partition(",")[0]
    return buildTopo(topos, f"file,{text}" if name not in topos and Path(name).is_file() else text)


FOR_MN = {
    "controllers": {"fitroute": Fitroute},
    "topos": {"file": FileTopo},
    "buildTopo": _build_topo,
    "CLI": CLI,
}
