"""The names of a network file's nodes, for a controller whose switches were built from that file.

A switch cannot always bear its node's name, such as ``0`` or ``New York``. So the Mininet plugin
and the scenarios list the nodes in a file that ``FITROUTE_NODES`` names. Commands then look names
up as ``fitroute plan`` does, and send the controller dpids.
"""

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import topology
from controller.cli.failures import Failure
from controller.planning.numbering import plain_names
from topology.names import AmbiguousNodeError, UnknownNodeError, find_node

VARIABLE = "FITROUTE_NODES"


class FileNodes:
    def __init__(self, rows: Sequence[Mapping[str, str]]) -> None:
        """Each row has a ``node``, its ``name``, and the ``endpoint``: a dpid or a host's name."""
        self._endpoints = {row["node"]: row["endpoint"] for row in rows}
        self.network = topology.Network([], self._endpoints, {x["node"]: x["name"] for x in rows})
        self.names = {self._endpoints[str(x)]: y for x, y in plain_names(self.network).items()}
        """By endpoint."""

    def translate(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """A request's fields, with an endpoint in place of each node's name."""
        changed = dict(fields)
        for key in fields.keys() & {"src", "dst"}:
            changed[key] = fields[key] and self._endpoint(fields[key])
        for key, each in (("via", self._endpoint), ("path", self._endpoint), ("avoid", self._part)):
            if fields.get(key):
                changed[key] = list(map(each, fields[key]))
        return changed

    def _endpoint(self, text: str) -> str:
        """Text that names no node may be a host or a switch, but a number is never a dpid."""
        try:
            return self._endpoints[str(find_node(self.network, text))]
        except AmbiguousNodeError as error:
            raise Failure("ambiguous_endpoint", str(error), endpoint=text) from None
        except UnknownNodeError as error:
            if re.fullmatch("@?[0-9]{1,15}", text):
                raise Failure("unknown_endpoint", str(error), endpoint=text) from None
            return text

    def _part(self, text: str) -> str:
        """A node, the links between two (``A-B``), or the link on a port (``A:2``)."""
        if self._knows(text):
            return self._endpoint(text)
        pairs = [(text[: x.start()], text[x.end() :]) for x in re.finditer("-", text[:200])]
        best = max(pairs, key=lambda pair: sum(map(self._knows, pair)), default=())
        if any(map(self._knows, best)):
            return "-".join(map(self._endpoint, best))
        if port := re.fullmatch("(.+)([:/][0-9]{1,10})", text):
            return self._endpoint(port[1]) + port[2] if self._knows(port[1]) else text
        return self._endpoint(text)

    def _knows(self, text: str) -> bool:
        with suppress(AmbiguousNodeError):
            try:
                find_node(self.network, text)
            except UnknownNodeError:
                return False
        return True


def current() -> FileNodes | None:
    if not (path := os.environ.get(VARIABLE)):
        return None
    try:
        return FileNodes(json.loads(Path(path).read_bytes()))
    except (OSError, ValueError, LookupError, TypeError):
        detail = f"{VARIABLE} names {path}, which is no list of nodes. Unset it."
        raise Failure("invalid_file", detail) from None
