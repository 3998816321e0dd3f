"""Every rate that is printed as one that fits is granted when it is typed back."""

import random
import re

import pytest

from topology import parse_rate

RATE = r"[\d.]+ [kMGT]?bit/s"


def capacities():
    rng = random.Random(0)
    return [66_666_666, 999_999_999, 10**7, *(int(10 ** rng.uniform(6, 13)) for _ in range(5))]


@pytest.mark.parametrize("capacity", capacities())
def test_a_printed_rate_fits_and_is_nearly_all_there_is(fitroute, write, capacity):
    write("net", f"src,dst,capacity_bps\na,b,{capacity}\n")

    def plan(rate, status):
        write("demands", f"src,dst,rate\na,b,{rate}\n")
        return fitroute("plan demands --network net", status=status).out

    refusal = plan(f"{capacity + 1} bit/s", status=1)
    [(refused, offered)] = re.findall(f"room for ({RATE}). Ask for at most ({RATE})", refusal)
    assert refused != offered
    printed = {offered}
    for line in ("route a b", "table", "bottleneck", "topology"):
        [rate] = set(re.findall(RATE, fitroute(f"{line} --network net").out))
        printed.add(rate)
    printed.update(re.findall(RATE, fitroute("route a b 100T --network net", status=1).out)[1:])
    for rate in printed:
        assert parse_rate(rate) > 0.999 * capacity
        plan(rate, status=0)
