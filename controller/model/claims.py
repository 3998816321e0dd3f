"""The selectors in use, indexed so that thousands between two hosts stay cheap to check against.

Selectors are grouped by *shape*: how much they say about each header. If one shape says at least as
much as another about every header, and more about one, their selectors are nested or apart.
Two selectors share a packet just when they agree on what both shapes say, which is a lookup.
"""

import functools
from collections.abc import Iterator

from controller.model.selector import Selector, parse_prefix
from controller.model.timeline import ALWAYS, Window

_Headers = tuple[str | int | None, ...]
_Shape = tuple[int, ...]  # for each header: 0 for any, else 1, plus a prefix's length
_Claim = tuple[Selector, str, Window]
_View = dict[tuple[object, ...], dict[_Claim, int]]  # how often each is claimed, by what it says


def _shape(headers: _Headers) -> _Shape:
    src, dst, proto, src_port, dst_port, vlan, dscp = headers
    ports = src_port is not None, dst_port is not None
    return _detail(src), _detail(dst), proto is not None, *ports, vlan is not None, dscp is not None


@functools.lru_cache(maxsize=16384)
def _detail(prefix: str | None) -> int:
    return 1 + parse_prefix(prefix).prefixlen if prefix else 0


def _said(headers: _Headers, shape: _Shape) -> tuple[object, ...]:
    """The headers, as far as the shape goes."""
    return tuple(_cut(x, n) if n else None for x, n in zip(headers, shape, strict=True))


def _cut(value: str | int | None, detail: int) -> object:
    if isinstance(value, str):
        return str(parse_prefix(value).supernet(new_prefix=detail - 1))
    return value


class Claims:
    def __init__(self) -> None:
        # By the two ends and the shape: a view for that shape, and for each part of it asked about.
        self._groups: dict[tuple[str, str], dict[_Shape, dict[_Shape, _View]]] = {}
        self._shared: set[tuple[str, str]] = set()  # the groups that a copy may be reading

    def __copy__(self) -> "Claims":
        """A group is copied only when one of the two is about to change it."""
        twin = Claims()
        twin._groups = dict(self._groups)
        self._shared, twin._shared = set(self._groups), set(self._groups)
        return twin

    def _own(self, ends: tuple[str, str]) -> None:
        self._shared.remove(ends)
        self._groups[ends] = {
            shape: {part: {x: dict(y) for x, y in view.items()} for part, view in views.items()}
            for shape, views in self._groups[ends].items()
        }

    def add(self, selector: Selector, flow_id: str, window: Window = ALWAYS) -> None:
        claim, shape = (selector, flow_id, window), _shape(headers := selector.headers)
        if (ends := selector.ends) in self._shared:
            self._own(ends)
        views = self._groups.setdefault(ends, {}).setdefault(shape, {shape: {}})
        for part, view in views.items():
            alike = view.setdefault(headers if part == shape else _said(headers, part), {})
            alike[claim] = alike.get(claim, 0) + 1

    def remove(self, selector: Selector, flow_id: str, window: Window = ALWAYS) -> None:
        """A claim stands until it has been removed as often as it was added."""
        claim, shape = (selector, flow_id, window), _shape(headers := selector.headers)
        if (ends := selector.ends) in self._shared:
            self._own(ends)
        groups = self._groups[ends]
        for part, view in groups[shape].items():
            alike = view[said := headers if part == shape else _said(headers, part)]
            alike[claim] -= 1
            if not alike[claim]:
                del alike[claim]
            if not alike:
                del view[said]
        if not groups[shape][shape]:
            del groups[shape]
        if not groups:
            del self._groups[ends]

    def clashes(
        self, selector: Selector, window: Window = ALWAYS, *, nested: bool = False
    ) -> Iterator[tuple[str, float]]:
        """The flows that share a packet with this one at some time in the window, each with the
        time at which its claim ends. Where one of the two selectors lies strictly inside the other,
        they count only if ``nested`` is set, and then they alone do."""
        own, (start, end) = _shape(headers := selector.headers), window
        if (ends := selector.ends) in self._shared:
            self._own(ends)
        for shape, views in self._groups.get(ends, {}).items():
            common = own if shape == own else tuple(map(min, own, shape))
            if nested != (shape != own and common in (own, shape)):
                continue
            if common not in views:
                views[common] = _regrouped(views[shape], common)
            said = headers if common == own else _said(headers, common)
            for _, flow_id, (since, until) in views[common].get(said, ()):
                if since < end and start < until:
                    yield flow_id, until


def _regrouped(whole: _View, part: _Shape) -> _View:
    view: _View = {}
    for alike in whole.values():
        for claim, count in alike.items():
            view.setdefault(_said(claim[0].headers, part), {})[claim] = count
    return view
