import pytest

from tests.formats.networks import SAMPLES
from topology.formats import Demand, FormatError, FormatWarning, load, load_demands
from topology.names import find_node

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "text",
    [
        SAMPLES["sndlib"],
        SAMPLES["sndlib-xml"],
        SAMPLES["sndlib-json"],
        "From;To;Demand (Mbit/s);Max hops\nZürich;Genève;1,5;4\nBern;Zürich;20;\n",
    ],
    ids=["native", "xml", "json", "csv"],
)
def test_the_same_demands_in_each_format(write, text):
    assert load_demands(write(text)) == [
        Demand("Zürich", "Genève", 1_500_000, {"max_hops": 4}),
        Demand("Bern", "Zürich", 20_000_000),
    ]


def test_a_table_needs_no_header(write):
    assert load_demands(write("a b 5M\n@0 @1 1G\n")) == [
        Demand("a", "b", 5_000_000),
        Demand("@0", "@1", 10**9),
    ]


def test_options_are_typed_and_hold_only_what_is_given(write):
    full, bare = load_demands(
        write(
            "id,src,dst,rate,priority,max_hops,avoid,metric,max_latency_ms,protect,reverse_rate\n"
            '007,a,b,1G,-2,3,"New York, s2;s3",Latency,12.5,YES,10M\n'
            ",a,b,1G,0,,,,,no,0\n"
        )
    )
    assert full.options == {
        "id": "007",
        "priority": -2,
        "max_hops": 3,
        "avoid": ("New York", "s2", "s3"),
        "metric": "latency",
        "max_latency_ms": 12.5,
        "protect": True,
        "reverse_rate": 10_000_000,
    }
    assert (bare.options, bare.line) == ({"priority": 0, "protect": False}, 3)


def test_repetita_ends_are_positions_even_where_labels_are_numbers(write):
    net = load(write(SAMPLES["repetita"].replace("Zürich", "2").replace("Genève", "0")))
    text = "DEMANDS 3\nlabel src dest bw\nd0 0 0 5\nd1 0 2 7\nd2 1 2 0\n"
    with pytest.warns(FormatWarning, match=r"itself left out \(line 3\).*zero left out \(line 5\)"):
        (demand,) = load_demands(write(text))
    assert (find_node(net, demand.src), find_node(net, demand.dst), demand.rate) == ("2", "0", 7000)


def test_a_misspelt_option_is_pointed_out(write):
    with pytest.warns(FormatWarning, match="unknown column 'max_hop'"):
        load_demands(write("src,dst,rate,max_hop\na,b,1G,2\n"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("src,dst\na,b", "line 1: no column named rate"),
        ("src,dst,rate\na,b,", "line 2: no rate"),
        ("src,dst,rate\n", "no demands in the file"),
        ("id,src,dst,rate\nx,a,b,1G\nx,b,a,1G", "line 3: id 'x' is already used on line 2"),
        ("src,dst,rate,protect\na,b,1G,maybe", "line 2: protect 'maybe' is neither yes nor no"),
        ("src,dst,rate,max_hops\na,b,1G,0", "line 2: max_hops '0' is not a whole number from 1"),
        ("src,dst,rate,reverse_rate\na,b,0,1G", "line 2: .*swap src and dst"),
        (SAMPLES["repetita"], "demands are in the .demands file"),
        (SAMPLES["gml"], "not from this GML"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_demands_are_refused_with_the_cause(write, text, cause):
    with pytest.raises(FormatError, match=cause):
        load_demands(write(text))
