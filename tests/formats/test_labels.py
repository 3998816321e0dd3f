import pytest

from topology.formats.labels import read_label


@pytest.mark.parametrize(
    ("label", "bps"),
    [
        ("45 Mbps DS-3", 45_000_000),
        ("OC-12 622 Mbps", 622_000_000),
        ("OC192/STM64", 9_953_280_000),
        ("OC-192c", 9_953_280_000),
        ("POS OC-48", 2_488_320_000),
        ("STM-64x2", 19_906_560_000),
        ("2x10Gb/s", 20 * 10**9),
        ("4*2 Mbps PDH", 8_000_000),
        ("10GEx24", 240 * 10**9),
        ("100GbE", 100 * 10**9),
        ("10 Gigabit Ethernet", 10**10),
        ("GigE", 10**9),
        ("T1", 1_544_000),
        ("E3", 34_368_000),
        ("DTP-Ring 2.5 Gbit/s", 2_500_000_000),
        ("2,5 Gbps", 2_500_000_000),
        ("2x1 Gbps + 3x STM-1", 2_466_560_000),
        ("10G plus 1G", 11 * 10**9),
        ("9600 bit/s", 9600),
        ("64000 bps", 64_000),
        ("8Mbs", 8_000_000),
        ("10 Gig", 10**10),
        ("100 Megabit/s", 10**8),
    ],
)
def test_an_exact_label_gives_its_speed(label, bps):
    speed = read_label(label)
    assert (speed.total, speed.exact) == (bps, True)


@pytest.mark.parametrize(
    ("label", "bps"),
    [
        ("1-20Gbps", 10**9),
        ("300M-1Gb/s", 300_000_000),
        ("100-155 Mbit/s", 100_000_000),
        ("1-4.999Gbps", 10**9),
        ("Managed Fiber (10Gbps, 100Mbps)", 100_000_000),
        ("GigE/FE/ATM", 100_000_000),
        ("8Mbs/1Gbps", 8_000_000),
        (">10Gbps", 10**10),
    ],
)
def test_a_range_gives_its_lower_end(label, bps):
    speed = read_label(label)
    assert (speed.total, speed.exact) == (bps, False)


@pytest.mark.parametrize(
    "label",
    [
        *("< 2.5 Gbps", "<= 10 Mbps", "up to 1G", "OC3 and below/STM1", "0-10 Mbps"),
        *("Dark Fibre", "Orange", "1Q 2003", "72 Lambda ROADM Network", "Ethernet", "10 km"),
        *("100 MB/s", "1,000 Mbps", "2 500 Mbps", "8Mo/1Gbps"),
    ],
)
def test_an_upper_bound_or_an_unclear_label_gives_nothing(label):
    assert read_label(label) is None
