"""Who is calling the REST port, and what is open to them.

With a token, the token decides. Without one, only this machine and the trusted networks are
served, and not on behalf of somebody else: neither a proxy's client nor another site's web page.
Either way, a project's token confines its bearer to that project.
"""

import functools
import hashlib
import hmac
import ipaddress
import secrets
from collections.abc import Mapping
from enum import StrEnum
from typing import Any, Literal, NamedTuple, TypeVar, cast
from urllib.parse import urlsplit

from falcon.uri import parse_query_string

from controller.api.privacy import Privacy
from controller.model.events import Event
from controller.model.names import parse_ip
from controller.model.problems import Problem
from controller.model.projects import Project
from controller.runtime.service import Service
from controller.settings import IPNetwork, Settings

CALLER = "fitroute.caller"
"""The key under which a request's environ has its ``Caller``."""
T = TypeVar("T")
_PROJECT_TOKEN = "project"
_OPEN = ("/", "/healthz", "/readyz")
_SET_BY_PROXIES = frozenset(
    f"HTTP_{name}"
    for name in (
        *("FORWARDED", "VIA", "X_REAL_IP", "X_CLIENT_IP", "TRUE_CLIENT_IP", "CF_CONNECTING_IP"),
        *(f"X_FORWARDED_{part}" for part in ("FOR", "HOST", "PROTO", "PORT", "SERVER")),
    )
)


class Access(StrEnum):
    """Whom a call is open to. The read-only token may read, and make dry runs, wherever the
    administrator may."""

    ADMIN = "admin"
    PROJECTS = "projects"  # each within its limits, and seeing what ``privacy.py`` shows
    ANYONE = "anyone"


class Caller(NamedTuple):
    role: Literal["admin", "reader", "project"]
    project: Project | None = None
    privacy: Privacy | None = None  # for a project

    @property
    def owner(self) -> str | None:
        """Whose flows it is confined to."""
        return self.project.name if self.project else None

    @property
    def actor(self) -> str:
        return self.owner or self.role

    def plain_id(self, flow_id: str) -> str:
        return self.privacy.plain_id(flow_id) if self.privacy else flow_id

    def shown(self, answer: T) -> T:
        return cast("T", self.privacy.shown(answer)) if self.privacy else answer

    def shown_event(self, event: Event) -> Event | None:
        return self.privacy.event(event) if self.privacy else event


ADMIN, READER = Caller("admin"), Caller("reader")


def new_token(name: str) -> tuple[str, str]:
    """A project's token, and its hash. With 256 random bits, a slow hash would add nothing."""
    token = f"{_PROJECT_TOKEN}.{name}.{secrets.token_urlsafe(32)}"
    return token, hashlib.sha256(token.encode()).hexdigest()


def admit(service: Service, environ: Mapping[str, Any], *, is_ours: bool) -> Caller | None:
    """Who is calling, or None where anyone may. Raises the Problem, unless the request may go on.
    It may be for another Ryu application."""
    settings, path = service.settings, environ["PATH_INFO"]
    if not settings.token:
        _check_origin(settings, environ)
    if is_ours and (path in _OPEN or path.startswith("/static/")):
        return None
    caller = _identify(service, environ)
    if caller is READER and not (_only_reads(environ) or (is_ours and _is_dry_run(environ))):
        detail = "This token may only read. Nothing was changed: that takes the main token."
        raise Problem("forbidden", detail)
    if not is_ours:
        permit(caller, Access.ADMIN)
    return caller


def permit(caller: Caller | None, access: Access | None) -> None:
    """Raise the Problem, unless a call with this rule is open to the caller."""
    if access is not Access.ANYONE and (
        caller is None or (caller.project and access is not Access.PROJECTS)
    ):
        raise Problem(
            "forbidden", "A project's token does not open this call: the main token does."
        )


def renewed(service: Service, caller: Caller) -> Caller | None:
    """The caller with its project's present limits, or None if its token no longer works."""
    if (project := caller.project) is None:
        return caller
    return _of_project(service, project.name, project.token_hash or "") if service.leads else None


def _identify(service: Service, environ: Mapping[str, Any]) -> Caller:
    settings = service.settings
    scheme, _, token = environ.get("HTTP_AUTHORIZATION", "").partition(" ")
    token = token.strip() if scheme.lower() == "bearer" else ""
    given = token.encode("latin-1", "replace")
    if _matches(given, settings.token):
        return ADMIN
    if _matches(given, settings.read_token):
        return READER
    if token.startswith(f"{_PROJECT_TOKEN}."):
        if caller := _of_project(service, token.split(".")[1], hashlib.sha256(given).hexdigest()):
            return caller
        raise Problem("unauthorized", "This project's token does not work. Ask for a new one.")
    if settings.token:
        raise Problem("unauthorized", "Send the header Authorization: Bearer TOKEN.")
    return ADMIN


def _of_project(service: Service, name: str, token_hash: str) -> Caller | None:
    """A standby may not have heard of a revocation yet, so it sends every project to the leader."""
    flows = service.leadership().engine.flows
    project = flows.ledger.projects.named.get(name)
    if project is None or not _matches(token_hash.encode(), project.token_hash or ""):
        return None
    return Caller("project", project, Privacy(project, flows.network, service.scheduler.share_time))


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
