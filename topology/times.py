"""Reading and writing moments. A moment is Unix time in seconds, to the millisecond.

This module imports only the standard library, because the command line reads it at every start.
"""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

_DATE, _CLOCK = r"([0-9]{4}-[0-9]{2}-[0-9]{2})", r"([0-9]{1,2}):([0-9]{2})(:[0-9]{2}(?:\.[0-9]+)?)?"
# In a URL's query an unescaped plus arrives as a space.
_WITH_OFFSET = re.compile(
    rf"{_DATE}[T ]{_CLOCK}(?: ?(Z|UTC)| ?([+ -][0-9]{{2}}):?([0-5][0-9]))", re.I
)
_LOCAL = re.compile(rf"(?:{_DATE}[T ] *)?{_CLOCK}", re.I)
_PART = r"([0-9]{1,10}(?:\.[0-9]{1,9})?) *(d|h|min|m|s)"
_SECONDS = {"d": 86400, "h": 3600, "min": 60, "m": 60, "s": 1}
_EXAMPLE = "2027-01-05T22:00:00+01:00"
LATEST = 253_370_764_800.0
"""The start of the year 9999."""


def format_moment(moment: float) -> str:
    """In RFC 3339.

    >>> format_moment(1799186400.25)
    '2027-01-05T22:00:00.250+00:00'
    """
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")


def parse_rfc3339(text: object) -> float:
    """Raises ValueError with the cause.

    >>> parse_rfc3339("2027-01-05T23:00:00+01:00")
    1799186400.0
    """
    if not isinstance(text, str):
        raise ValueError(f"write a time as text in RFC 3339, such as {_EXAMPLE}")
    if found := _WITH_OFFSET.fullmatch(text):
        day, hour, minute, second, is_utc, hours, minutes = found.groups("")
        offset = "+00:00" if is_utc else f"{hours.replace(' ', '+')}:{minutes}"
        return _moment(_exact(f"{day}T{hour:0>2}:{minute}{second}{offset}", text))
    if _LOCAL.fullmatch(text) or re.fullmatch(_DATE, text):
        cause = "has no offset from UTC, so it could mean any time zone"
        raise ValueError(f"{text[:40]} {cause}: write it like {_EXAMPLE}, or with Z for UTC")
    raise ValueError(f"{text[:40]!r} is not a time in RFC 3339: write it like {_EXAMPLE}")


def parse_span(text: str) -> float:
    """The seconds in a length of time. Raises ValueError.

    >>> parse_span("1h30m"), parse_span("90")
    (5400.0, 90.0)
    """
    text = text.strip().lower()
    if re.fullmatch(f"(?:{_PART} *)+", text):
        return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_PART, text))
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a length of time: write 90s, 1h30m or 2d") from None


def format_span(seconds: float) -> str:
    """As ``parse_span`` reads it, to the millisecond.

    >>> format_span(5400), format_span(0), format_span(86400.25)
    ('1h30m', '0s', '1d0.25s')
    """
    left, text = round(seconds * 1000), ""
    for unit in "dhm":
        count, left = divmod(left, _SECONDS[unit] * 1000)
        text += f"{count}{unit}" if count else ""
    return f"{text}{left / 1000:g}s" if left or not text else text


def parse_moment(text: str, since: float) -> float:
    """A time as people type it: in RFC 3339, or local as ``2027-01-05 22:00``, or counted from
    ``since``: ``+2h``, ``now``, and ``22:00`` for the next time that the clock shows that.

    Raises ValueError with the cause.

    >>> parse_moment("+2h", since=1000)
    8200.0
    """
    text = text.strip()
    if text.lower() == "now":
        return round(since, 3)
    if text.startswith("+") and text[-1].isalpha():
        return _within_range(since + parse_span(text[1:]))
    if _WITH_OFFSET.fullmatch(text):
        return parse_rfc3339(text)
    if not (found := _LOCAL.fullmatch(text)):
        examples = f"22:00, '2027-01-05 22:00', +2h or {_EXAMPLE}"
        raise ValueError(f"{text[:40]!r} is not a time: write it like {examples}")
    day, hour, minute, second = found.groups("")
    local = _exact(f"{day or '2000-01-01'}T{hour:0>2}:{minute}{second}", text)
    return _unambiguous(local if day else _next_showing(local.time(), since))


def with_times_as_text(options: Mapping[str, Any], zero: float) -> dict[str, Any]:
    """A demand's options as a request takes them. A ``timedelta`` counts from ``zero``."""

    def as_text(value: Any) -> Any:
        if isinstance(value, timedelta):
            return format_moment(_within_range(zero + value.total_seconds()))
        return format_moment(value.timestamp()) if isinstance(value, datetime) else value

    return {name: as_text(value) for name, value in options.items()}


def _exact(iso: str, text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(iso)
    except ValueError as error:
        raise ValueError(f"{text[:40]} is not a time: {error}") from None
    if not 1970 <= moment.year < 9999:
        raise ValueError(f"{text[:40]} is not between the years 1970 and 9998")
    return moment


def _moment(value: datetime) -> float:
    return _within_range(value.timestamp())


def _within_range(seconds: float) -> float:
    if not 0 <= seconds < LATEST:
        raise ValueError("a time must lie between the years 1970 and 9998")
    return round(float(seconds), 3)


def _next_showing(clock: time, since: float) -> datetime:
    today = datetime.combine(date.fromtimestamp(since), clock)
    is_over = max(today.timestamp(), today.replace(fold=1).timestamp()) <= since
    return today + timedelta(days=is_over)


def _unambiguous(local: datetime) -> float:
    first, second = (local.replace(fold=fold) for fold in (0, 1))
    if first.timestamp() == second.timestamp():
        return _moment(local)
    shown = local.isoformat(" ", "minutes")
    if first.timestamp() > second.timestamp():
        raise ValueError(f"{shown} does not exist here, as the clocks go forward: choose another")
    either = " or ".join(
        each.astimezone().isoformat(timespec="seconds") for each in (first, second)
    )
    raise ValueError(f"{shown} comes twice here, as the clocks go back: write {either}")
