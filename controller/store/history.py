"""The stored events, in pages. A page is an ordinary record, so it shares the commit of the change
that it tells of, and the store's checks, backups and standbys.

The record ``history/N`` is a JSON list. Its first event has the id N, the next N + 1, and so on.
One that was withdrawn is null. New events go into the last page until it is full, and the oldest
pages are deleted. The last page always stays, if need be empty, so that no id comes twice.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain, takewhile
from typing import Annotated, Any, NamedTuple, NotRequired

from pydantic import ConfigDict, Field, OnErrorOmit, TypeAdapter, with_config
from pydantic_core import from_json, to_json
from typing_extensions import TypedDict

from controller.model.elements import Link, Port
from controller.model.events import Event
from topology.times import LATEST

PAGE_BYTES = 4096
"""Each commit rewrites the last page, so it is small. Yet with a record for each event, a start
would read twenty times as many."""
DAY = 86_400


@with_config(ConfigDict(extra="allow", allow_inf_nan=False))
class _EventRecord(TypedDict):
    """Its other fields also say what it is about. One of an unexpected type is left out, since
    what an event says must never keep a controller from starting."""

    time: Annotated[float, Field(ge=0, lt=LATEST)]
    type: str
    message: str
    actor: NotRequired[OnErrorOmit[str]]
    flow: NotRequired[OnErrorOmit[str]]
    revision: NotRequired[OnErrorOmit[int]]
    cause: NotRequired[OnErrorOmit[str]]
    host: NotRequired[OnErrorOmit[str]]
    dpid: NotRequired[OnErrorOmit[int]]
    link: NotRequired[OnErrorOmit[tuple[tuple[int, int], tuple[int, int]]]]


_PAGE = TypeAdapter(list[_EventRecord | None])


class Page(NamedTuple):
    first: int  # the id of its first event
    length: int = 0
    text: bytes = b"[]"
    oldest: float = math.inf
    newest: float = -math.inf

    def mentions(self, name: str) -> bool:
        """False only if no text of its events begins with this. It spares parsing the page."""
        return to_json(name)[:-1] in self.text

    def events(self) -> Iterator[Event]:
        for event_id, about in enumerate(from_json(self.text), self.first):
            if about:
                if "link" in about:
                    about["link"] = Link(*(Port(*end) for end in about["link"]))
                words = about.pop("time"), about.pop("type"), about.pop("message")
                yield Event(event_id, *words, about)


class Withdrawal(NamedTuple):
    """The events about a request that was stored, and then undone as the switches refused it."""

    since: int  # none has a lower id
    versions: Collection[tuple[str, int]]  # flows' ids, each with a revision


def page_record(first: int, page: Page | None) -> tuple[str, str | None]:
    return f"history/{first:012}", page.text.decode() if page else None


def read_page(name: str, text: str) -> Page:
    records = _PAGE.validate_json(text)
    if not re.fullmatch("[0-9]{12}", name):
        raise ValueError("its key must end in 12 digits")
    return _page(int(name), records)


def _page(first: int, records: list[Any]) -> Page:
    """Its text is spelt afresh, as ``mentions`` expects it, even if a backup was edited."""
    times = [each["time"] for each in records if each]
    span = min(times, default=math.inf), max(times, default=-math.inf)
    return Page(first, len(records), to_json(records), *span)


def _encoded(event: Event) -> bytes:
    _, time, type_, message, about = event
    # A policy's exception, or a file's name, can bring half a surrogate pair into a message.
    message = message.encode(errors="replace").decode()
    return to_json({"time": time, "type": type_, **about, "message": message})


def _filled(last: Page, events: Iterable[Event]) -> Iterator[Page]:
    """The last page with these events added, and the pages that follow it."""
    first, length, text, oldest, newest = last
    for event in events:
        # A page is deleted as a whole, so its events must be of about one age.
        if len(text) >= PAGE_BYTES or event.time > oldest + DAY:
            yield Page(first, length, text, oldest, newest)
            first, length, text, oldest, newest = Page(first + length)
        text = b"%s%s%s]" % (text[:-1], b"," * bool(length), _encoded(event))
        length, oldest, newest = length + 1, min(oldest, event.time), max(newest, event.time)
    yield Page(first, length, text, oldest, newest)


class History:
    """The pages that the store holds."""

    def __init__(self, days: float, most_bytes: int) -> None:
        self.longest, self._most_bytes = days * DAY, most_bytes
        self.pages: dict[int, Page] = {}  # by their first ids, in order
        self._bytes = 0

    @property
    def _last(self) -> Page:
        return next(reversed(self.pages.values()), Page(1))

    @property
    def next_id(self) -> int:
        return self._last.first + self._last.length

    def has_expired(self, now: float) -> bool:
        oldest = next(iter(self.pages.values()), None)
        return bool(oldest and oldest.length and oldest.newest < now - self.longest)

    def accept(self, changes: Mapping[int, Page | None]) -> None:
        """The store has taken these changes."""
        self._bytes += self._growth(changes)
        for first, page in sorted(changes.items()):
            if page:
                self.pages[first] = page
            else:
                self.pages.pop(first, None)

    def changes(
        self, events: Iterable[Event], withdrawals: Collection[Withdrawal], now: float
    ) -> dict[int, Page | None]:
        """What to store, so as to add and withdraw events, and keep within the bounds."""
        refused = {version for each in withdrawals for version in each.versions}

        def stands(about: Mapping[str, Any]) -> bool:
            return (about.get("flow"), about.get("revision")) not in refused

        changes: dict[int, Page | None] = {}
        since = min((each.since for each in withdrawals), default=math.inf)
        for page in takewhile(lambda x: x.first + x.length > since, reversed(self.pages.values())):
            kept = [x if x and stands(x) else None for x in from_json(page.text)]
            changes[page.first] = _page(page.first, kept)
        last = changes.get(self._last.first) or self._last
        *full, last = _filled(last, (x for x in events if stands(x.about)) if refused else events)
        if last.length and last.newest < now - self.longest:
            full, last = [*full, last], Page(last.first + last.length)
        changes.update((page.first, page) for page in (*full, last))
        excess = self._bytes + self._growth(changes) - self._most_bytes
        for first in chain(self.pages, (page.first for page in full)):
            if old := changes.get(first, self.pages.get(first)):
                if old is last or (excess <= 0 and old.newest >= now - self.longest):
                    break
                changes[first], excess = None, excess - len(old.text)
        return {x: page for x, page in changes.items() if page not in (self.pages.get(x), Page(1))}

    def _growth(self, changes: Mapping[int, Page | None]) -> int:
        old = filter(None, map(self.pages.get, changes))
        return sum(len(x.text) for x in changes.values() if x) - sum(len(x.text) for x in old)
