"""With nothing reserved, best-effort traffic does as well as without fitroute."""

import pytest

from mininet_scenarios import Lab, line, wait_until

pytestmark = [pytest.mark.lab, pytest.mark.long]


def tcp_over_the_link(lab):
    """What two streams get together."""
    runs = [lab.start_iperf(*x, tcp=True, seconds=3, omit=1) for x in (("h1", "h2"), ("h3", "h4"))]
    return sum(run.result().bps for run in runs)


def test_tcp_gets_what_it_gets_through_plain_open_vswitch(record_property):
    with Lab(line(2, bw=20)) as lab:
        for switch in lab.wiring.switches:
            lab.ofctl("add-flow", switch, "priority=0,actions=normal")
        wait_until(lambda: not lab.pingall(timeout=0.5), "the plain switches")
        plain = tcp_over_the_link(lab)
        for switch in lab.wiring.switches:
            lab.ofctl("del-flows", switch)
        lab.start_controller()
        wait_until(lambda: not lab.pingall(timeout=0.5), "the hosts")
        ours = tcp_over_the_link(lab)
    record_property("bit/s", {"plain": plain, "fitroute": ours})
    print(f"plain {plain / 1e6:.2f} Mbit/s, fitroute {ours / 1e6:.2f}")
    assert plain > 18e6
    assert ours >= 0.97 * plain
