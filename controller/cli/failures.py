"""How a command fails: one message, a code, and an exit status."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

from controller.client import ApiError
from controller.model.problems import Problem


class Status(IntEnum):
    REFUSED = 1
    BAD_INPUT = 2
    UNKNOWN_NAME = 3
    UNAVAILABLE = 4
    DENIED = 5
    CANNOT_WRITE = 6
    CHANGED = 7
    BUG = 70
    INTERRUPTED = 130
    BROKEN_PIPE = 141


_CODES = {
    Status.BAD_INPUT: "invalid_request invalid_file too_large missing_package",
    Status.UNKNOWN_NAME: "unknown_endpoint ambiguous_endpoint unknown_flow unknown_port "
    "unknown_project",
    Status.UNAVAILABLE: "no_controller not_fitroute not_leader no_leader not_found busy "
    "method_not_allowed store_failed switch_unavailable switch_rejected",
    Status.DENIED: "unauthorized forbidden",
    Status.CANNOT_WRITE: "cannot_write store_error",
    Status.CHANGED: "revision_mismatch",
    Status.BUG: "internal_error",
}
_STATUS = {code: status for status, codes in _CODES.items() for code in codes.split()}

# The controller gives its advice in terms of the REST API.
_COMMANDS = {
    "See /v1/topology.": "See `fitroute topology`.",
    "in /v1/topology.": "in `fitroute topology`.",
    "ask again with rearrange": "ask again with --rearrange",
    "PUT /v1/hosts/ADDRESS/name.": "`fitroute hosts name ADDRESS NAME`.",
    "See /v1/projects.": "See `fitroute projects list`.",
    "add with_flows=true.": "add --with-flows.",
    "See /v1/flows.": "See `fitroute flows list`.",
    "Send the header Authorization: Bearer TOKEN.": (
        "The controller wants its token: give the right one with --token or FITROUTE_TOKEN."
    ),
}


class Failure(Exception):
    """``document`` is what ``--json`` prints: a problem document, or its code and detail."""

    def __init__(self, code: str, detail: str, /, **facts: Any) -> None:
        super().__init__(reworded(detail))
        self.code = code
        self.status = status_of(code)
        self.document: Mapping[str, Any] = {"code": code, "detail": detail, **facts}

    @classmethod
    def of(cls, error: Problem | ApiError) -> "Failure":
        if isinstance(error, Problem):
            return cls(error.code, error.detail, **error.facts)
        detail = error.detail.replace("Client(url=...)", "--url")
        detail = detail.replace("Client(ca_file=...)", "--ca-file")
        return cls(error.code, detail, **{**error.document, "detail": detail})


def status_of(code: str) -> Status:
    return _STATUS.get(code, Status.REFUSED)


def reworded(detail: str) -> str:
    for call, command in _COMMANDS.items():
        detail = detail.replace(call, command)
    return detail
