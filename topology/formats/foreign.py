"""Other tools' files, which would pass for a table or for node-link JSON and be misread."""

import re
from collections.abc import Sequence
from itertools import islice

from topology.formats.cells import HEAD, Record
from topology.formats.source import FormatError, Source

_AS_GRAPHML = "export it as GraphML"
_AS_TABLE = "write its content as a table with a header"
_FIRST_LINES = {
    r"nodedef ?>": ("a GDF file", _AS_GRAPHML),
    r"\*(?:vertices|network|arcs|edges)\b": ("a Pajek file", _AS_GRAPHML),
    r"\*(?:node|tie) data": ("a VNA file", _AS_GRAPHML),
    r"dl(?:$|[ ,]+n ?=)": ("a UCINET DL file", _AS_GRAPHML),
    r"\(tlp\b": ("a Tulip file", _AS_GRAPHML),
    r"@(?:nodes|arcs|edges)$": ("a LEMON file", _AS_TABLE),
    r"(?:---|%YAML .*)$": ("YAML", _AS_TABLE),
}
_ANY_LINES = {
    r"p (?:sp|max|min|edge|col) +[0-9]+ +[0-9]+$": ("a DIMACS file", _AS_TABLE),
    r"from [\w.]+ import \w|(?:def|class) \w+\(|set \w+ \[": ("a program", _AS_TABLE),
}
_NODE_TABLE = re.compile(r'"?id"?[,;\t]"?label\b(?!.*\b(?:source|src|from)\b)', re.IGNORECASE)
_YAML = re.compile(r"""- +\S|["']?[\w./-]+["']?:(?: |$)""")
_SECTION = re.compile(r"\[\[?[A-Za-z][\w .:-]*\]\]?")
_ASSIGNMENT = re.compile(r"[\w.-]+ *=")
TIME = re.compile(r"[0-9]{4}[-/.][0-9]{2}[-/.][0-9]{2}(?![0-9.])|[0-9]{1,2}:[0-9]{2}:[0-9]{2}$")


def refusal(source: Source, line: int | None, what: str, advice: str = _AS_TABLE) -> FormatError:
    cause = f"this looks like {what}, which is not a table or a format that fitroute reads"
    return source.error(line, f"{cause}: {advice}")


def check_text(source: Source) -> None:
    """Refuse a text that is known to be no table."""
    if not (head := [(line, text[:200]) for line, text in islice(source.lines(), HEAD)]):
        return
    for patterns, lines in ((_FIRST_LINES, head[:1]), (_ANY_LINES, head)):
        for pattern, (what, advice) in patterns.items():
            for line, text in lines:
                if re.match(pattern, text, re.IGNORECASE):
                    raise refusal(source, line, what, advice)
    first, texts = head[0][0], [text for _, text in head]
    if _NODE_TABLE.match(texts[0]):
        raise source.error(first, "this is a table of nodes: give the table of edges")
    # Titles such as "Date: today" may stand above a table, but not at its end.
    if _YAML.match(texts[-1]) and 2 * sum(bool(_YAML.match(x)) for x in texts) > len(texts):
        raise refusal(source, first, "YAML")
    sections = sum(bool(_SECTION.fullmatch(text)) for text in texts)
    has_assignments = sum(bool(_ASSIGNMENT.match(text)) for text in texts[1:]) > len(texts) // 2
    if sections > 1 or has_assignments or (sections and _ASSIGNMENT.match(texts[-1])):
        raise refusal(source, first, "an INI or TOML file")


def check_rows(source: Source, records: Sequence[Record]) -> None:
    """Refuse rows without a header whose first two columns cannot be the ends of links."""
    rows = [(line, cells) for line, cells in records if len(cells) > 1]
    if len(rows) > 1 and all(TIME.match(cells[0]) for _, cells in rows[1:HEAD]):
        raise source.error(
            rows[1][0],
            "column 1 holds times, not nodes: only traffic matrices that each fill a line, "
            "which --demands reads, may have them",
        )
    if rows and _lists_nodes_first([cells for _, cells in rows]):
        raise source.error(
            rows[1][0],
            f"{rows[0][1][0]} nodes are listed above the links, as Inet writes them, and that is "
            "not read: keep only the links' rows, under a header such as 'src dst weight'",
        )


def _lists_nodes_first(rows: list[list[str]]) -> bool:
    """Tell a line of counts, then a numbered row for each node, and then the links."""
    counts, *rest = rows
    if len(counts) != 2 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in counts):
        return False
    nodes, links = map(int, counts)
    if not 1 < nodes < len(rest) or len(rest) == links:
        return False
    ids = [cells[0] for cells in rest[:nodes]]
    if not any(ids == [str(first + n) for n in range(nodes)] for first in (0, 1)):
        return False
    are_links = {cells[1] for cells in rest[:nodes]} <= set(ids)
    adds_up = len(rest) - nodes in (links, 2 * links) and len(rest) != 2 * links
    return (adds_up and len(rest[0]) > 2) or (not are_links and (adds_up or len(rest[0]) > 2))
