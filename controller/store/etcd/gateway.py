"""Calls to etcd's JSON gateway, moving on to the next member when one does not answer."""

import json
import time
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from etcd3gw.client import Etcd3Client
from etcd3gw.exceptions import ConnectionTimeoutError, Etcd3Exception

from controller.store.contract import StoreError
from controller.store.etcd.refusals import Refusal
from controller.store.etcd.tls import find_mistake, open_session
from controller.store.members import Members

Json = dict[str, Any]

# Seconds to wait for one member: short enough to try them all several times within a lease.
MEMBER_TIMEOUT = 0.3
_RETRY_PAUSE_SECONDS = 0.02
_LATE_TIMEOUT_SECONDS = 0.2
# Checking a password takes etcd about 0.1 s of a processor. So allow for that, and do not keep it
# busy with one that it has refused.
_LOGIN_TIMEOUT_SECONDS = 1.0
_WRONG_PASSWORD_PAUSE_SECONDS = 2.0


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
    """Green threads may share one: each call takes a connection of its own, and no lock.

    It logs in whenever a member asks for that, and repeats the request. So it need not know how
    long tokens last, nor whether etcd wants a login at all.
    """

    def __init__(self, members: Members) -> None:
        self._members = members
        self._preferred = 0
        self._session = open_session(members)
        self._token = ""
        self._wrong_password: tuple[float, str] = 0.0, ""  # until when, and etcd's answer
        self.name = f"etcd at {members}"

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
        count = len(self._members.addresses)
        not_found: set[int] = set()  # the members that serve HTTP, but not this path
        failures: Counter[int] = Counter()
        mistakes: dict[int, str] = {}
        stale_token = None
        while (sent := time.monotonic()) < deadline:
            token = self._token
            must_log_in, stale_token = token == stale_token, None
            patience = _LOGIN_TIMEOUT_SECONDS if must_log_in else member_timeout
            timeout = min(patience, deadline - sent)
            try:
                if must_log_in:
                    self._log_in(member, timeout)
                    continue
                answer = self._post(member, path, body, timeout, token)
            except ConnectionTimeoutError:
                trouble = "timed out"
                # A timeout that comes late shows that we were too busy to read an answer.
                if (waited := time.monotonic() - sent) > timeout + _LATE_TIMEOUT_SECONDS:
                    deadline += waited
                member_timeout *= 1.15  # The members may be slow rather than gone.
            except Etcd3Exception as error:
                trouble = "no connection, or not etcd's client port"
                if refusal := Refusal.read(error.detail_text or ""):
                    self._raise_if_final(refusal, in_doubt)
                    trouble = refusal.message
                    if refusal.wants_login:
                        stale_token = token
                        continue
                elif (error.detail_text or "").startswith("404 page not found"):
                    not_found.add(member)
                else:
                    failures[member] += 1
                    # The first may be no more than an idle connection that was closed.
                    if failures[member] == 2 and (mistake := self._find_mistake(member, deadline)):
                        mistakes[member] = mistake
                    if len(mistakes) == count:
                        raise RefusedError(self._describe(mistakes), in_doubt) from None
                time.sleep(_RETRY_PAUSE_SECONDS)
            else:
                self._preferred = member
                return answer, sent
            in_doubt = True
            member = self._preferred = (member + 1) % count
        self._token = ""  # An etcd that was restored hangs on a token from later in its history.
        if any(map(self._is_client_port, not_found)):
            raise NoGatewayError(
                f"The JSON gateway of {self.name} is off, or it is older than 3.4. If it is "
                "started with --config-file, add `enable-grpc-gateway: true` to that file."
            )
        advice = "Check that a majority of its members is running and reachable."
        raise UnreachableError(
            f"No answer from {self.name} ({trouble}). {advice} {self._describe(mistakes)}".strip()
        )

    def stream(self, path: str, body: Json, timeout: float) -> Generator[Json, None, None]:
        """The results of a streaming call, such as ``watch``, as one member sends them.

        It connects at the first ``next``, and hangs up when closed. It never just ends: if the
        stream breaks or is silent for ``timeout`` seconds, it raises ``UnreachableError``, and
        the next call goes to the next member. If we are not let in, it raises ``RefusedError``.
        """
        member, trouble = self._preferred, "the stream ended"
        try:
            refusal = yield from self._results(member, path, body, timeout)
            # Some releases deny permission to a watch whose token has merely expired.
            if refusal and refusal.bars_us and self._members.credentials.user:
                self._log_in(member, _LOGIN_TIMEOUT_SECONDS)
                refusal = yield from self._results(member, path, body, timeout)
        except Etcd3Exception as error:
            trouble = "the stream broke or fell silent"
            refusal = Refusal.read(error.detail_text or "")
        if refusal:
            self._raise_if_final(refusal, in_doubt=False)
            trouble = refusal.message
        if self._preferred == member:
            self._preferred = (member + 1) % len(self._members.addresses)
        raise UnreachableError(f"No answer from {self.name} ({trouble}).")

    def close(self) -> None:
        self._session.close()

    def _client(self, member: int, timeout: float, api_path: str = "/v3/") -> Etcd3Client:
        host, port = self._members.addresses[member]
        protocol = "https" if self._members.uses_tls else "http"
        return Etcd3Client(
            host, port, protocol, timeout=timeout, api_path=api_path, session=self._session
        )

    def _post(self, member: int, path: str, body: Json, timeout: float, token: str) -> Json:
        client = self._client(member, timeout)
        try:
            answer = client.post(
                client.get_url(path), json=body, headers=_headers(token), allow_redirects=False
            )
        except OSError as error:  # Cut short, not JSON, or one of our files is gone.
            raise Etcd3Exception(str(error)) from error
        if isinstance(answer, dict):
            answer = answer.get("result", answer)  # A streaming call wraps its answer.
        if not isinstance(answer, dict) or "header" not in answer:
            raise Etcd3Exception(json.dumps(answer))
        return answer

    def _results(
        self, member: int, path: str, body: Json, timeout: float
    ) -> Generator[Json, None, Refusal | None]:
        """It returns etcd's refusal, if one ends the stream."""
        try:
            with self._session.post(
                self._client(member, timeout).get_url(path),
                json=body,
                headers=_headers(self._token),
                timeout=timeout,
                stream=True,
                allow_redirects=False,
            ) as response:
                if not response.ok and (refusal := Refusal.read(response.text)):
                    return refusal
                for line in filter(None, response.iter_lines(chunk_size=None)):
                    message = json.loads(line)
                    if "result" not in message:
                        return Refusal.read(line.decode())
                    if (refusal := Refusal(message["result"].get("cancel_reason", ""))).bars_us:
                        return refusal
                    yield message["result"]
        except (OSError, ValueError, AttributeError, TypeError) as error:
            raise Etcd3Exception(str(error)) from error
        return None

    def _log_in(self, member: int, timeout: float) -> None:
        until, answer = self._wrong_password
        if time.monotonic() < until:
            raise Etcd3Exception(answer)
        given = self._members.credentials
        login = {"name": given.user, "password": given.password}
        try:
            # With no token: etcd refuses even a login that comes with a stale one.
            self._token = self._post(member, "auth/authenticate", login, timeout, "")["token"]
        except Etcd3Exception as error:
            answer = error.detail_text or ""
            if "authentication is not enabled" in answer:
                self._token = ""
                return
            if (refusal := Refusal.read(answer)) and refusal.denies_password:
                self._wrong_password = deadline_in(_WRONG_PASSWORD_PAUSE_SECONDS), answer
            raise

    def _is_client_port(self, member: int) -> bool:
        """etcd's peer port lacks the gateway too, but it has no /health either."""
        url = self._client(member, MEMBER_TIMEOUT, "/").get_url("health")
        try:
            return (
                '"health"'
                in self._session.get(url, timeout=MEMBER_TIMEOUT, allow_redirects=False).text
            )
        except OSError:
            return False

    def _find_mistake(self, member: int, deadline: float) -> str | None:
        timeout = min(MEMBER_TIMEOUT, deadline - time.monotonic())
        return find_mistake(self._members, member, timeout) if timeout > 0 else None

    def _describe(self, mistakes: dict[int, str]) -> str:
        """Members with the same mistake are named together."""
        members: dict[str, list[str]] = {}
        for member, mistake in sorted(mistakes.items()):
            members.setdefault(mistake, []).append("{}:{}".format(*self._members.addresses[member]))
        return " ".join(f"Cannot use etcd at {','.join(x)}. {why}" for why, x in members.items())

    def _raise_if_final(self, refusal: Refusal, in_doubt: bool) -> None:
        if remedy := refusal.remedy(self._members.credentials.user):
            message = f"Refused by {self.name}: {refusal.message}. {remedy}"
            raise RefusedError(message, in_doubt) from None


def _headers(token: str) -> dict[str, str]:
    return {"Authorization": token} if token else {}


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


def get_any(folder: str) -> Json:
    """The first key below a folder, without its value."""
    return {"request_range": key_range(folder) | {"limit": 1, "keys_only": True}}


def put(key: str, value: str | bytes, lease: int = 0) -> Json:
    return {"request_put": {"key": encode(key), "value": encode(value), "lease": lease}}


def delete(key: str) -> Json:
    return {"request_delete_range": {"key": encode(key)}}


def may_write(folder: str) -> Json:
    """A transaction that does nothing, and that etcd refuses unless we may read and write a folder.

    With no condition, it never takes the failure branch. Unlike a put, this passes a full quota.
    """
    keys = key_range(folder)
    return {"failure": [{"request_range": keys}, {"request_delete_range": keys}]}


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
