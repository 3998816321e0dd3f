"""What etcd's refusals mean, and what to do about each."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

_STALE_LOGIN = (
    "user name is empty",
    "invalid auth token",
    # Users or roles have changed since a JWT was issued. The second is how etcd 3.4 puts it.
    "revision of auth store is old",
    "revision in header is old",
)
# The gRPC status codes that asking again will not change, each with its remedy.
_FINAL_CODES = {
    3: "fitroute needs an etcd with the default request limits.",
    5: "Try again.",  # The lease is gone.
    8: "Compact and defragment etcd, then run `etcdctl alarm disarm`.",
    11: "Try again, and have etcd keep more history.",  # Our snapshot was compacted.
}


@dataclass(frozen=True)
class Refusal:
    message: str
    code: int | None = None

    @classmethod
    def read(cls, text: str) -> Self | None:
        """From the body of an answer. None if that is not an error of etcd's."""
        if text.startswith("CommonName of client"):
            return cls("the client certificate has a common name")
        with suppress(ValueError, KeyError, TypeError):
            status = json.loads(text)
            if "message" not in status:  # A streaming call nests it, as one that renews a lease.
                status = status["error"]
            code = status["code"] if "code" in status else status["grpc_code"]
            return cls(str(status["message"]), int(code))
        return None

    @property
    def wants_login(self) -> bool:
        return self.message.endswith(_STALE_LOGIN)

    @property
    def denies_permission(self) -> bool:
        return self.message.endswith("permission denied")

    @property
    def bars_us(self) -> bool:
        return self.wants_login or self.denies_permission

    @property
    def denies_password(self) -> bool:
        return "authentication failed" in self.message

    def remedy(self, user: str) -> str | None:
        """None if asking again may help."""
        if self.bars_us:
            if not user:
                return "It wants a login: set etcd_user and etcd_password."
            if self.denies_permission:
                return f"Give the user {user!r} a role with readwrite on the store's whole prefix."
            return None
        if self.denies_password:
            return f"Check etcd_user ({user!r}) and etcd_password."
        if "common name" in self.message:
            return "Once etcd wants a login, its JSON gateway takes only an etcd_cert with no CN."
        if self.code is None or "too many requests" in self.message:
            return None
        return _FINAL_CODES.get(self.code)
