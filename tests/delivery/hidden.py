"""Faults that no switch reports, planted at one hop of a flow's path.

    h1, h3 - s1 - s2 - s3 - s5 - h2, h4
                   '- s4 - s6 -'

Only the links from s2 to s5, and s3, can be avoided.
"""

from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

from mininet_scenarios import from_links
from mininet_scenarios.lab import shaping
from mininet_scenarios.lab.commands import run

SHORT, DETOUR = ["s1", "s2", "s3", "s5"], ["s1", "s2", "s4", "s6", "s5"]
UDP_PORT = 5201


def network():
    pairs = [*pairwise(SHORT), *pairwise(DETOUR[1:])]
    hosts = {"h1": "s1", "h3": "s1", "h2": "s5", "h4": "s5", "h5": "s3"}
    return from_links([(*pair, 20) for pair in pairs], hosts)


class Planted(NamedTuple):
    where: str  # as a flow's delivery names it
    can_be_avoided: bool
    is_total: bool = True  # for full-size packets
    stops_small_packets: bool = True
    is_counted: bool = True  # whether counters show it before discovery does


def _link(lab, hop):
    src, dst = SHORT[hop - 1 : hop + 1]
    return lab.port(src, dst), lab.port(dst, src)


def _link_name(lab, hop):
    return " > ".join(f"{end.node}:{end.number}" for end in _link(lab, hop))


@contextmanager
def _foreign_rule(lab, rng, hop, action):
    switch, before = SHORT[hop], (["h1", *SHORT])[hop]
    h1, h2 = lab.hosts["h1"], lab.hosts["h2"]
    by_port = f"ip,in_port={lab.port(switch, before).number}"
    fields = rng.choice(
        [by_port, f"ip,nw_dst={h2.ip}", f"ip,dl_src={h1.mac}", f"udp,tp_dst={UDP_PORT}"]
    )
    lab.ofctl("add-flow", switch, f"cookie=7,priority=1000,{fields},actions={action}")
    try:
        yield Planted(switch, switch == "s3" or (switch, fields) == ("s5", by_port))
    finally:
        lab.ofctl("del-flows", switch, "cookie=7/-1")


def foreign_drop(lab, rng, hop=None):
    return _foreign_rule(lab, rng, rng.randrange(4) if hop is None else hop, "drop")


def misdirection(lab, rng, hop=None):
    """To a host that the packets are not for."""
    hop = rng.choice([0, 2, 3]) if hop is None else hop
    port = lab.port(SHORT[hop], {0: "h3", 2: "h5", 3: "h4"}[hop])
    return _foreign_rule(lab, rng, hop, f"output:{port.number}")


@contextmanager
def small_mtu(lab, rng, hop=None):
    hop = hop or rng.randint(1, 3)

    def set_mtu(mtu):
        for end in _link(lab, hop):
            run("ip", "link", "set", end.name, "mtu", mtu)

    set_mtu(1450)
    try:
        yield Planted(_link_name(lab, hop), hop > 1, stops_small_packets=False, is_counted=False)
    finally:
        set_mtu(1500)


@contextmanager
def one_way_loss(lab, rng, hop=None, share=None):
    """Of all IP packets, or of 40% of them. Discovery's probes still cross."""
    hop, share = hop or rng.randint(1, 3), share or rng.choice([1, 0.4])
    port = _link(lab, hop)[0]
    # Load a random number, and return TC_ACT_SHOT if it is at most the bound, else TC_ACT_UNSPEC.
    program = f"4,32 0 0 4294963256,37 1 0 {round(share * (2**32 - 1))},6 0 0 2,6 0 0 4294967295"
    add = f'filter add dev {port.name} protocol ip prio 1 bpf bytecode "{program}" da'
    run("tc", "-batch", "-", stdin=add + "\n")
    try:
        yield Planted(_link_name(lab, hop), hop > 1, is_total=share == 1)
    finally:
        run("tc", "-batch", "-", stdin=shaping.unsilence(port)[0] + "\n")


@contextmanager
def stopped_switch(lab, _rng):
    """As Mininet's ``switch s3 stop``: its neighbours keep their carrier."""
    lab.vsctl("del-br", "s3")
    try:
        yield Planted("s3", can_be_avoided=True, is_counted=False)
    finally:
        lab.ovs.add_bridges(["s3"])
        lab.reconnect("s3")
        lab.wait_for_discovery(lab.controllers[0])


FAULTS = [foreign_drop, misdirection, small_mtu, one_way_loss, stopped_switch]
