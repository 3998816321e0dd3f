"""Calls to etcd's JSON gateway, moving on to the next member when one does not answer."""

import json
import time
from base64 import b64decode, b64encode
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import requests
from etcd3gw.client import Etcd3Client
from etcd3gw.exceptions import ConnectionTimeoutError, Etcd3Exception

from controller.store.contract import StoreError

Json = dict[str, Any]

# Seconds to wait for one member: short enough to try them all several times within a lease.
MEMBER_TIMEOUT = 0.3
_RETRY_PAUSE_SECONDS = 0.02
_LATE_TIMEOUT_SECONDS = 0.2

# The gRPC status codes that asking again will not change, each with its remedy.
_NO_LOGIN = "fitroute needs an etcd that asks for no login."
_FINAL_ERRORS = {
    3: "fitroute needs an etcd with the default request limits that asks for no login.",
    5: "Try again.",  # The lease is gone.
    7: _NO_LOGIN,
    8: "Compact and defragment etcd, then run `etcdctl alarm disarm`.",
    11: "Try again, and have etcd keep more history.",  # Our snapshot was compacted.
    16: _NO_LOGIN,
}


class UnreachableError(StoreError):
    """No member answered in time. The request may have been carried out, or may yet be."""


class NoGatewayError(UnreachableError):
    """No member answered, and one that runs does not serve the JSON gateway."""


class RefusedError(StoreError):
    """etcd turned the request down. If ``in_doubt``, an earlier try went unanswered."""

    def __init__(self, message: str, in_doubt: bool) -> None:
        super().__init__(message)
        self.in_doubt = in_doubt


@dataclass(frozen=True)
class Entry:
    key: str
    value: bytes
    revision: int
    lease: int


class Gateway:
    """Green threads may share one: each call takes a connection of its own, and no lock."""

    def __init__(self, members: Sequence[tuple[str, int]]) -> None:
        self._members = members
        self._preferred = 0
        self._session = requests.Session()
        self._session.trust_env = False  # A proxy meant for the web must not get our traffic.
        self.name = "etcd at " + ",".join(f"{host}:{port}" for host, port in members)

    def call(
        self, path: str, body: Json, deadline: float, member_timeout: float = MEMBER_TIMEOUT
    ) -> Json:
        """Ask until a member answers or the monotonic deadline passes. May ask twice or more."""
        return self.timed_call(path, body, deadline, member_timeout)[0]

    def timed_call(
        self, path: str, body: Json, deadline: float, member_timeout: float = MEMBER_TIMEOUT
    ) -> tuple[Json, float]:
        """Also return when the answered try was sent: a lease counts from no earlier."""
        member, trouble, in_doubt = self._preferred, "timed out", False
        not_found: set[int] = set()  # the members that serve HTTP, but not this path
        while (sent := time.monotonic()) < deadline:
            timeout = min(member_timeout, deadline - sent)
            try:
                answer = self._post(member, path, body, timeout)
            except ConnectionTimeoutError:
                trouble = "timed out"
                # A timeout that comes late shows that we were too busy to read an answer.
                if (waited := time.monotonic() - sent) > timeout + _LATE_TIMEOUT_SECONDS:
                    deadline += waited
                member_timeout *= 1.15  # The members may be slow rather than gone.
            except Etcd3Exception as error:
                trouble = self._describe_or_raise(error, in_doubt)
                if (error.detail_text or "").startswith("404 page not found"):
                    not_found.add(member)
                time.sleep(_RETRY_PAUSE_SECONDS)
            else:
                self._preferred = member
                return answer, sent
            in_doubt = True
            member = self._preferred = (member + 1) % len(self._members)
        if any(map(self._is_client_port, not_found)):
            raise NoGatewayError(
                f"The JSON gateway of {self.name} is off, or it is older than 3.4. If it is "
                "started with --config-file, add `enable-grpc-gateway: true` to that file."
            )
        raise UnreachableError(
            f"No answer from {self.name} ({trouble}). "
            "Check that a majority of its members is running and reachable."
        )

    def stream(self, path: str, body: Json, timeout: float) -> Generator[Json, None, None]:
        """The results of a streaming call, such as ``watch``, as one member sends them.

        It connects at the first ``next``, and hangs up when closed. It never just ends: if the
        stream breaks or is silent for ``timeout`` seconds, it raises ``UnreachableError``, and
        the next call goes to the next member.
        """
        member, trouble = self._preferred, "the stream ended"
        host, port = self._members[member]
        url = Etcd3Client(host, port, api_path="/v3/", session=self._session).get_url(path)
        try:
            with self._session.post(
                url, json=body, timeout=timeout, stream=True, allow_redirects=False
            ) as response:
                for line in filter(None, response.iter_lines(chunk_size=None)):
                    message = json.loads(line)
                    if not isinstance(message, dict) or "result" not in message:
                        trouble = line.decode(errors="replace")[:200]
                        break
                    yield message["result"]
        except (requests.RequestException, ValueError):
            trouble = "the stream broke or fell silent"
        if self._preferred == member:
            self._preferred = (member + 1) % len(self._members)
        raise UnreachableError(f"No answer from {self.name} ({trouble}).")

    def close(self) -> None:
        self._session.close()

    def _post(self, member: int, path: str, body: Json, timeout: float) -> Json:
        host, port = self._members[member]
        client = Etcd3Client(host, port, timeout=timeout, api_path="/v3/", session=self._session)
        try:
            answer = client.post(client.get_url(path), json=body, allow_redirects=False)
        except requests.RequestException as error:  # Cut short, or not JSON.
            raise Etcd3Exception(str(error)) from error
        if isinstance(answer, dict):
            answer = answer.get("result", answer)  # A streaming call wraps its answer.
        if not isinstance(answer, dict) or "header" not in answer:
            raise Etcd3Exception(json.dumps(answer))
        return answer

    def _is_client_port(self, member: int) -> bool:
        """etcd's peer port lacks the gateway too, but it has no /health either."""
        host, port = self._members[member]
        url = Etcd3Client(host, port, api_path="/", session=self._session).get_url("health")
        try:
            return (
                '"health"'
                in self._session.get(url, timeout=MEMBER_TIMEOUT, allow_redirects=False).text
            )
        except requests.RequestException:
            return False

    def _describe_or_raise(self, error: Etcd3Exception, in_doubt: bool) -> str:
        """Raise if asking again would not help. Otherwise return a few words on the error."""
        try:
            status = json.loads(error.detail_text or "")
            code, message = int(status["code"]), str(status["message"])
        except (ValueError, KeyError, TypeError):
            return "no connection, or not etcd's client port"
        if code not in _FINAL_ERRORS or "too many requests" in message:
            return message
        raise RefusedError(
            f"Refused by {self.name}: {message}. {_FINAL_ERRORS[code]}", in_doubt
        ) from error


