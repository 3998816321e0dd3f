"""Keeping a network's switches fit for fitroute, also as links are added or shaped again."""

from __future__ import annotations

import functools
from typing import Any, Callable

from mininet.link import TCIntf
from mininet.log import warn

from fitroute_mininet import datapath, installation
from fitroute_mininet.file_topo import is_yes
from fitroute_mininet.readiness import is_controlled


class Switches:
    """Make it before the switches start, and call ``started`` once they have."""

    def __init__(self, net: Any, *, queues: object) -> None:
        self._net = net
        self._options = [] if is_yes(queues) else ["--without"]
        self._watched: set[Any] = set()
        datapath.choose(net.switches)

    def started(self) -> None:
        if self._net not in self._watched:
            self._watched.add(self._net)
            _after(self._net, "addSwitch", self._added)
            switches = list(filter(is_controlled, self._net.switches))
            for switch in switches:
                self._watch(switch)
            self._prepare(switches)

    def _added(self) -> None:
        for switch in {*filter(is_controlled, self._net.switches)} - self._watched:
            datapath.choose([switch])
            self._watch(switch)

    def _watch(self, switch: Any) -> None:
        self._watched.add(switch)
        attach, dpctl = switch.attach, switch.dpctl
        # Given a name, Mininet would not put back the shaper that Open vSwitch removes.
        switch.attach = lambda intf: attach(switch.nameToIntf.get(intf, intf))
        switch.dpctl = lambda *words: dpctl(*words, *_version(switch, words))
        for method in ("start", "attach"):
            _after(switch, method, lambda: self._prepare([switch]))

    def _prepare(self, switches: list[Any]) -> None:
        links = {intf.link for switch in switches for intf in switch.intfList() if intf.link}
        for intf in {end for link in links for end in (link.intf1, link.intf2)} - self._watched:
            self._watched.add(intf)
            datapath.mend_checksums(intf, self._net)
            if isinstance(intf, TCIntf):
                _after(intf, "config", functools.partial(self._shaped, intf))
        self._set_up_queues([switch.name for switch in switches])

    def _shaped(self, intf: Any) -> None:
        """Mininet has replaced all the port's qdiscs, and turned its offloads on again."""
        datapath.mend_checksums(intf, self._net)
        if is_controlled(intf.node):
            self._set_up_queues([intf.name])

    def _set_up_queues(self, names: list[str]) -> None:
        if names:
            said = installation.current.run_as_root("controller.queues", *self._options, *names)
            for line in said.splitlines()[:20]:
                warn(f"*** {line}\n")


def _after(owner: Any, method: str, then: Callable[[], None]) -> None:
    """Mininet has no hooks."""
    original = getattr(owner, method)

    def call(*args: Any, **kwargs: Any) -> Any:
        result = original(*args, **kwargs)
        then()
        return result

    setattr(owner, method, call)


def _version(switch: Any, words: tuple[Any, ...]) -> list[str]:
    """ovs-ofctl speaks OpenFlow 1.0 unless told, which cannot express our rules."""
    is_given = any(x.startswith(("-O", "--protocols")) for x in " ".join(map(str, words)).split())
    can_speak = "OpenFlow13" in (switch.protocols or "OpenFlow13")
    return ["-O", "OpenFlow13"] if can_speak and not is_given else []
