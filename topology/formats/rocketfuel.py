"""Rocketfuel's maps (``.cch``), and its ``weights.intra`` and ``latencies.intra``.

None of them has capacities.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from topology.formats.attributes import cost_of
from topology.formats.draft import Draft
from topology.formats.link import Link
from topology.formats.source import Source
from topology.formats.values import Value

ROUTER = re.compile(r"([0-9]++)\s++@\S*+[^>]*?->(.*)")
_EXTERNAL = re.compile(r"-[0-9]+\s+=.*")
_ARC = re.compile(r"([^\s;|\"]*[0-9])\s+([^\s;|\"]*[0-9])\s+([0-9]{1,5}(?:\.[0-9]+)?)")


def is_map(head: Sequence[str]) -> bool:
    return bool(ROUTER.fullmatch(head[0]) or _EXTERNAL.fullmatch(head[0]))


def read_map(source: Source) -> Draft:
    """Routers are named by their uid. Each lists its neighbours, so most links come twice."""
    draft = Draft(source)
    pairs: dict[frozenset[str], Link] = {}
    for line, text in source.lines():
        if router := ROUTER.fullmatch(text):
            draft.add_node(line, router[1])
            for other in re.findall("<([0-9]+)>", router[2]):
                link = Link(line, router[1], other, None, directed=False)
                pairs.setdefault(frozenset((router[1], other)), link)
        elif _EXTERNAL.fullmatch(text):
            source.assume("routers of other networks are left out")
        else:
            cause = f"expected 'uid @place (count) -> <uid> ...', found {text[:60]!r}"
            raise source.error(line, cause)
    draft.links = list(pairs.values())
    draft.add_ends()
    return draft


def has_arcs(source: Source, head: Sequence[str]) -> bool:
    """Its names are like ``Paris,+France12``. Options for a list say that it is to be one."""
    hints = source.hints
    if any(x is not None for x in (hints.unit, hints.layout, *hints.columns().values())):
        return False
    is_named = source.path.endswith(".intra") or any(",+" in text for text in head)
    return is_named and all(len(text) < 500 and _ARC.fullmatch(text) for text in head)


def read_arcs(source: Source) -> Draft:
    """The two files look alike, so only the name tells the latencies from the weights."""
    is_latency = "latenc" in Path(source.path).name.lower()
    kind = "latencies in ms" if is_latency else "weights"
    source.note(
        None,
        f"column 3 taken for Rocketfuel's {kind}: --capacity-column 3 or --delay-column 3 "
        "says what else it is",
    )
    draft = Draft(source)
    for line, text in source.lines():
        if len(cells := text.split()) != 3:
            raise source.error(line, f"expected two routers and a number, found {text[:60]!r}")
        value = Value(source, line, "delay" if is_latency else "weight", cells[2], "ms")
        delay, cost = (value.milliseconds(), None) if is_latency else (None, cost_of(value))
        draft.links.append(Link(line, cells[0], cells[1], None, delay, cost=cost))
    draft.add_ends()
    return draft
