"""Who may use the REST port.

With a token, the token decides. Without one, only this machine and the trusted networks are
served, and not on behalf of somebody else: neither a proxy's client nor another site's web page.
"""

import functools
import hmac
import ipaddress
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from falcon.uri import parse_query_string

from controller.model.names import parse_ip
from controller.model.problems import Problem
from controller.settings import IPNetwork, Settings

_OPEN = ("/", "/healthz", "/readyz")
_SET_BY_PROXIES = frozenset(
    f"HTTP_{name}"
    for name in (
        *("FORWARDED", "VIA", "X_REAL_IP", "X_CLIENT_IP", "TRUE_CLIENT_IP", "CF_CONNECTING_IP"),
        *(f"X_FORWARDED_{part}" for part in ("FOR", "HOST", "PROTO", "PORT", "SERVER")),
    )
)


def check(settings: Settings, environ: Mapping[str, Any], *, is_ours: bool) -> None:
    """Raise the Problem, unless the request may go on. It may be for another Ryu application."""
    if not settings.token:
        _check_origin(settings, environ)
        return
    path = environ["PATH_INFO"]
    if is_ours and (path in _OPEN or path.startswith("/static/")):
        return
    scheme, _, token = environ.get("HTTP_AUTHORIZATION", "").partition(" ")
    given = token.strip().encode("latin-1", "replace") if scheme.lower() == "bearer" else b""
    if _matches(given, settings.token):
        return
    if not _matches(given, settings.read_token):
        raise Problem("unauthorized", "Send the header Authorization: Bearer TOKEN.")
    if not (_only_reads(environ) or (is_ours and _is_dry_run(environ))):
        detail = "This token may only read. Nothing was changed: that takes the main token."
        raise Problem("forbidden", detail)


def _check_origin(settings: Settings, environ: Mapping[str, Any]) -> None:
    if not _is_trusted(environ["REMOTE_ADDR"], settings.trusted_networks):
        detail = "Only this machine is served. To serve others, set a token in [fitroute]."
        raise Problem("forbidden", detail)
    if not _SET_BY_PROXIES.isdisjoint(environ):
        detail = "This request came through a proxy. To serve those, set a token in [fitroute]."
        raise Problem("forbidden", detail)
    host, origin = environ.get("HTTP_HOST", ""), environ.get("HTTP_ORIGIN")
    if not _is_our_name(host, settings.allowed_hosts):
        detail = "Use localhost or an IP address, or add this host name to allowed_hosts."
        raise Problem("forbidden", detail)
    if origin and origin.partition("://")[2] != host:
        raise Problem("forbidden", "Pages from other sites may not use this API.")


@functools.lru_cache(maxsize=256)
def _is_trusted(address: str, networks: tuple[IPNetwork, ...]) -> bool:
    ip = parse_ip(address)
    if isinstance(ip, ipaddress.IPv6Address):
        ip = ip.ipv4_mapped or ip
    return ip is not None and (ip.is_loopback or any(ip in network for network in networks))


@functools.lru_cache(maxsize=256)
def _is_our_name(host: str, allowed: tuple[str, ...]) -> bool:
    """Against DNS rebinding: a page can point its own host name at us, but not an IP address."""
    try:
        name = urlsplit(f"//{host}").hostname or "localhost"
    except ValueError:
        return False
    return name in ("localhost", *map(str.lower, allowed)) or parse_ip(name) is not None


def _matches(given: bytes, token: str) -> bool:
    return bool(token) and hmac.compare_digest(given, token.encode())


def _only_reads(environ: Mapping[str, Any]) -> bool:
    """A GET that opens a WebSocket can go on to do anything."""
    upgrades_to = environ.get("HTTP_UPGRADE", "").lower()
    return environ["REQUEST_METHOD"] in ("GET", "HEAD") and "websocket" not in upgrades_to


def _is_dry_run(environ: Mapping[str, Any]) -> bool:
    """A call that has no dry run refuses the parameter, so asking for one never changes a thing."""
    parameters = parse_query_string(environ.get("QUERY_STRING", ""), keep_blank=True)
    return parameters.get("dry_run") == "true"
