"""HTTP to a controller: its token, its redirects, and why it could not be reached."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar, cast
from urllib.parse import urlsplit

from controller.client import tls
from controller.client.errors import ApiError
from controller.model.names import parse_ip

if TYPE_CHECKING:
    import requests

DEFAULT_URL = "http://127.0.0.1:8080"
CONNECT_TIMEOUT, READ_TIMEOUT, WRITE_TIMEOUT = 5.0, 30.0, 300.0
MAX_REDIRECTS = 3
_NO_PROXIES = {"http": None, "https": None, "all": None}  # overrides the environment
T = TypeVar("T")


class Connection:
    """After a standby's redirect, ``url`` is the leader's."""

    def __init__(self, url: str | None, token: str | None, ca_file: str | None) -> None:
        import requests

        env = os.environ
        self.url = _base_url((env.get("FITROUTE_URL") or DEFAULT_URL) if url is None else url)
        token = token or env.get("FITROUTE_TOKEN") or env.get("OS_FITROUTE__TOKEN") or ""
        self._token = token.strip()
        if not self._token.isprintable():
            raise ApiError("invalid_request", "The token holds a character that cannot be sent.")
        if ca_file is not None and not self.url.startswith("https:"):
            detail = f"Client(ca_file=...) goes with an https:// URL, and {self.url} would not be"
            raise ApiError("invalid_request", f"{detail} encrypted.")
        self._ca_file = (env.get("FITROUTE_CA_FILE") or None) if ca_file is None else ca_file
        self._session = requests.Session()

    def close(self) -> None:
        self._session.close()

    def text(self, path: str) -> str:
        with self._explaining_errors("GET"), self._send("GET", path, None, None) as response:
            if not response.headers.get("Content-Type", "").startswith("text/plain"):
                raise self._not_fitroute(response)
            return response.text

    def events(
        self, path: str, query: Mapping[str, Any], headers: Mapping[str, str]
    ) -> Iterator[dict[str, Any]]:
        with (
            self._explaining_errors("GET"),
            self._send("GET", path, query, None, headers) as response,
        ):
            if not response.headers.get("Content-Type", "").startswith("text/event-stream"):
                raise self._not_fitroute(response)
            for line in response.iter_lines(chunk_size=None):
                if line.startswith(b"data:"):
                    event = _parsed(line.removeprefix(b"data:"))
                    if not event.keys() >= {"time", "type", "message"}:
                        raise self._not_fitroute(response)
                    yield event

    def call(
        self,
        method: str,
        path: str,
        shape: type[T] | None,
        query: Mapping[str, Any] | None = None,
        body: object = None,
        headers: Mapping[str, str] | None = None,
    ) -> T:
        """The answer, which has this shape from ``shapes``; or None where the shape is None."""
        with (
            self._explaining_errors(method),
            self._send(method, path, query, body, headers) as response,
        ):
            if shape is None and response.status_code == 204:
                return cast("T", None)
            answer = _parsed(response.content) if _is_json(response) else {}
        if shape is None or not answer.keys() >= vars(shape)["__required_keys__"]:
            raise self._not_fitroute(response)
        return cast("T", answer)

    def _send(
        self,
        method: str,
        path: str,
        query: Mapping[str, Any] | None,
        body: object,
        headers: Mapping[str, str] | None = None,
    ) -> "requests.Response":
        # requests would drop the token on the way to the leader, and follow anyone's redirect.
        for _ in range(MAX_REDIRECTS + 1):
            proxies: Any = _NO_PROXIES.copy() if _is_local(self.url) else {}
            response = self._session.request(
                method,
                self.url + path,
                params=query,
                json=body,
                headers=headers,
                auth=self._authorize if self._token else None,
                proxies=proxies,
                verify=self._trusted(),
                timeout=(CONNECT_TIMEOUT, READ_TIMEOUT if method == "GET" else WRITE_TIMEOUT),
                allow_redirects=False,
                stream=True,
            )
            if response.status_code < 300:
                return response
            problem = _parsed(response.content) if _is_json(response) else {}
            if not all(isinstance(problem.get(key), str) for key in ("code", "detail")):
                raise self._not_fitroute(response)
            if response.status_code != 307 or problem["code"] != "not_leader":
                raise ApiError(problem["code"], problem["detail"], **problem)
            leader = _base_url(str(problem.get("leader")))
            if self.url.startswith("https:") and leader.startswith("http:"):
                detail = f"The leader is {leader}, where the request would travel in the clear."
                detail += " Name it with Client(url=...) to go ahead."
                raise ApiError("not_leader", detail)
            self.url = leader
        raise ApiError("no_leader", "The controllers point to each other. Try again shortly.")

    def _trusted(self) -> str | bool:
        if self._ca_file is None or not self.url.startswith("https:"):
            return True
        tls.check_ca_file(self._ca_file)
        return self._ca_file

    def _wants_https(self) -> ApiError | None:
        """A TLS port hangs up on plain HTTP, or answers with an alert, so a handshake must tell."""
        from requests.utils import get_environ_proxies, select_proxy

        is_direct = _is_local(self.url) or not select_proxy(self.url, get_environ_proxies(self.url))
        if not (is_direct and self.url.startswith("http:") and tls.is_spoken_at(self.url)):
            return None
        secure = self.url.replace("http:", "https:", 1)
        return ApiError("no_controller", f"{self.url} speaks TLS: write the URL as {secure}.")

    def _authorize(self, request: Any) -> Any:
        request.headers["Authorization"] = f"Bearer {self._token}".encode()
        return request

    @contextmanager
    def _explaining_errors(self, method: str) -> Iterator[None]:
        import requests

        try:
            yield
        except UnicodeError:
            raise ApiError("invalid_request", "An argument is not valid text.") from None
        except requests.RequestException as error:
            from urllib3.exceptions import MaxRetryError, ProtocolError

            is_proxied = isinstance(error, requests.exceptions.ProxyError)
            proxied = " through the proxy" if is_proxied else ""
            is_tls = isinstance(error, requests.exceptions.SSLError)
            if is_tls and (detail := tls.why_refused(error, self.url, self._ca_file)):
                raise ApiError("no_controller", detail) from None
            is_hung_up = error.args and isinstance(error.args[0], ProtocolError)
            if is_hung_up and (failure := self._wants_https()):
                raise failure from None
            is_unsent = not error.args or isinstance(error.args[0], MaxRetryError | str)
            if is_unsent and not is_tls:  # TLS can also fail after the request has gone
                detail = (
                    f"Cannot reach a controller at {self.url}{proxied}: {_cause(error)}. "
                    "Start one with `fitroute serve`, or name yours with Client(url=...)."
                )
            else:
                detail = f"No whole answer came from {self.url}: {_cause(error)}. " + (
                    "Check that the controller runs, and that this is its REST port."
                    if method == "GET"
                    else "The change may have been made: look before you repeat it."
                )
            raise ApiError("no_controller", detail) from None

    def _not_fitroute(self, response: "requests.Response") -> ApiError:
        status = response.status_code
        if status == 400 and (failure := self._wants_https()):  # as nginx answers
            return failure
        detail = (
            f"The answer from {self.url} (HTTP {status}) is not fitroute's, or is from an older "
            "release than this client. Check Client(url=...)."
        )
        return ApiError("not_fitroute", detail)


def _base_url(text: str) -> str:
    text = text.strip()
    try:
        url = urlsplit(text if "://" in text else f"http://{text}")
        is_usable = url.scheme in ("http", "https") and url.port != 0 and not url.query
        is_usable = is_usable and bool((url.hostname or "").encode("idna"))
    except ValueError:
        is_usable = False
    if "@" in text:
        raise ApiError("invalid_request", "The URL holds a login. Give a token as FITROUTE_TOKEN.")
    if not is_usable:
        detail = f"{text!r} is not a controller's URL: write it like {DEFAULT_URL}."
        raise ApiError("invalid_request", detail)
    return f"{url.scheme}://{url.netloc}{url.path.rstrip('/').removesuffix('/v1')}"


def _is_local(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    ip = parse_ip(host)
    return (ip.is_loopback or ip.is_unspecified) if ip else host.rstrip(".") == "localhost"


def _is_json(response: "requests.Response") -> bool:
    return "json" in response.headers.get("Content-Type", "")


def _parsed(data: bytes) -> dict[str, Any]:
    try:
        value = json.loads(data)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _cause(error: BaseException) -> str:
    """The operating system's message, which requests and urllib3 wrap in their own errors."""
    from http.client import BadStatusLine

    while inner := error.__cause__ or error.__context__:
        if isinstance(error, OSError) and error.strerror and isinstance(error.errno, int):
            break
        error = inner
    if type(error) is BadStatusLine:
        return "it does not speak HTTP"
    return error.strerror if isinstance(error, OSError) and error.strerror else str(error)[:200]
