"""Mininet's prompt, with fitroute's commands."""

from __future__ import annotations

import functools
import os
import shlex

import mininet.cli
from mininet.log import error
from mininet.node import RemoteController

from fitroute_mininet.client import Client, Refusal
from fitroute_mininet.node import Fitroute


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
        try:
            arguments = [*command, *shlex.split(line)]
            if ours := next((x for x in self.mn.controllers if isinstance(x, Fitroute)), None):
                ours.fitroute(*arguments)
            else:
                self._remote.name_hosts(self.mn)
                self._remote.run(arguments)
        except (Refusal, SystemExit, ValueError) as failure:
            error(f"*** {failure}\n")

    @functools.cached_property
    def _remote(self) -> Client:
        remote = next((x for x in self.mn.controllers if isinstance(x, RemoteController)), None)
        if remote is None:
            raise Refusal("This network has no fitroute: start it with --controller fitroute.")
        url = os.environ.get("FITROUTE_URL", f"http://{remote.ip}:8080")
        token = remote.params.get("token", os.environ.get("FITROUTE_TOKEN", ""))
        advice = "Start it, or say where it is: --controller remote,url=http://HOST:PORT"
        return Client(str(remote.params.get("url", url)), str(token), advice)
