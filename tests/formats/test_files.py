"""What holds for every format: encodings, limits, and errors that name the place."""

import gzip
import pickle
import unicodedata
import warnings

import pytest

from tests.formats.networks import EXPECTED, SAMPLES, arcs
from topology.formats import FormatError, FormatWarning, load
from topology.formats.source import MAX_BYTES

pytestmark = pytest.mark.filterwarnings("error")
every_format = pytest.mark.parametrize("text", SAMPLES.values(), ids=SAMPLES)


@every_format
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encoding_line_ends_and_blank_lines_change_nothing(write, text, encoding):
    for line_end in ("\n", "\r\n", "\r", "\r\r\n", " \n\n"):
        saved = unicodedata.normalize("NFD", "\n" + text).replace("\n", line_end)
        net = load(write(saved.encode(encoding)))
        assert arcs(net) == EXPECTED
        assert net.nodes == ("Zürich", "Bern", "Genève")
        assert {type(edge.capacity) for edge in net.edges} == {int}


@every_format
def test_windows_1252_is_read_and_shown_in_a_warning(write, text):
    with pytest.warns(FormatWarning, match="read as Windows-1252: if 'Zürich' is wrong"):
        assert arcs(load(write(text.encode("cp1252")))) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["é", "Zürich", "Åre", "São Paulo", "Besançon"])
def test_the_shortest_file_is_decoded_rightly(write, name, encoding):
    for ending in ("", "\n"):
        with warnings.catch_warnings(action="ignore"):
            assert load(write(f"{name},b,1G{ending}".encode(encoding))).nodes == (name, "b")


def test_xml_is_read_in_the_encoding_that_it_declares(write):
    text = '<?xml version="1.0" encoding="cp1251"?><graphml><graph><node id="Омск"/></graph>'
    assert load(write(f"{text}</graphml>".encode("cp1251"))).nodes == ("Омск",)
    assert load(write(f"{text}</graphml>".encode())).nodes == ("Омск",)  # saved again by an editor


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("a,b,1G\nb,Омск,1G".encode("cp1251"), 2, "save the file as UTF-8"),
        ("a,b,1G\nb,東京,1G".encode("cp932"), 2, "save the file as UTF-8"),
        ("Zürich,b,1G\n".encode() + b"b,Gen\xe8ve,1G", 1, "save the file as UTF-8"),
        ("a,b,1G\nb".encode("utf-16")[:-1], None, "not text in UTF-8, UTF-16"),
        (b"a,b,1G\nb,c,1G\n\0", 3, "control character"),
        ("a,b,1G\nb,\x1b[31mc,1G", 2, "control character"),
        ('{"edges": [], "nodes": [\n{"id": "\\u001b[2J"}]}', 2, "control character"),
        (b"PK\x03\x04...", None, "save the sheet as CSV"),
        (pickle.dumps([[0, 1], [1, 0]]), None, "a pickle, which could run code"),
        (gzip.compress(b"a b 1G", mtime=0), None, "unpack it first"),
        ("\n# only a comment\n", None, "the file is empty"),
        ("graph [\n" + "a [ " * 5000, 2, "nested more than 64 levels"),
        ('{"a":\n' + "[" * 5000, 2, "nested more than 64 levels"),
        ("graph {\n" + "{" * 5000, 2, "nested more than 64 levels"),
        ("<graphml>\n" + "<a>" * 5000, 2, "nested more than 64 levels"),
        ('<!DOCTYPE g [\n<!ENTITY a "b">]><graphml>&a;</graphml>', 2, "entities are not expanded"),
        ("<html></html>", 1, "not GraphML, GEXF or an SNDlib network"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_an_unreadable_file_is_refused_with_line_and_cause(write, content, line, cause):
    with pytest.raises(FormatError, match=cause) as caught:
        load(write(content))
    assert caught.value.line == line


def test_an_external_entity_is_not_fetched(write):
    other = write("contents", "other.txt")
    text = f'<!DOCTYPE g [<!ENTITY a SYSTEM "{other.as_uri()}">]><graphml>&a;</graphml>'
    with pytest.raises(FormatError, match="entities are not expanded"):
        load(write(text))


def test_size_is_limited(write):
    path = write("")
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(FormatError, match="larger than 64 MiB"):
        load(path)


def test_a_missing_file_is_named_by_an_error_that_survives_pickling(tmp_path):
    with pytest.raises(FormatError) as caught:
        load(tmp_path / "absent.gml")
    message = f"{tmp_path}/absent.gml: cannot be read: No such file or directory"
    assert str(caught.value) == str(pickle.loads(pickle.dumps(caught.value))) == message
