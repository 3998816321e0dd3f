"""What a sheet shows is what is read: units in number formats, formulas, merged cells, errors."""

import io
import zipfile

import openpyxl
import pytest

from tests.formats.networks import workbook
from topology.formats import FormatError, load, load_demands

pytestmark = pytest.mark.filterwarnings("ignore::topology.formats.FormatWarning")
M, G = 10**6, 10**9


def edited(rows, edit):
    book = openpyxl.load_workbook(io.BytesIO(workbook(A=rows)))
    edit(book.active)
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_xml(data, *replacements):
    """openpyxl cannot save a formula's value, so it is put in afterwards."""
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
            for before, after in replacements:
                text = text.replace(before, after)
            new.writestr(name, text)
    return file.getvalue()


def capacities(path, **options):
    return [edge.capacity for edge in load(path, **options).edges[::2]]


SCALED = '[>=1000000]0.0,," Gbit/s";[>=1000]0.0," Mbit/s";0" kbit/s"'


@pytest.mark.parametrize(
    ("value", "shown_as", "expected"),
    [
        (40, '0.0\\ "Gbit/s"', 40 * G),
        (2500, '#,##0" Mbit/s"_)', 2500 * M),
        (2500, '_(* #,##0_)" Mbps";_(* \\(#,##0\\);_(* "-"_);_(@_)', 2500 * M),
        (2500, '[Blue]0" Mbit/s";[Red]-0', 2500 * M),
        (2500, "#,##0\\ [$Mbps-409]", 2500 * M),
        (2500, "0\\ \\M\\b\\p\\s", 2500 * M),
        (2500, 'General" (Mbit/s)"', 2500 * M),
        (2500, '"Mbit/s "0', 2500 * M),
        (2125, '0.0," Gbit/s"', 2125 * M),
        (2_500_000, SCALED, 2500 * M),
        (2500, SCALED, 2_500_000),
        (64, SCALED, 64_000),
        (2_500_000, '0.0,,"M"', 2_500_000 * 1000),
        (2500, "#,##0.00", 2_500_000),
    ],
)
def test_the_unit_that_a_cell_shows_counts(write, value, shown_as, expected):
    data = edited([["a", "b", value]], lambda x: setattr(x["C1"], "number_format", shown_as))
    assert capacities(write(data), unit="k") == [expected]


def test_a_shown_unit_that_is_unclear_is_refused(write):
    data = edited([["a", "b", 25]], lambda x: setattr(x["C1"], "number_format", '0" MB/s"_)'))
    with pytest.raises(FormatError, match="could be bytes"):
        load(write(data))


MATRIX = [[None, "p", "q", "r"], ["p", 0, 5e6, "=C2*2"], ["q", 5e6, 0, 0], ["r", 7e6, 0, 0]]
CALCULATED = (b' fullCalcOnLoad="1"', b"")


@pytest.mark.parametrize("read", [load, load_demands])
@pytest.mark.parametrize("changes", [[], [CALCULATED], [(b"<v/>", b"<v>0</v>")]])
def test_a_formula_that_was_never_calculated_is_refused(write, read, changes):
    with pytest.raises(FormatError, match="line 2: the formula in cell D2 has no saved value"):
        read(write(with_xml(workbook(A=MATRIX), *changes)))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ((b"<v/>", b"<v>10000000</v>"), [10 * M]),
        ((b"<v/>", b"<v>0</v>"), []),
        ((b'<c r="D2"', b'<c r="D2" t="str"'), []),
    ],
)
def test_a_formula_gives_its_saved_value(write, change, expected):
    net = load(write(with_xml(workbook(A=MATRIX), CALCULATED, change)))
    assert [x.capacity for x in net.edges if (x.src, x.dst) == ("p", "r")] == expected


def test_a_cell_merged_down_holds_for_each_of_its_rows(write):
    rows = [["src", "dst", "bw"], ["a", "b", "4G"], [None, "c"], ["c", "d"]]
    data = edited(rows, lambda sheet: [sheet.merge_cells(x) for x in ("A2:A3", "C2:C3")])
    assert capacities(write(data), default_capacity="1G") == [4 * G, 4 * G, G]


@pytest.mark.parametrize("row", [["#REF!", "c", "1G"], ["b", "#N/A", "1G"], ["#N/A", "c", "1G"]])
def test_an_error_in_place_of_a_node_is_refused(write, row):
    rows = [["src", "dst", "bw"], ["a", "b", "1G"], row]
    for content in (workbook(A=rows), "\n".join(map(",".join, rows))):
        with pytest.raises(FormatError, match=r"line 3: .*#(REF!|N/A)"):
            load(write(content))
