import subprocess
import sys

import pytest

from tests.formats.networks import workbook
from topology.formats import FormatError, FormatWarning
from topology.formats.overrides import PortOverride, load_overrides

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "text",
    [
        "switch,port,capacity,delay_ms\ns1,1,2.5G,\n0000000000000010,2,,0.5\n",
        "Ports;;\r\nDPID;Port No;Speed (Mbit/s);Latency [us]\r\ns1;1;2500\r\n"
        "0000000000000010;2,0;;500\r\n;;;\r\n",
        "s1 1 2.5 Gbit/s  # uplink\n\n0000000000000010\t2 - 0.5ms\n",
        "# switch port capacity delay_ms\ns1 1 2.5G\n0000000000000010 2 - 0.5\n",
        "# switch port capacity delay_ms\ns1,1,2.5G\n0000000000000010,2,,0.5\n",
        "delay,bw_gbps,port,switch\n,2.5,1,s1\n0.5,,2,0000000000000010\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_way_of_saving_the_table_reads_the_same(write, text, encoding):
    found = load_overrides(write(text.encode(encoding)))
    assert [(o.switch, o.port, o.capacity, o.delay_ms) for o in found] == [
        ("s1", 1, 2_500_000_000, None),
        ("0000000000000010", 2, None, 0.5),
    ]


def test_each_direction_of_a_port_may_have_a_line(write):
    head = "switch,port,capacity,direction,delay\n"
    found = load_overrides(write(head + "s1,1,3M,In\ns1,1,15M,out\ns1,1,,,2\n"))
    assert [(x.direction, x.capacity) for x in found] == [("in", 3e6), ("out", 15e6), (None, None)]
    for row, cause in [
        ("s1,1,3M,up", "neither in nor out"),
        ("s1,1,3M,in,2", "takes no direction"),
    ]:
        with pytest.raises(FormatError, match=cause):
            load_overrides(write(head + row))


def test_an_override_knows_its_line(write):
    path = write("# uplinks\n\nswitch,port,capacity\n\ns1,3,10M\n")
    assert load_overrides(path) == [PortOverride("s1", 3, 10**7, None, 5)]


@pytest.mark.parametrize("text", ["", "# nothing yet\n", "switch,port,capacity\n"])
def test_a_table_may_be_empty(write, text):
    assert load_overrides(write(text)) == []


def test_a_small_bare_number_is_pointed_out(write):
    with pytest.warns(FormatWarning, match="without a unit read as bit/s"):
        assert load_overrides(write("s1 1 100\n"))[0].capacity == 100


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("s1,eth0,1G", "port 'eth0' is not a whole number"),
        ("s1,0,1G", "port '0' is not a whole number from 1"),
        ("s1,1.5,1G", "port '1.5' is not a whole number"),
        ("s1,2", "neither a capacity nor a delay_ms"),
        ("s1,1,2G", "already set on line 2"),
        ("s1,2,10MB/s", "could be bytes"),
        ("s1,2,1G,-1", "delay '-1' is not a time"),
        (",2,1G", "no switch"),
    ],
)
def test_a_bad_row_is_named_with_its_line(write, row, cause):
    path = write(f"switch,port,capacity,delay_ms\ns1,1,1G\n{row}\n")
    with pytest.raises(FormatError, match=cause) as caught:
        load_overrides(path)
    assert str(caught.value).startswith(f"{path}, line 3: ")


def test_importing_it_loads_no_heavy_library():
    code = "import sys, topology.formats.overrides; print({'networkx', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_workbook_is_not_taken_for_an_empty_table(write):
    with pytest.raises(FormatError, match="save it as CSV"):
        load_overrides(write(workbook(Ports=[["s1", 1, "1G"]])))
