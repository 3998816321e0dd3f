"""What a project is shown. Every answer, refusal and event that it gets passes through here.

It sees the switches and links, its own flows, and the hosts that it may use.
"""

import re
from collections.abc import Callable
from itertools import chain
from typing import Any

from controller.model.events import Event
from controller.model.names import host_address
from controller.model.network import Network
from controller.model.projects import OTHER_ACTORS, Project
from controller.model.vlans import host_key

HIDDEN = "(hidden)"
_NO_SUCH_FLOW = "Your project has no flow with that id. See /v1/flows."
_COMMON_EVENTS = ("link", "switch", "port", "drain", "role", "clock", "missed")
"""The kinds of events that concern all projects."""
_ABOUT = (
    *("flow", "revision", "project", "cause", "actor", "src", "dst", "fields", "code"),
    *("link", "dpid", "host", "start_at", "end_at", "window"),
)
"""The members of an event that a project gets. Any other might name what is not its own."""
_MAY_HOLD_TEXT = (str, list, tuple, dict)
_ADDRESS = re.compile(
    r"(?:[0-9a-f]{0,4}:){2,7}[0-9a-f]{0,4}(?:(?:\.\d+){3})?|\d+(?:\.\d+){3}", re.I
)
_BECAUSE_OF_A_FLOW = re.compile(r"\b(by|for) flow (.*?)((?: was refused)?(?:\)\. Try again\.)?)$")
"""The end of a cause such as ``displaced by flow video``, in an event or a refusal."""


class Privacy:
    def __init__(
        self, project: Project, network: Network, pause: Callable[[], None] = lambda: None
    ) -> None:
        """``pause`` lets others run in the middle of a long answer."""
        self._project, self._network, self._pause = project, network, pause
        self._suffix = f"@{project.name}"

    def sees(self, address: str) -> bool:
        """Whether it is one of the project's addresses, the MAC of a host that has one, or an IP
        address of a host whose MAC is one."""
        network, allows = self._network, self._project.allows
        keys = (host_key(address, vlan) for vlan in (None, *network.places.get(address, ())))
        ips = (ip for host in filter(None, map(network.hosts.get, keys)) for ip in host.ips)
        macs = (host.mac for host in network.owners.get(address, {}).values())
        return any(map(allows, chain([address], ips, macs)))

    def plain_id(self, flow_id: str) -> str:
        """The id that the project chose. See ``flow_ids.py``."""
        return flow_id.removesuffix(self._suffix)

    def shown(self, value: Any) -> Any:
        """A part of an answer. A list loses the items that have another ``project``."""
        if isinstance(value, str):
            return self._text(value)
        if isinstance(value, list | tuple):
            return [self.shown(each) for each in value if self._is_listed(each)]
        if not isinstance(value, dict):
            return value
        if value.get("code") == "unknown_flow" and "detail" in value:
            value = {name: each for name, each in value.items() if name != "flow"}
            value["detail"] = _NO_SUCH_FLOW
        return {
            name: self._member(name, each) if isinstance(each, _MAY_HOLD_TEXT) else each
            for name, each in value.items()
        }

    def event(self, event: Event) -> Event | None:
        """None if the project may not know of it."""
        if not self._may_know(event):
            return None
        about = {name: each for name, each in event.about.items() if name in _ABOUT}
        if flow_id := about.get("flow"):
            about["flow"] = self.plain_id(flow_id)
        if cause := about.get("cause"):
            about["cause"] = self._text(cause, flow_id)
        if about.get("actor") not in (None, self._project.name, *OTHER_ACTORS):
            about["actor"] = HIDDEN
        is_unknown = about.get("code") == "unknown_flow"
        message = _NO_SUCH_FLOW if is_unknown else self._text(event.message, flow_id)
        return event._replace(message=message, about=about)

    def _may_know(self, event: Event) -> bool:
        project, kind = self._project, event.type.partition(".")[0]
        if kind in ("host", "traffic"):
            host, mentioned = event.about.get("host"), _ADDRESS.findall(event.message)
            named = (host, *filter(None, map(host_address, mentioned))) if host else ()
            return project.hosts is None or (bool(named) and all(map(self.sees, named)))
        # An earlier project may have had the same name.
        is_its_own = event.about.get("project") == project.name and event.time >= project.created_at
        return is_its_own or kind in _COMMON_EVENTS

    def _is_listed(self, item: object) -> bool:
        if not isinstance(item, dict):
            return True
        self._pause()
        if "mac" in item:
            return self.sees(item["mac"])
        return bool(item.get("project", self._project.name) == self._project.name)

    def _member(self, name: str, value: Any) -> Any:
        allows = self._project.allows
        match name:
            case "id" | "flow" if isinstance(value, str):
                return self.plain_id(value)
            case "diverse_from":
                return list(map(self.plain_id, value))
            case "ips":
                return list(filter(allows, value))
            case "host_names":
                return {address: text for address, text in value.items() if self.sees(address)}
            case "links" | "match":  # the longest part of an answer, and the project's own words
                return value
        return self.shown(value)

    def _text(self, text: str, own_flow: str | None = None) -> str:
        def unnamed(found: re.Match[str]) -> str:
            return found[0] if found[2] == own_flow else f"{found[1]} another flow{found[3]}"

        text = _BECAUSE_OF_A_FLOW.sub(unnamed, text).replace(self._suffix, "")
        may_have_address = self._project.hosts is not None and ("." in text or ":" in text)
        return _ADDRESS.sub(self._address, text) if may_have_address else text

    def _address(self, found: re.Match[str]) -> str:
        text = found[0]
        if (address := host_address(text)) is None:  # perhaps with the colon that ends a clause
            address = host_address(text := text.removesuffix(":"))
        return found[0] if address is None or self.sees(address) else HIDDEN + found[0][len(text) :]
