"""Whatever hosts do, the same frames reach them through fitroute as through one plain bridge.

DIFFERENTIAL_SEEDS=0:200 scripts/test --long tests/ethernet/differential

A seed plays 30 steps on both networks, in about 4 s. A step's traffic must agree at the first
attempt. After a change, such as a cut or a join, fitroute first gets up to 10 s to agree again, so
this does not measure how fast it follows. The test allows for these differences. fitroute:

- drops LLDP, and floods the solicited-node and well-known ff02:: groups, by which hosts find each
  other. The bridge has rules that do the same.
- may flood unicast while a host is being learned, or when a split hides the receiver. Only the
  receiver's port is compared.
- may bring a frame back to its sender's port, if the receiver moved there while it was under way.
- may take a frame in a port's first 0.3 s for an echo, if the same bytes came from another port
  within 1 s. A repeated announcement on a new port is not compared.
- keeps one list of a group's members for all VLANs, and between ports that carry them all, one
  place for a MAC. Hosts speak in a VLAN before they are sent to there, and a group keeps to one.
- forgets a port's hosts and groups when it loses carrier. The bridge's port is removed.
- sends probes and queries of its own. They and their answers are not compared.
"""

import os
from contextlib import closing

import pytest

from mininet_scenarios import Lab
from tests.ethernet.differential.networks import Bridge, Fitroute, both_networks
from tests.ethernet.differential.play import Play
from tests.ethernet.differential.twins import Twins
from tests.ethernet.differential.vlan_play import VlanPlay
from tests.long import long

pytestmark = pytest.mark.lab
SEEDS = range(*map(int, os.environ.get("DIFFERENTIAL_SEEDS", "0:4").split(":")))


@pytest.fixture(scope="module")
def lab():
    with Lab(both_networks()) as lab:
        # With no cache in the datapath, a changed rule or a moved MAC counts from the next frame.
        lab.vsctl("set", "Open_vSwitch", ".", "other_config:flow-limit=0")
        yield lab


@pytest.fixture(scope="module")
def twins(lab):
    with closing(Bridge(lab)) as bridge, closing(Fitroute(lab)) as fitroute:
        yield Twins(bridge, fitroute)


@pytest.mark.parametrize("vlan_limit", [2, 1])
def test_tagged_and_full_size_frames_for_nobody_arrive_as_through_the_bridge(
    lab, twins, vlan_limit
):
    lab.vsctl("set", "Open_vSwitch", ".", f"other_config:vlan-limit={vlan_limit}")
    twins.compared.clear()
    Play(twins, seed=vlan_limit).run_every_shape()
    assert twins.compared.total() >= 4 * 7


@pytest.mark.parametrize("seed", [*SEEDS[:1], *map(long, SEEDS[1:])])
def test_the_same_frames_reach_the_same_hosts(lab, twins, seed):
    play, logged = Play(twins, seed), len(twins.fitroute.controller.log())
    twins.compared.clear()
    try:
        play.run()
    finally:
        print(*play.story, f"Deliveries compared: {dict(twins.compared)}", sep="\n")
    assert twins.compared.total() > 30
    assert "Traceback" not in twins.fitroute.controller.log()[logged:]


@pytest.mark.parametrize("seed", [*SEEDS[:1], *map(long, SEEDS[1:])])
def test_access_and_trunk_ports_pass_the_same_frames_with_the_same_tags(lab, twins, seed):
    play, logged = VlanPlay(lab, twins, seed), len(twins.fitroute.controller.log())
    try:
        compared = play.run()
    finally:
        print(*play.story, sep="\n")
        play.clear()
    assert compared > 30
    log = twins.fitroute.controller.log()[logged:]
    assert "Traceback" not in log
    assert "entries wrong" not in log
