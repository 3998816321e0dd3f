"""Who may use the API."""

import functools
import hmac
import ipaddress
from urllib.parse import urlsplit

import falcon

from controller.model.names import parse_ip
from controller.model.problems import Problem
from controller.settings import Settings


class Access:
    """Falcon middleware. With a token, the token decides. Without one, only this machine and
    the trusted networks are served, and not on behalf of some other site's web page."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._is_trusted = functools.lru_cache(maxsize=1024)(self._is_trusted_client)
        self._is_ours = functools.lru_cache(maxsize=1024)(self._is_our_name)

    def process_request(self, request: falcon.Request, response: falcon.Response) -> None:
        if self._settings.token:
            if request.path not in ("/", "/healthz") and not request.path.startswith("/static/"):
                self._check_token(request)
            return
        if not self._is_trusted(request.remote_addr):
            detail = "Only this machine is served. To serve others, set a token in [fitroute]."
            raise Problem("forbidden", detail)
        host, origin = request.env.get("HTTP_HOST", ""), request.env.get("HTTP_ORIGIN")
        if not self._is_ours(host):
            detail = "Use localhost or an IP address, or add this host name to allowed_hosts."
            raise Problem("forbidden", detail)
        if origin and origin.partition("://")[2] != host:
            raise Problem("forbidden", "Pages from other sites may not use this API.")

    def _check_token(self, request: falcon.Request) -> None:
        scheme, _, token = (request.auth or "").partition(" ")
        given = token.strip().encode("latin-1", "replace")
        is_bearer = scheme.lower() == "bearer"
        if is_bearer and _matches(given, self._settings.token):
            return
        if not is_bearer or not _matches(given, self._settings.read_token):
            raise Problem("unauthorized", "Send the header Authorization: Bearer TOKEN.")
        if not _only_reads(request):
            detail = "This token may only read. Nothing was changed: that takes the main token."
            raise Problem("forbidden", detail)

    def _is_trusted_client(self, address: str) -> bool:
        ip = parse_ip(address)
        if isinstance(ip, ipaddress.IPv6Address):
            ip = ip.ipv4_mapped or ip
        return ip is not None and (
            ip.is_loopback or any(ip in network for network in self._settings.trusted_networks)
        )

    def _is_our_name(self, host: str) -> bool:
        """A page can make its own site's name resolve to us, but it cannot become an address."""
        try:
            name = urlsplit(f"//{host}").hostname or "localhost"
        except ValueError:
            return False
        allowed = ("localhost", *map(str.lower, self._settings.allowed_hosts))
        return name in allowed or parse_ip(name) is not None


def _matches(given: bytes, token: str) -> bool:
    return bool(token) and hmac.compare_digest(given, token.encode())


def _only_reads(request: falcon.Request) -> bool:
    """A call that has no dry run refuses the parameter, so asking for one never changes a thing."""
    return request.method in ("GET", "HEAD") or request.params.get("dry_run") == "true"
