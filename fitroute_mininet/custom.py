"""What ``mn --custom`` is given."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import RemoteController
from mininet.util import buildTopo

from fitroute_mininet import CLI, FileTopo, Fitroute, iperf
from fitroute_mininet.switches import Switches


class _Network(Mininet):  # type: ignore[misc]
    """With a remote controller, it does for the switches what ``Fitroute`` would."""

    def start(self) -> None:
        remote = next((x for x in self.controllers if isinstance(x, RemoteController)), None)
        if remote is None or any(isinstance(x, Fitroute) for x in self.controllers):
            super().start()
            return
        switches = Switches(self, queues=remote.params.get("queues", True))
        iperf.mend(self)
        super().start()
        switches.started()


def _build_topo(topos: dict[str, Any], text: str) -> Any:
    """``--topo PATH`` is short for ``--topo file,PATH``."""
    name = text.partition(",")[0]
    return buildTopo(topos, f"file,{text}" if name not in topos and Path(name).is_file() else text)


FOR_MN = {
    "controllers": {"fitroute": Fitroute},
    "topos": {"file": FileTopo},
    "buildTopo": _build_topo,
    "CLI": CLI,
    "Mininet": _Network,
}
