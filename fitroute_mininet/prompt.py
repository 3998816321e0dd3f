"""Mininet's prompt, with fitroute's commands."""

from __future__ import annotations

import shlex

import mininet.cli
from mininet.log import error

from fitroute_mininet.node import Fitroute
from fitroute_mininet.server import Refusal


class CLI(mininet.cli.CLI):  # type: ignore[misc]
    """Each command takes the options of the ``fitroute`` command that it runs."""

    def do_route(self, line: str) -> None:
        """Show the shortest route that fits a rate, and the other worthwhile ones.
        Usage: route SRC DST [RATE] [OPTIONS]"""
        self._fitroute(["route"], line)

    def do_flow(self, line: str) -> None:
        """Reserve a rate on the shortest path that fits it.
        Usage: flow SRC DST RATE [OPTIONS]"""
        self._fitroute(["flows", "add"], line)

    def do_flows(self, line: str) -> None:
        """List the flows, or show, change or remove one.
        Usage: flows [show|set|rm ID] [OPTIONS]"""
        has_verb = line[:1].isalpha() or line in ("-h", "--help")
        self._fitroute(["flows"] if has_verb else ["flows", "list"], line)

    def do_fitroute(self, line: str) -> None:
        """Run any fitroute command against this network's controller.
        Usage: fitroute topology|traffic|events|drain|... [ARGUMENTS]"""
        self._fitroute([], line)

    def complete_route(self, text: str, *_: object) -> list[str]:
        return [x.name for x in (*self.mn.hosts, *self.mn.switches) if x.name.startswith(text)]

    complete_flow = complete_route

    def _fitroute(self, command: list[str], line: str) -> None:
        """Nothing is raised, since that would end the network."""
        controller = next((x for x in self.mn.controllers if isinstance(x, Fitroute)), None)
        if controller is None:
            error("*** This network has no fitroute: start it with --controller fitroute.\n")
            return
        try:
            controller.fitroute(*command, *shlex.split(line))
        except (Refusal, SystemExit, ValueError) as failure:
            error(f"*** {failure}\n")
