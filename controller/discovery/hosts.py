"""Which hosts there are, where they are, and which addresses they have.

A host is known by its key, which is nearly always just its MAC: see ``host_key``.
"""

from collections import Counter, OrderedDict
from collections.abc import Callable, Container, Iterable
from dataclasses import replace
from itertools import takewhile

from controller.discovery.frame import Frame
from controller.discovery.ports import Ports
from controller.model.elements import OUTSIDE, Address, Host, Link, Port
from controller.model.events import Events
from controller.model.network import Network
from controller.model.vlans import UNRESTRICTED, UNTAGGED, host_key, name_host, parse_host_key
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

    def sender_of(self, frame: Frame, port: Port, now: float) -> str:
        """The key of the host that sent the frame. Between ports with VLANs of their own, a MAC
        that shows up in one VLAN does not thereby leave its place in the others."""
        network, (mac, _) = self._network, parse_host_key(frame.src)
        host, key = network.host_in(mac, frame.vlan), host_key(mac, frame.vlan)
        if host is None or host.port == port or host.vlan is not None:
            return host.key if host else mac
        home = network.vlans_of(host.port)
        if frame.vlan not in home.carried:
            return key
        heard_in = {x.vlan for x in host.addresses if (mac, x) not in self._guessed}
        is_in_others = bool(heard_in - {None, frame.vlan})
        if is_in_others and {home, network.vlans_of(port)} != {UNRESTRICTED}:
            # It starts at the old port, so that it moves only once it is silent there.
            return key if self.learn(key, host.port, now) else mac
        return mac

    def learn(self, key: str, port: Port, now: float) -> bool:
        """Note that a host spoke on a port. Return False if a limit keeps it out."""
        network, (mac, vlan) = self._network, parse_host_key(key)
        old = network.hosts.get(key)
        if old is None or old.port != port:
            if not self._has_room(port, is_new=old is None, now=now):
                self.refused += 1
                return False
            if old:
                self._leave(old)
            self._arrive(Host(mac, port, old.addresses if old else self._recall(key), vlan), now)
            self._share_out_addresses(mac)
            verb = "moved to" if old else "is on"
            self._tell(key, "up", f"{verb} {network.name_port(port)}", now)
        self._heard_at[key] = now
        self._heard_at.move_to_end(key)
        return True

    def _share_out_addresses(self, mac: str) -> None:
        """A MAC's place in one VLAN gets its addresses there. Those whose VLAN is unknown are
        dropped, and so are asked for again."""
        network, places = self._network, self._network.places.get(mac)
        for address in host.addresses if places and (host := network.hosts.get(mac)) else ():
            if (owner := network.host_in(mac, address.vlan)) and owner.vlan is not None:
                self._take_away(network.hosts[mac], address)
                network.put_host(replace(owner, addresses=(*owner.addresses, address)))
            elif address.vlan is None:
                self._take_away(network.hosts[mac], address)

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

    def keep_to_vlans(self, port: Port, vlans: Container[int], now: float) -> None:
        """The port's hosts lose their addresses in other VLANs, and their flows are checked."""
        for host in self._network.hosts_at(port):
            kept = tuple(x for x in host.addresses if x.vlan is None or x.vlan in vlans)
            self._network.put_host(replace(host, addresses=kept))
            if host.vlan is not None and host.vlan not in vlans:
                self.forget(host.key, "its port has left that VLAN", now)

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
            if vlan and address.vlan == UNTAGGED and other.key != mac:
                self._doubted.add(guess := (other.key, Address(address.text, vlan)))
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
            idle: Iterable[str] = filter(is_idle, (host.key for host in network.hosts_at(port)))
        else:
            idle = takewhile(is_idle, self._heard_at)
        if unneeded := next((mac for mac in idle if not self._has_flows(mac)), None):
            self.forget(unneeded, "it was idle and a limit was reached", now)
        return unneeded is not None

    def _has_flows(self, key: str) -> bool:
        return bool(self._named_by_flows(parse_host_key(key)[0]))

    def _arrive(self, host: Host, now: float) -> None:
        self._network.put_host(host)
        self._network.set_guarded(host.port, True)
        self._count[host.port] += 1
        for link in (Link(OUTSIDE, host.port), Link(host.port, OUTSIDE)):
            self._network.put_link(link, self._ports.capacity(link)[0], now)

    def _leave(self, host: Host) -> None:
        self._network.drop_host(host.key)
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
            self._reunite(host, now)

    def _reunite(self, gone: Host, now: float) -> None:
        """A MAC that is left with one place, on another port, is an ordinary host again."""
        network = self._network
        places = network.places.get(gone.mac, ())
        if len(places) == 1 and gone.mac not in network.hosts:
            last = network.hosts[host_key(gone.mac, *places)]
            if last.port != gone.port:
                network.drop_host(last.key)
                network.put_host(replace(last, vlan=None))
                del self._heard_at[last.key]
                self._heard_at[gone.mac] = now

    def forget_port(self, port: Port, why: str, now: float) -> None:
        for host in self._network.hosts_at(port):
            self.forget(host.key, why, now)
        self._network.set_guarded(port, False)

    def _tell(self, key: str, what: str, words: str, now: float) -> None:
        self._events.add(
            now, f"host.{what}", f"Host {name_host(key)} {words}", host=parse_host_key(key)[0]
        )
