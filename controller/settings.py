"""The ``[fitroute]`` settings: their names, defaults and values."""

import ipaddress
import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter
from typing import TypeVar

from topology.rates import parse_rate

T = TypeVar("T")
IPNetwork = ipaddress.IPv4Network | ipaddress.IPv6Network


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < (value := float(text)) < math.inf:
            return value
    raise ValueError(f"{text!r} is not a positive number of seconds")


def _count(most: int, least: int = 1) -> Callable[[str], int]:
    def read(text: str) -> int:
        if text.isdecimal() and least <= int(text) <= most:
            return int(text)
        raise ValueError(f"{text!r} is not a whole number from {least} to {most}")

    return read


def _flag(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError(f"{text!r} is neither true nor false")
    return text.lower() == "true"


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").split())


def _file(text: str) -> str:
    return os.path.expanduser(text)  # noqa: PTH111 (Path's raises for an unknown user)


def _networks(text: str) -> tuple[IPNetwork, ...]:
    return tuple(ipaddress.ip_network(word) for word in _words(text))


def _setting(default: T, read: Callable[[str], T]) -> T:
    return field(default=default, metadata={"read": read})


def _secret() -> str:
    return field(default="", repr=False, metadata={"read": str})


@dataclass(frozen=True)
class Settings:
    """Times are in seconds. ``scripts/update-docs`` copies the docstrings into the manual."""

    store: str = _setting("", str)
    """A SQLite path, or `etcd://HOST:PORT[,HOST:PORT...][/PREFIX]`, or `etcds://` for TLS. If
    unset, `fitroute/store.db` under `$XDG_STATE_HOME` or `~/.local/state`."""
    etcd_ca: str = _setting("", _file)
    """For `etcds://`, the PEM file of the CA that signed etcd's certificates."""
    etcd_cert: str = _setting("", _file)
    """The PEM file of our certificate, if etcd asks for one."""
    etcd_key: str = _setting("", _file)
    """Its key, unless that is in the same file."""
    etcd_user: str = _setting("", str)
    """The user to log in to etcd as."""
    etcd_password: str = _secret()
    """That user's password."""
    advertise: str = _setting("", str)
    """The URL to which standbys redirect clients. If unset, this machine's REST port."""
    token: str = _secret()
    """The bearer token that clients must send."""
    read_token: str = _secret()
    """A second token, which may read everything and change nothing. It needs `token`."""
    tls_cert: str = _setting("", _file)
    """The PEM file of the REST server's certificate, and any chain. With it, the server speaks
    only HTTPS."""
    tls_key: str = _setting("", _file)
    """Its key, unless that is in the same file."""
    trusted_networks: tuple[IPNetwork, ...] = _setting((), _networks)
    """Without a token, the networks served besides loopback."""
    allowed_hosts: tuple[str, ...] = _setting((), _words)
    """Without a token, the host names accepted besides `localhost` and IP addresses."""
    capacities: str = _setting("", str)
    """A file of ports' capacities, delays and costs."""
    default_capacity: int = _setting(10**9, parse_rate)
    """For links whose capacity is unknown."""
    ovsdb: tuple[str, ...] = _setting((), _words)
    """OVSDB servers to read shapers and VLANs from: `tcp:HOST:PORT` or `unix:PATH`."""
    link_queue: float = _setting(0.05, _seconds)
    """How much traffic the shortest link queue holds. Too high a value costs flows packets, and
    too low a one slows best-effort TCP."""
    broadcast_limit: int = _setting(2 * 10**6, parse_rate)
    """How much broadcast and unknown unicast one host port may send."""
    allow_unpoliced: bool = _setting(False, _flag)
    """Whether to accept flows whose first switch has no meters, although other switches have. Such
    a flow can take other flows' rates."""
    steering: bool = _setting(True, _flag)
    """Whether heavy best-effort traffic is moved to a path that fits."""
    policy: str = _setting("fit", str)
    """What chooses paths: `fit`, `hops`, `ospf`, `ecmp`, `widest`, `least-loaded`, or a function of
    your own as `FILE.py:FUNCTION`."""
    policy_timeout: float = _setting(2.0, _seconds)
    """How long a policy from a file may take for one answer."""
    hold_down: float = _setting(5.0, _seconds)
    """How long a shorter path must be stable before flows return to it."""
    damping: float = _setting(10.0, _seconds)
    """A link that fails three times within this stays unused until it has held for as long."""
    probe_interval: float = _setting(1.0, _seconds)
    """Between LLDP probes and counter readings. Longer above 300 ports or 3,000 flows."""
    audit_interval: float = _setting(10.0, _seconds)
    """Between checks of each switch's rules. Longer if that would read over 200 a second."""
    startup_grace: float = _setting(12.0, _seconds)
    """How long stored flows wait for their switches after a start."""
    switch_timeout: float = _setting(3.0, _seconds)
    """How long a switch may be silent before new flows avoid it."""
    switch_grace: float = _setting(30.0, _seconds)
    """How long an unreachable switch may return no probe before running flows leave it."""
    max_flows: int = _setting(50_000, _count(100_000))
    """The most flows accepted, up to 100000."""
    max_hosts: int = _setting(4096, _count(1_000_000))
    """The most hosts learned."""
    max_hosts_per_port: int = _setting(256, _count(1_000_000))
    """The same, for one port."""
    history_days: int = _setting(90, _count(36_500))
    """For how many days the history keeps an event."""
    history_mb: int = _setting(16, _count(256))
    """The megabytes that it takes at most, in the store and in memory: about 4,000 events each."""
    metrics_flows: int = _setting(1000, _count(100_000, least=0))
    """How many flows have series of their own in `/metrics`, up to 8 each."""
    first_meter_id: int = _setting(10_000, _count(2**31))
    """Where our meter ids begin, on a switch that has so many."""


_ACCESS = ("token", "read_token", "trusted_networks", "allowed_hosts")
RELOADABLE = (*_ACCESS, "tls_cert", "tls_key", "capacities")
"""The settings that SIGHUP reads again."""
access_settings = attrgetter(*_ACCESS)
