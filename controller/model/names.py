"""Reading what users call hosts, switches and links, and finding them in the network."""

import difflib
import functools
import ipaddress
import itertools
import re
from collections.abc import Callable

from controller.model.elements import Address, End, Host, Port, format_dpid
from controller.model.l3_paths import Pair
from controller.model.network import Network
from controller.model.problems import Problem
from controller.model.vlans import UNTAGGED

_MAC = re.compile(r"[0-9a-f]{2}([:-])[0-9a-f]{2}(\1[0-9a-f]{2}){4}")
_FULL_DPID = re.compile(r"(?:of:)?([0-9a-f]{16}|[0-9a-f]{2}(?::[0-9a-f]{2}){7})")
_SHORT_DPID = re.compile(r"0x[0-9a-f]{1,16}|[0-9]{1,20}")
_PORT = re.compile(r"(.+)[:/]([0-9]{1,10})")

HOSTS_LISTED = 12
_MOST_REMEMBERED = 16384

IPAddress = ipaddress.IPv4Address | ipaddress.IPv6Address


@functools.lru_cache(maxsize=16384)
def parse_ip(text: str) -> IPAddress | None:
    try:
        return None if "%" in text or _FULL_DPID.fullmatch(text) else ipaddress.ip_address(text)
    except ValueError:
        return None


@functools.lru_cache(maxsize=16384)
def host_address(text: str) -> str | None:
    """The usual spelling of an IP or MAC address, or None if the text is neither."""
    text = text.lower()
    if _MAC.fullmatch(text):
        return text.replace("-", ":")
    ip = parse_ip(text)
    return str(ip) if ip else None


@functools.lru_cache(maxsize=16384)
def host_prefix(text: str) -> str | None:
    """The prefix that holds just this IP address, if it is one."""
    ip = parse_ip(text)
    return f"{ip}/{ip.max_prefixlen}" if ip else None


def host_addresses(src: str, dst: str, vlan: int | None = None) -> list[Address]:
    """The addresses among ``src`` and ``dst``, each with its VLAN. A switch has none."""
    vlans = (vlan, None if _may_change_vlan(src, dst, vlan) else vlan)
    named = zip(map(host_address, (src, dst)), vlans, strict=True)
    return [Address(text, each) for text, each in named if text]


@functools.lru_cache(maxsize=16384)
def pair_of(src: str, dst: str, vlan: int | None = None) -> Pair | None:
    """None unless both are IP addresses between which there could be a router."""
    one, other = parse_ip(src), parse_ip(dst)
    if not one or not other or one.version != other.version:
        return None
    return None if one.is_link_local or other.is_link_local else Pair(str(one), str(other), vlan)


def _may_change_vlan(src: str, dst: str, vlan: int | None) -> bool:
    """Beyond a router, the destination may be in another VLAN than the one that is named."""
    pair = pair_of(src, dst) if vlan else None
    return pair is not None and not pair.is_near


