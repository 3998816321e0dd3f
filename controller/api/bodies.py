"""A request's JSON, with every list and string measured before anything looks into it.

The models have tighter limits for each field. But they report on every item of a list before they
count the items, which for a list of millions takes seconds and gigabytes.
"""

import json
from collections import Counter
from typing import Any

from controller.model.problems import Problem

MAX_BRACKETS = 100_000
MAX_ITEMS = 64
"""In a list, and fields in an object. Only a batch's list of flows may be longer."""
MAX_TEXT = 1024
MAX_DEPTH = 2


def parse(data: bytes) -> Any:
    if data.count(b"[") + data.count(b"{") > MAX_BRACKETS:
        raise _invalid("", f"it has more than {MAX_BRACKETS:,} lists and objects")
    try:
        return json.loads(data, object_pairs_hook=_object)
    except RecursionError:
        raise _invalid("", "it is nested too deep") from None
    except ValueError as error:
        raise _invalid("", f"it is not JSON ({error})") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise _invalid("", f"the field {name[:60]!a} is given twice")
    return fields


def check_size(value: Any, where: str = "", depth: int = 0) -> None:
    """Raise a Problem unless the value is small enough for a model to check quickly."""
    if isinstance(value, str):
        if len(value) > MAX_TEXT:
            raise _invalid(where, f"{len(value):,} characters are too many")
        if not value.isascii() and any("\ud800" <= each <= "\udfff" for each in value):
            raise _invalid(where, "a text is not valid Unicode")
    elif isinstance(value, list | dict):
        if len(value) > MAX_ITEMS:
            raise _invalid(where, f"it may have at most {MAX_ITEMS} items, not {len(value):,}")
        if depth >= MAX_DEPTH:
            raise _invalid(where, "it is nested too deep")
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            check_size(key, where)
            check_size(item, f"{where}.{key!s:.60}" if where else f"{key!s:.60}", depth + 1)


def _invalid(where: str, what: str) -> Problem:
    return Problem("invalid_request", f"{where or 'The body'}: {what}")
