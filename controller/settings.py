"""The ``[fitroute]`` settings, and reading them through oslo.config."""

import ipaddress
import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from topology.rates import parse_rate

T = TypeVar("T")
IPNetwork = ipaddress.IPv4Network | ipaddress.IPv6Network


class SettingsError(Exception):
    """A setting that cannot be used. The message names it."""


def _seconds(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise ValueError("it must be a positive number of seconds")
    return value


def _count(most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not 1 <= (value := int(text)) <= most:
            raise ValueError(f"it must be between 1 and {most}")
        return value

    return read


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").split())


def _networks(text: str) -> tuple[IPNetwork, ...]:
    return tuple(ipaddress.ip_network(word) for word in _words(text))


def _setting(default: T, read: Callable[[str], T]) -> T:
    return field(default=default, metadata={"read": read})


@dataclass(frozen=True)
class Settings:
    """docs/settings.md says what each one does. Times are in seconds."""

    store: str = _setting("", str)
    advertise: str = _setting("", str)
    token: str = field(default="", repr=False, metadata={"read": str})
    trusted_networks: tuple[IPNetwork, ...] = _setting((), _networks)
    allowed_hosts: tuple[str, ...] = _setting((), _words)
    capacities: str = _setting("", str)
    default_capacity: int = _setting(10**9, parse_rate)
    ovsdb: tuple[str, ...] = _setting((), _words)
    hold_down: float = _setting(5.0, _seconds)
    damping: float = _setting(10.0, _seconds)
    probe_interval: float = _setting(1.0, _seconds)
    audit_interval: float = _setting(10.0, _seconds)
    startup_grace: float = _setting(12.0, _seconds)
    switch_timeout: float = _setting(3.0, _seconds)
    switch_grace: float = _setting(30.0, _seconds)
    max_flows: int = _setting(50_000, _count(65_536))
    max_hosts: int = _setting(4096, _count(1_000_000))
    max_hosts_per_port: int = _setting(256, _count(1_000_000))
    first_meter_id: int = _setting(10_000, _count(2**31))


def read_settings(conf: Any) -> Settings:
    """Read the settings from the framework's parsed configuration and the environment."""
    from oslo_config import cfg

    conf.register_opts(
        [_literal_option(cfg, each.name) for each in fields(Settings)], group="fitroute"
    )
    values = {}
    for each in fields(Settings):
        if text := conf.fitroute[each.name]:
            try:
                values[each.name] = each.metadata["read"](str(text))
            except ValueError as error:
                raise SettingsError(f"[fitroute] {each.name} = {text}: {error}") from None
    return Settings(**values)


def _literal_option(cfg: Any, name: str) -> Any:
    """An option read as written. In a plain string oslo.config expands ``$name``, which would
    garble a token or a path, so the text is handed over wrapped."""
    return cfg.Opt(name, type=_Literal, secret=name == "token")


class _Literal:
    def __init__(self, text: object) -> None:
        self._text = str(text).strip()

    def __str__(self) -> str:
        return self._text

    def __bool__(self) -> bool:
        return bool(self._text)
