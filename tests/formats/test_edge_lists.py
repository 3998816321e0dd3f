"""Tables as people save them. Demands and overrides are read by the same code."""

import pytest

from tests.formats.networks import EXPECTED, arcs
from topology.formats import FormatError, FormatWarning, load

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "text",
    [
        "Zürich Bern 2.5G\nBern Genève 155.52M",
        "Zürich  Bern\t2,5 Gbit/s # main\nBern Genève 155,52 Mbps",
        "Zürich, Bern, 2.5 G\nBern, Genève, 155.52 M",
        "Links\nZürich;Bern;2,5G\nBern;Genève;155,52M",
        "# links from Zürich to Genève\nZürich\tBern\t2.5e9\nBern\tGenève\t155520000",
        "FROM,TO,BANDWIDTH (MBIT/S)\nZürich,Bern,2500\nBern,Genève,155.52",
        "sep=;\nSource;Target;Capacity [Gbps]\nZürich;Bern;2,500\nBern;Genève;0,15552",
        "Links from A to B;;\n;;\nNode A;Node B;Mbps\nZürich;Bern;2.500,0\n;;\nBern;Genève;155,52",
        'src,dst,bw\nZürich,Bern,"2,500,000,000"\nBern,Genève,155\u202f520\u202f000',
        "src;dst;speed in kbit/s\nZürich;Bern;2'500'000\nBern;Genève;1,5552E+05",
        "src dst rate (Mb/s)\nZürich Bern 2.5G\nBern Genève 155.52",
        "src\tdst  capacity\nZürich\t\tBern 2.5G\nBern Genève\t155.52M",
        "#,from,to,capacityMbps\n1,Zürich,Bern,2500\n2,Bern,Genève,155.52",
        ",capacity_gbps,dst,src,\n0,2.5,Bern,Zürich,\n1,.15552,Genève,Bern,",
        'src,dst,cap,note\nZürich,Bern,2.5G,"two\n# ""lines"""\nBern,Genève,155.52M,5" duct',
        "src,dst,cap\nZürich,Bern,2.5G\n\ufeffsrc,dst,cap\nBern,Genève,155.52M",
        "src|dst|cap\uff08Gbps\uff09\nZürich|Bern|\uff12.\uff15\nBern|Genève|155.52M",
    ],
)
def test_every_way_of_saving_the_table_reads_the_same(write, text):
    assert arcs(load(write(text))) == EXPECTED


@pytest.mark.parametrize(
    ("row", "ends"),
    [
        ("New York,Los Angeles,10 G", ("New York", "Los Angeles")),
        ('"New York" "Los Angeles" 10G', ("New York", "Los Angeles")),
        ('"Paris, TX",NA,10G', ("Paris, TX", "NA")),
        ("San+Jose,+CA Reno,+NV 10G", ("San+Jose,+CA", "Reno,+NV")),
        ("source sink 10G", ("source", "sink")),
        ("007 s 10G", ("007", "s")),
        ("Site 1,Site 2,10G", ("Site 1", "Site 2")),
    ],
)
def test_names_stay_as_written(write, row, ends):
    net = load(write(row))
    assert (net.nodes, net.edges[0].capacity) == (ends, 10**10)


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("a b 2G\nb a 1G", ["ab2", "ba1"], "each is one direction"),
        ("a b 2G\nb a 1G\nb c 3G", ["ab1", "ab2", "ba1", "ba2", "bc3", "cb3"], "two parallel"),
        ("a b\nb c", ["ab9", "ba9", "bc9", "cb9"], "default capacity of 9 Gbit/s"),
        ("a b -\nb c 1G", ["ab9", "ba9", "bc1", "cb1"], "default capacity"),
        ("a b <2G", ["ab9", "ba9"], "default capacity"),
        ("a b GigE\nb c 2x1G", ["ab1", "ba1", "bc2", "cb2"], "taken from a label"),
        ("a A 1G", ["Aa1", "aA1"], "only in case"),
        ("c,d,1G\nsrc,dst,cap\na,b,1G", ["ab1", "ba1"], "row above the header ignored"),
        (
            "src,dst,cap,directed,colour\na,b,1G,yes,red\nb,a,2G,,red",
            ["ab1", "ab2", "ba2"],
            "unknown column 'colour'",
        ),
    ],
)
def test_whatever_is_inferred_is_said(write, text, expected, warning):
    with pytest.warns(FormatWarning, match=warning):
        net = load(write(text), "9G")
    assert [f"{a}{b}{bps // 10**9}" for a, b, bps in arcs(net)] == expected


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("src;dst;Mbps\na;b;2.500", 2, "thousands or a decimal: write 2500 or 2.5$"),
        ("src;dst;Mbps\na;b;2,125", 2, "write 2125 or 2,1250$"),
        ('src,dst,Mbps\na,b,"1,000"', 2, "write 1000 or 1$"),
        ("src\tdst\tMbps\na\tb\t1.000\nb\tc\t2,5", 2, "thousands or a decimal"),
        ("src,dst,Gbps\na,b,2,5", 2, "4 values where the header has 3"),
        ("src,dst,capacity (MB/s)\na,b,10", 2, "could be bytes"),
        ("src,dst,bw_MBps\na,b,10", 2, "could be bytes"),
        ("src,dst,capacity (lanes)\na,b,10", 2, "'10 lanes' is not a rate"),
        ("src,dst,capcity\na,b,1G", 2, "no capacity for 1 of 1.*unknown column 'capcity'"),
        ("src,dst,speed,bandwidth\na,b,1G,2G", 1, "'speed' and 'bandwidth' both give"),
        ("von,to,capacity\na,b,1G", 1, "no column named src"),
        ("von,nach,Bandbreite\na,b,1G", 1, "neither a full row nor a known header"),
        ("My network\na b 1G", 1, "start a title with #"),
        ("src dst link speed delay\na b 1G 5", 1, "each heading as one word"),
        ("a,b,1G\nb,,1G", 2, "no dst"),
        ('a,b,1G\n"b,c,1G\nc,d,1G', 2, "quote"),
        ("a b 1G\nb c -5G", 2, "is not a rate"),
        ("a b 1G\nb c 0.1 bit/s", 2, "between 1 bit/s and"),
        ("a,b,1G\nb,c,1G or so", 2, "is not a rate"),
        ("a,b,1G\nb,c,1.2.3G", 2, "is not a rate"),
        ("src,dst,bw,delay\na,b,1G,5 km", 2, "is in 'km'"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(write, text, line, cause):
    with pytest.raises(FormatError, match=cause) as caught:
        load(write(text))
    assert caught.value.line == line
