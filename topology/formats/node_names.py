"""Checks on nodes that only the links name, where any slip would make a new node."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from topology.formats.link import Link
from topology.formats.source import Source

_PORT = re.compile(r"(.+?)(?:[:/]|-eth)[A-Za-z-]*[0-9][0-9/.]*|\((.+), [0-9]+\)")
_WORD = re.compile(r"[0-9]+|[^\W\d_]+")
_PAIRS_NAMED = 3


def doubt_spellings(source: Source, lines: Mapping[str, int]) -> None:
    """Point out names that differ only in case, accents, punctuation or leading zeros."""
    spellings: dict[str, str] = {}
    pairs = 0
    for name, line in lines.items():
        if (other := spellings.setdefault(_bare(name) or name, name)) != name:
            pairs += 1
            names = f"{name[:40]!r} and {other[:40]!r}" if pairs <= _PAIRS_NAMED else "more names"
            how = "case" if name.casefold() == other.casefold() else "spelling"
            source.note(line, f"{names} differ only in {how}, and are read as two nodes")


def _bare(name: str) -> str:
    whole = re.sub(r"^([0-9]+)\.0+$", r"\1", name)  # as pandas writes a column that has a gap
    words = _WORD.findall(unicodedata.normalize("NFKD", whole).casefold())
    return "".join(f"<{word.lstrip('0')}>" if word.isdigit() else word for word in words)


def refuse_ports(source: Source, links: Sequence[Link]) -> None:
    """Were ``s1:1`` and ``s1:2`` read as two nodes, no link would touch another."""
    peers: dict[str, str] = {}
    owners: dict[str, str] = {}
    for link in links:
        ends = ((link.src, link.dst), (link.dst, link.src))
        if any(peers.setdefault(end, peer) != peer for end, peer in ends):
            return
    for link in links:
        found = {end: _PORT.fullmatch(end[:200]) for end in (link.src, link.dst)}
        nodes = {end: port[1] or port[2] for end, port in found.items() if port}
        if len(set(nodes.values())) == len(nodes):
            for end, node in nodes.items():
                if owners.setdefault(node, end) != end:
                    cause = f"{owners[node]!r} and {end!r} look like two ports of {node!r}"
                    raise source.error(link.line, f"{cause}: leave the ports out of the names")
