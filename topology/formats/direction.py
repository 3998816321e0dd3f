"""Which way each link goes: as the caller says, else as the file does, else as its rows suggest."""

from collections import Counter
from collections.abc import Iterable, Mapping

from topology.formats.fields import Field, match_heading
from topology.formats.link import Link
from topology.formats.source import Source
from topology.formats.values import Value

FIELDS = (
    Field("directed", "(?:is )?(?:directed|one way|uni directional|simplex)"),
    Field("undirected", "(?:is )?(?:undirected|two way|bi directional|bidir|symmetric)"),
    Field("type", "type"),
)
_TYPES = {"directed": True, "undirected": False, "mutual": False}  # as Gephi writes them


def stated_by(values: Mapping[str, Value]) -> bool | None:
    """Tell whether a link's values of ``FIELDS`` call it one-way. None if they do not say."""
    if "directed" in values:
        return values["directed"].flag()
    if "undirected" in values:
        return not values["undirected"].flag()
    return _TYPES.get(values["type"].text.lower()) if "type" in values else None


def stated_in(
    source: Source, line: int, attributes: Iterable[tuple[str, object]], default: bool | None
) -> bool | None:
    """Tell whether a link or a graph is one-way by its own attributes, or else by ``default``."""
    values = {
        found[0].name: Value(source, line, key, text)
        for key, raw in attributes
        if (found := match_heading(key, FIELDS)) and raw is not None and (text := str(raw).strip())
    }
    return default if (stated := stated_by(values)) is None else stated


def as_drawn(source: Source, link: Link, back: bool, forward: bool) -> Link:
    """Return a link of a drawing, which has an arrowhead at its source, its target, or neither."""
    if back == forward:
        source.assume("a line with no arrowhead, or with two, goes both ways")
        return link._replace(directed=False)
    if back:
        link = link._replace(src=link.dst, dst=link.src)
    return link._replace(directed=True)


def settle(source: Source, links: list[Link], is_drawing: bool) -> list[Link]:
    """Return the links, each either one-way or two-way."""
    if source.hints.directed:
        return [link._replace(directed=True) for link in links]
    if source.hints.directed is False:
        return _two_way(links)
    pairs = Counter((link.src, link.dst) for link in links)
    is_mirrored = bool(pairs) and all(pairs[b, a] == count for (a, b), count in pairs.items())
    stated = {link.directed for link in links}
    if stated == {None}:
        return _inferred(source, links, pairs, is_mirrored)
    if stated == {False} and is_mirrored:
        source.note(
            None,
            "every link is listed both ways, but the file calls them undirected, so each pair is "
            "two parallel links: --directed makes each one direction",
        )
    if stated == {True} and not any((b, a) in pairs for a, b in pairs):
        what = "every link is one-way and has no way back: --undirected makes them two-way"
        if is_drawing:
            source.note(None, what)
        else:
            source.assume(what)
    return links


def _inferred(
    source: Source, links: list[Link], pairs: Counter[tuple[str, str]], is_mirrored: bool
) -> list[Link]:
    if is_mirrored:
        what = "every link is listed both ways, so each is one direction"
        source.note(None, f"{what}: --directed confirms that, and --undirected denies it")
        return [link._replace(directed=True) for link in links]
    source.assume("the file states no direction, so links go both ways, unless --directed is given")
    if source.format not in ("GML", "GraphML"):  # their parallel links often face both ways
        for link in links:
            if link.src > link.dst and pairs[link.dst, link.src]:
                what = "link listed both ways read as two parallel links"
                source.note(link.line, f"{what}: --directed makes each row one direction")
    return links


def _two_way(links: list[Link]) -> list[Link]:
    """Opposite arcs of one capacity are the halves of one link, not two links."""
    halves: dict[tuple[str, str, int | None], list[int]] = {}
    kept: list[Link] = []
    for link in links:
        if link.directed and (opposite := halves.get((link.dst, link.src, link.capacity))):
            half = kept[index := opposite.pop(0)]
            kept[index] = half._replace(risks=tuple(sorted({*half.risks, *link.risks})))
            continue
        if link.directed:
            halves.setdefault((link.src, link.dst, link.capacity), []).append(len(kept))
        kept.append(link._replace(directed=False))
    return kept