def deadline_in(seconds: float) -> float:
    return time.monotonic() + seconds


def encode(data: str | bytes) -> str:
    return b64encode(data.encode() if isinstance(data, str) else data).decode()


def key_range(folder: str) -> Json:
    """The range of the keys below a folder, whose name ends in a slash."""
    end = folder.removesuffix("/") + "0"  # "0" is the character after "/"
    return {"key": encode(folder), "range_end": encode(end)}


def get(key: str) -> Json:
    return {"request_range": {"key": encode(key)}}


def put(key: str, value: str | bytes, lease: int = 0) -> Json:
    return {"request_put": {"key": encode(key), "value": encode(value), "lease": lease}}


def delete(key: str) -> Json:
    return {"request_delete_range": {"key": encode(key)}}


def if_revision(key: str, revision: int) -> Json:
    """The condition that a key was last written at this revision; 0 if it must be absent."""
    return {"key": encode(key), "target": "MOD", "result": "EQUAL", "mod_revision": revision}


def if_value(key: str, value: bytes) -> Json:
    return {"key": encode(key), "target": "VALUE", "result": "EQUAL", "value": encode(value)}


def entries(page: Json) -> list[Entry]:
    """The answer to a range request. The gateway leaves out whatever is empty or zero."""
    return [
        Entry(
            b64decode(item["key"]).decode(),
            b64decode(item.get("value", "")),
            int(item["mod_revision"]),
            int(item.get("lease", 0)),
        )
        for item in page.get("kvs", ())
    ]


def first_entries(answer: Json) -> list[Entry | None]:
    """What each range request of a transaction found first."""
    return [
        next(iter(entries(response["response_range"])), None)
        for response in answer["responses"]
        if "response_range" in response
    ]
