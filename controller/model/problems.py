"""Why the controller says no: a stable code, and a detail that says what to do."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pydantic import ValidationError

STATUS = {
    "invalid_request": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "unknown_endpoint": 404,
    "unknown_flow": 404,
    "unknown_port": 404,
    "unknown_project": 404,
    "method_not_allowed": 405,
    "ambiguous_endpoint": 409,
    "asymmetric_way": 409,
    "batch_aborted": 409,
    "constraint": 409,
    "id_in_use": 409,
    "limit_reached": 409,
    "name_in_use": 409,
    "no_capacity": 409,
    "no_meter": 409,
    "not_active": 409,
    "over_budget": 409,
    "overlap": 409,
    "policy_refused": 409,
    "project_in_use": 409,
    "quota_exceeded": 409,
    "unreachable": 409,
    "untraceable": 409,
    "outcome_changed": 412,
    "revision_mismatch": 412,
    "too_large": 413,
    "unsupported_media_type": 415,
    "internal_error": 500,
    "switch_rejected": 502,
    "busy": 503,
    "no_leader": 503,
    "not_ready": 503,
    "store_failed": 503,
    "switch_unavailable": 503,
    "not_leader": 307,
}


class Problem(Exception):
    """A refusal. ``facts`` become further members of the RFC 9457 problem document."""

    def __init__(self, code: str, detail: str, **facts: Any) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.facts = facts
        self.status = STATUS[code]

    def copy(self) -> "Problem":
        """A copy to raise. Raising one that a variable holds would make a reference cycle."""
        return Problem(self.code, self.detail, **self.facts)

    def as_value(self) -> "Problem":
        """Drop the traceback, which would keep its frames' variables alive while this is kept."""
        self.__context__ = None
        return self.with_traceback(None)


def unknown_flow(flow_id: str) -> Problem:
    return Problem("unknown_flow", f"No flow has the id {flow_id}. See /v1/flows.")


def over_budget(what: str = "This") -> Problem:
    detail = (
        f"{what} takes more searching than one request may do, so it was left out. Ask about fewer "
        "flows at a time, or with fewer constraints."
    )
    return Problem("over_budget", detail)


def invalid(error: "ValidationError") -> Problem:
    """The first few things that are wrong with a request, each with the field it is in."""
    faults = []
    for each in error.errors(include_url=False, include_input=False)[:5]:
        where = ".".join(str(part)[:60] for part in each["loc"])
        what = each["msg"].removeprefix("Value error, ")
        if each["type"] == "extra_forbidden":
            what = "there is no such field (see /openapi.json)"
        faults.append(f"{where}: {what}" if where else what)
    return Problem("invalid_request", "; ".join(faults))
