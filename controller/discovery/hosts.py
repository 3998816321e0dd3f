"""Which hosts there are, where they are, and which addresses they have."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Container, Iterable
from dataclasses import replace
from itertools import takewhile

from controller.discovery.ports import Ports
from controller.model.events import Events
from controller.model.network import OUTSIDE, UNTAGGED, Address, Host, Link, Network, Port
from controller.settings import Settings

MAX_ADDRESSES = 64
IDLE = 300.0
"""Seconds of silence after which a host without flows may be evicted when a limit is reached."""


class Hosts:
    def __init__(
        self,
        network: Network,
        ports: Ports,
        events: Events,
        settings: Settings,
        named_by_flows: Callable[[str], set[str]],
    ) -> None:
        """``named_by_flows`` gives the addresses that a host's flows use, by its MAC."""
        self._network = network
        self._ports = ports
        self._events = events
        self._settings = settings
        self._named_by_flows = named_by_flows
        self._heard_at: OrderedDict[str, float] = OrderedDict()  # the longest silent first
        self._count: Counter[Port] = Counter()
        self.remembered: dict[str, set[Address]] = {}  # by MAC, from stored flows
        # A flow's VLAN is only a guess at its host's, since a host that tags its traffic may
        # resolve its address untagged. These are the guesses that no frame has confirmed.
        self._guessed: set[tuple[str, Address]] = set()
        self._doubted: set[tuple[str, Address]] = set()  # another host has the address untagged
        self.refused = 0

    def learn(self, mac: str, port: Port, now: float) -> bool:
        """Note that a host spoke on a port. Return False if a limit keeps it out."""
        network = self._network
        old = network.hosts.get(mac)
        if old is None or old.port != port:
            if not self._has_room(port, is_new=old is None, now=now):
                self.refused += 1
                return False
            if old:
                self._leave(old)
            self._arrive(Host(mac, port, old.addresses if old else self._recall(mac)), now)
            verb = "moved to" if old else "is on"
            self._tell(mac, "up", f"{verb} {network.name_port(port)}", now)
        self._heard_at[mac] = now
        self._heard_at.move_to_end(mac)
        return True

    def _recall(self, mac: str) -> tuple[Address, ...]:
        addresses = sorted(self.remembered.pop(mac, ()), key=str)
        free = tuple(each for each in addresses if not self._is_taken(each))
        for address in (each for each in free if each.vlan):
            self._guessed.add((mac, address))
            if self._is_taken(Address(address.text, UNTAGGED)):
                self._doubted.add((mac, address))
        return free

    def check_guesses(self, is_silent: Callable[[Address], bool]) -> None:
        """A host loses a doubted address if it does not answer for it in that VLAN."""
        self._doubted &= self._guessed
        for mac, address in sorted(self._doubted):
            host = self._network.hosts.get(mac)
            if not host or address not in host.addresses:
                self._guessed.remove((mac, address))
            elif is_silent(address):
                self._take_away(host, address)

    def keep_to_vlans(self, port: Port, vlans: Container[int]) -> None:
        """The port's hosts lose their addresses in other VLANs, and their flows are checked."""
        for host in self._network.hosts_at(port):
            kept = tuple(x for x in host.addresses if x.vlan is None or x.vlan in vlans)
            self._network.put_host(replace(host, addresses=kept))

    def _take_away(self, host: Host, address: Address) -> None:
        kept = tuple(each for each in host.addresses if each != address)
        self._network.put_host(replace(host, addresses=kept))

    def _is_taken(self, address: Address) -> bool:
        owners = self._network.owners.get(address.text, {})
        return bool(owners) if address.vlan is None else address.vlan in owners

    def is_missing(self, address: Address) -> bool:
        """Whether no host has this address, or it was last seen on a switch that is now out of
        reach, and so may be anywhere."""
        hosts = self._network.hosts_with(address).values()
        return all(self._network.is_silent(host.port.dpid) for host in hosts)

    def claim(self, mac: str, address: Address, now: float) -> list[Host]:
        """Within a VLAN an address has one owner. ``conflicts.py`` decides when it may change.
        Return the hosts that may have had it untagged before a restart."""
        network = self._network
        self._guessed.discard((mac, address))
        if address in network.hosts[mac].addresses:
            return []
        formers = []
        for vlan, other in network.owners.get(address.text, {}).items():
            if vlan and address.vlan == UNTAGGED and other.mac != mac:
                self._doubted.add(guess := (other.mac, Address(address.text, vlan)))
                formers += [other] * (guess in self._guessed)
        for lost in (address, Address(address.text)):
            if owner := network.owners.get(lost.text, {}).get(lost.vlan):
                self._take_away(owner, lost)
        host = network.hosts[mac]
        network.put_host(replace(host, addresses=(*self._making_room(host), address)))
        where = f" in VLAN {address.vlan}" if address.vlan else ""
        self._tell(mac, "address", f"has the address {address.text}{where}", now)
        return formers

    def _making_room(self, host: Host) -> list[Address]:
        """The host's addresses; at the limit, without the oldest that no flow names."""
        addresses = list(host.addresses)
        if len(addresses) >= MAX_ADDRESSES:
            named = self._named_by_flows(host.mac)
            if unused := next((each for each in addresses if each.text not in named), None):
                addresses.remove(unused)
        return addresses

    def _has_room(self, port: Port, *, is_new: bool, now: float) -> bool:
        network, settings = self._network, self._settings
        port_is_full = self._count[port] >= settings.max_hosts_per_port
        if not port_is_full and not (is_new and len(network.hosts) >= settings.max_hosts):
            return True

        def is_idle(mac: str) -> bool:
            return now - self._heard_at[mac] > IDLE

        if port_is_full:
            idle: Iterable[str] = filter(is_idle, (host.mac for host in network.hosts_at(port)))
        else:
            idle = takewhile(is_idle, self._heard_at)
        if unneeded := next((mac for mac in idle if not self._named_by_flows(mac)), None):
            self.forget(unneeded, "it was idle and a limit was reached", now)
        return unneeded is not None

    def _arrive(self, host: Host, now: float) -> None:
        self._network.put_host(host)
        self._network.set_guarded(host.port, True)
        self._count[host.port] += 1
        for link in (Link(OUTSIDE, host.port), Link(host.port, OUTSIDE)):
            self._network.put_link(link, self._ports.capacity(link)[0], now)

    def _leave(self, host: Host) -> None:
        self._network.drop_host(host.mac)
        self._count[host.port] -= 1
        if not self._count[host.port]:
            del self._count[host.port]
            self._network.drop_link(Link(OUTSIDE, host.port))
            self._network.drop_link(Link(host.port, OUTSIDE))

    def forget(self, mac: str, why: str, now: float) -> None:
        if host := self._network.hosts.get(mac):
            self._leave(host)
            del self._heard_at[mac]
            self._tell(mac, "down", f"is gone: {why}", now)

    def forget_port(self, port: Port, why: str, now: float) -> None:
        for host in self._network.hosts_at(port):
            self.forget(host.mac, why, now)
        self._network.set_guarded(port, False)

    def _tell(self, mac: str, what: str, words: str, now: float) -> None:
        self._events.add(now, f"host.{what}", f"Host {mac} {words}", host=mac)
