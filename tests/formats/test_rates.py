import re

import pytest

from topology.rates import MAX_RATE, RATE_PATTERN, RateError, format_rate, parse_rate

RATES = {
    "50M": 50_000_000,
    "2.5Gbps": 2_500_000_000,
    "100 Mbit/s": 100_000_000,
    "94.1 Mbits/sec": 94_100_000,
    "10 Mb/sec": 10_000_000,
    "1e9": 10**9,
    "1.5e3k": 1_500_000,
    " .5 T ": 500_000_000_000,
    "1.001k": 1001,
    "1000T": MAX_RATE,
}


@pytest.mark.parametrize("case", [str, str.lower])
@pytest.mark.parametrize(("text", "bps"), RATES.items())
def test_rates_are_read_exactly_and_match_the_published_pattern(text, bps, case):
    assert parse_rate(case(text)) == bps
    assert re.search(RATE_PATTERN, case(text))


@pytest.mark.parametrize("text", ["2G", "2GBPS", "2 GBIT/S", "2 GBit/s", "2\u00a0Gb/S", "2g\n"])
def test_capitals_and_spaces_change_nothing_where_bits_are_meant(text):
    assert parse_rate(text) == 2 * 10**9


@pytest.mark.parametrize(
    "unit", ["MB/s", "MB/S", "mB/s", "MB", "MBps", "MB/sec", "MiB/s", "MBytes/sec", "mbyte", "B"]
)
def test_what_could_be_bytes_is_refused(unit):
    with pytest.raises(RateError, match=r"could be bytes.*write 1e2 [Mm]?bit/s"):
        parse_rate(f"1e2 {unit}")


@pytest.mark.parametrize(
    "value",
    [
        *("", "fast", "-5M", "0", "0.4", "1,5G", "1001T", "1e99", "5 Mibit", "5 km", "nan"),
        *(0, -1, MAX_RATE + 1, float("nan"), float("inf"), True, None),
    ],
)
def test_anything_else_is_refused(value):
    with pytest.raises(RateError):
        parse_rate(value)


def test_numbers_are_bits_per_second_rounded_to_whole_bits():
    assert [parse_rate(value) for value in (1, 1e9, 1234.6)] == [1, 10**9, 1235]


@pytest.mark.parametrize(
    ("bps", "text"),
    [(999, "999 bit/s"), (44_736_000, "44.74 Mbit/s"), (999_999_999, "1 Gbit/s")],
)
def test_a_formatted_rate_has_four_digits_and_reads_back(bps, text):
    assert format_rate(bps) == text
    assert parse_rate(text) == pytest.approx(bps, rel=5e-4)