def mac_bytes(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def is_link_local(ip: str) -> bool:
    return ipaddress.ip_address(ip).is_link_local


@functools.lru_cache(maxsize=16384)
def parse_dpid(text: str) -> int | None:
    """Sixteen digits are hexadecimal, as OpenFlow tools print them; fewer are decimal."""
    text = text.lower()
    if full := _FULL_DPID.fullmatch(text):
        return int(full[1].replace(":", ""), 16)
    if _SHORT_DPID.fullmatch(text):
        dpid = int(text, 16 if text.startswith("0x") else 10)
        return dpid if dpid < 2**64 else None
    return None


def _switch(network: Network, text: str) -> int | None:
    if (dpid := parse_dpid(text)) in network.switches:
        return dpid
    named = network.named.get(text, ())
    if len(named) > 1:
        dpids = ", ".join(map(format_dpid, sorted(named)))
        raise Problem("ambiguous_endpoint", f"Several switches are named {text}: use {dpids}.")
    return next(iter(named), None)


def find_switch(network: Network, text: str) -> int:
    dpid = _switch(network, text)
    if dpid is None:
        close = difflib.get_close_matches(text.lower(), network.named, n=3)
        advice = f"Did you mean {' or '.join(close)}?" if close else "See /v1/topology."
        raise Problem("unknown_endpoint", f"No switch is called {text}. {advice}", endpoint=text)
    return dpid


def is_switch(network: Network, text: str) -> bool:
    """Whether the text is a dpid, or the name of a switch."""
    return text in network.named or parse_dpid(text) is not None


def address_of(network: Network, text: str) -> str:
    """A host's address in its usual spelling, given that or its name."""
    if address := host_address(text) or network.host_names.addresses.get(text):
        return address
    detail = f"{text} is no IP or MAC address, and no host is called so. {_list_hosts(network)}"
    raise Problem("unknown_endpoint", detail, endpoint=text)


def unknown_endpoint(network: Network, text: str) -> Problem:
    known = [*network.named, *network.host_names.addresses]
    close = difflib.get_close_matches(text.lower(), known, n=3)
    sentences = (
        f"No switch is called {text}, and no host.",
        f"Did you mean {' or '.join(close)}?" if close else "",
        _list_hosts(network),
        "To name one: PUT /v1/hosts/ADDRESS/name.",
    )
    return Problem("unknown_endpoint", " ".join(filter(None, sentences)), endpoint=text)


def _list_hosts(network: Network) -> str:
    named = (f"{name} ({address})" for name, address in network.host_names.addresses.items())
    others = (host.address for host in network.hosts.values() if not network.name_of(host))
    hosts = list(itertools.islice(itertools.chain(named, others), HOSTS_LISTED + 1))
    if not hosts:
        return "No host has been seen yet."
    more = ", and more in /v1/topology" if len(hosts) > HOSTS_LISTED else ""
    return f"The hosts are {', '.join(sorted(hosts[:HOSTS_LISTED]))}{more}."


def find_ends(
    network: Network,
    src: str,
    dst: str,
    vlan: int | None = None,
    is_in_use: Callable[[str, str], bool] = lambda *_: False,
) -> tuple[End, End]:
    """An IP address can belong to one host in each VLAN. Without ``vlan`` it stands for the host
    whose MAC ``is_in_use`` with the other's, else for the one in the other end's VLAN, else for
    the untagged one."""
    if known := network.found_ends.get((src, dst, vlan)):
        return known
    if vlan is None and (shared := _shared_vlan(network, src, dst)) is not None:
        return find_ends(network, src, dst, shared, is_in_use)
    is_elsewhere = _may_change_vlan(src, dst, vlan) and not any(
        network.owner(Address(host_address(dst) or dst, each)) for each in (vlan, UNTAGGED)
    )
    sources, targets = (
        _find(network, src, vlan),
        _find(network, dst, None if is_elsewhere else vlan),
    )
    pairs = {(a, b) for a in sources.values() for b in targets.values()}
    if len(pairs) == 1:
        if len(network.found_ends) >= _MOST_REMEMBERED:
            network.found_ends.clear()
        return network.found_ends.setdefault((src, dst, vlan), pairs.pop())
    together = {x: (sources[x], targets[x]) for x in sources.keys() & targets.keys()}
    for choice in (
        {(a, b) for a, b in pairs if is_in_use(a.key, b.key)},
        set(together.values()),
        {(a, b) for a, b in pairs if _is_plain(a, sources) and _is_plain(b, targets)},
    ):
        if len(choice) == 1:
            return choice.pop()
    text, ends = (src, sources) if len(set(sources.values())) > 1 else (dst, targets)
    hosts = " and ".join(sorted(f"{end.mac} ({_name_vlan(x)})" for x, end in ends.items()))
    detail = f"{text} is the address of {hosts}. Give match.vlan, or name the host by its MAC."
    raise Problem("ambiguous_endpoint", detail, endpoint=text)


def _shared_vlan(network: Network, src: str, dst: str) -> int | None:
    """If either is a MAC that is in several places, a VLAN in which the two meet."""
    if network.places.keys().isdisjoint(map(host_address, (src, dst))):
        return None
    one, other = (_ends_by_vlan(network, text) for text in (src, dst))
    shared = one.keys() & other.keys()
    if len({(one[vlan], other[vlan]) for vlan in shared}) > 1:
        text = src if host_address(src) in network.places else dst
        detail = f"{text} is on different ports in different VLANs. Give match.vlan."
        raise Problem("ambiguous_endpoint", detail, endpoint=text)
    return min(shared, default=None)


def _ends_by_vlan(network: Network, text: str) -> dict[int, End]:
    """What a name stands for in each VLAN in which it can be reached."""
    mac = host_address(text) or ""
    vlans: set[int | None] = {*network.places.get(mac, ())}
    ends = {} if vlans and mac not in network.hosts else {**_find(network, text, None)}
    ends |= {x: _find(network, text, x)[None] for x in vlans}
    anywhere = ends.get(None)
    carried = network.vlans_of(Port(anywhere.dpid, anywhere.port or 0)).carried if anywhere else ()
    return {x: end for x in (*carried, *ends) if x is not None and (end := ends.get(x, anywhere))}


def _is_plain(end: End, ends: dict[int | None, End]) -> bool:
    return end == ends.get(UNTAGGED) or set(ends.values()) == {end}


def _name_vlan(vlan: int | None) -> str:
    return f"VLAN {vlan}" if vlan else "untagged"


def _find(network: Network, text: str, vlan: int | None) -> dict[int | None, End]:
    """What a name may stand for, by VLAN."""
    address = host_address(text)
    if address is None:
        if not is_switch(network, text):
            raise unknown_endpoint(network, text)
        return {None: End(find_switch(network, text))}
    # A host may tag its traffic, and yet resolve its address untagged.
    hosts = network.hosts_with(Address(address, vlan)) or network.hosts_with(
        Address(address, UNTAGGED)
    )
    if not hosts:
        where = f" in VLAN {vlan}" if vlan else ""
        detail = f"No host with the address {text} has been seen{where}."
        raise Problem(
            "unknown_endpoint", f"{detail} Check that it is up and cabled.", endpoint=text
        )
    return {each: end_at(host) for each, host in hosts.items()}


def end_at(host: Host) -> End:
    return End(host.port.dpid, host.port.port, host.mac)


def find_parts(network: Network, text: str) -> set[int | Port]:
    """A switch (``s3``), the link on a port (``s3:2``), or all links between two (``s3-s4``)."""
    if (dpid := _switch(network, text)) is not None:
        return {dpid}
    if (found := _PORT.fullmatch(text)) and (dpid := _switch(network, found[1])) is not None:
        return {Port(dpid, int(found[2]))}
    for dash in re.finditer("-", text):
        a, b = _switch(network, text[: dash.start()]), _switch(network, text[dash.end() :])
        if a is not None and b is not None:
            return {
                link.src
                for here, there in ((a, b), (b, a))
                for link, far in network.out[here].items()
                if far == there
            }
    return {find_switch(network, text)}
