"""Edge lists: a link on each row."""

import re
from collections.abc import Iterable, Mapping

from topology.formats import comments, direction, edge_columns, edge_dicts
from topology.formats.attributes import link_of
from topology.formats.cells import Record
from topology.formats.counts import without_counts
from topology.formats.draft import Draft
from topology.formats.fields import CAPACITY, DST, SRC
from topology.formats.source import Source
from topology.formats.table import Row, Table, rows_of, split_table, without_title
from topology.formats.values import Value

_ARROWS = {"->": "yes", "-->": "yes", "\u2192": "yes", "--": "no", "<->": "no", "<-->": "no"}
_SAVED_AS_FLOAT = re.compile(r"\d\.\d{18}e\+0\d")
_BYTES_PER_ROW = 650


def read_network(source: Source) -> Draft:
    source.check_memory(_BYTES_PER_ROW * source.count_lines())
    rows, unlinked = _rows(source)
    draft = Draft(source)
    directed = comments.say_directed(source) or None
    for line, values in rows:
        src, dst = _node(values["src"].text), _node(values["dst"].text)
        stated = direction.stated_by(values)
        draft.links.append(link_of(line, src, dst, values, directed if stated is None else stated))
    draft.add_ends()
    for node in unlinked:
        if node not in draft:
            draft.add_node(1, node)
    return draft


def _rows(source: Source) -> tuple[Iterable[Row], list[str]]:
    """Return the rows, and the nodes that are counted but have no link."""
    if edge_dicts.has_dicts(source):
        return edge_dicts.read_rows(source), []
    table = split_table(source, edge_columns.fields_of(source))
    if header := table.header:
        columns = edge_columns.by_header(source, table, header)
        return rows_of(source, table, columns, len(header.cells)), []
    arrows = _take_arrows(table.records)
    records, unlinked = without_counts(source, table.records)
    has_counts = len(records) < len(table.records)
    table = table._replace(records=records)
    if not has_counts:
        table = without_title(source, table, (SRC, DST, CAPACITY))
        _doubt_first_row(source, table)
    width = max((len(cells) for _, cells in table.records), default=2)
    rows = rows_of(source, table, edge_columns.by_position(source, table, width), width)
    return (_with_arrow(source, row, arrows) for row in rows), unlinked


def _take_arrows(records: list[Record]) -> dict[int, str]:
    """Take the arrow out of each row like ``a -> b 1G``. Return by line whether it is one-way."""
    return {
        line: _ARROWS[cells.pop(1)] for line, cells in records if cells[2:] and cells[1] in _ARROWS
    }


def _with_arrow(source: Source, row: Row, arrows: Mapping[int, str]) -> Row:
    if row.line in arrows:
        row.values["directed"] = Value(source, row.line, "directed", arrows[row.line])
    return row


def _doubt_first_row(source: Source, table: Table) -> None:
    """Two words that no other row has are more likely a header than a link apart from the rest."""
    if source.hints.header is not None or len(table.records) < 3:
        return
    line, first = table.records[0]
    others = (end for _, cells in table.records[1:] for end in cells[:2])
    if not re.search(r"\d", "".join(first)) and set(first).isdisjoint(others):
        source.note(line, "first row read as a link that touches no other: --header skips it")


def _node(text: str) -> str:
    """numpy's ``savetxt`` writes node 3 as 3.000000000000000000e+00."""
    if _SAVED_AS_FLOAT.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return text
