"""The two networks, side by side in one lab, with a jack on one for each jack on the other.

jacks 0, 1 - s1 ======= s2 - 2, 3              all eight - s9, a standalone bridge
             |  \\       |
             s5  '----- s3 - 4, 5
             |          |
      6, 7 - s4 --------'
"""

import functools
import select
import time
from collections import Counter, defaultdict
from typing import NamedTuple

import networkx

from mininet_scenarios import from_links, wait_until
from mininet_scenarios.lab.commands import run
from tests.ethernet.differential import frames
from tests.ethernet.differential.jack import Jack

PATIENCE = 10
SWITCH_OF = ["s1", "s1", "s2", "s2", "s3", "s3", "s4", "s4"]
JACKS = range(len(SWITCH_OF))
CABLES = [
    *[("s1", "s2", 0), ("s1", "s2", 1), ("s2", "s3", 0), ("s1", "s3", 0)],
    *[("s3", "s4", 0), ("s4", "s5", 0), ("s5", "s1", 0)],
]
BRIDGE = "s9"
CONTROLLER_MAC = "02:66:69:74:00:01"

DIFFERENCES = [
    "ipv6,ipv6_dst=ff02::1:ff00:0/104,actions=flood",
    "ipv6,ipv6_dst=ff02::fb,actions=flood",
    "dl_type=0x88cc,actions=drop",
]
"""Where fitroute means to differ, as rules for the bridge. test_differential.py says why."""


def both_networks():
    hosts = {f"h{jack + 1}": SWITCH_OF[jack] for jack in JACKS}
    hosts |= {f"h{jack + 11}": BRIDGE for jack in JACKS}
    return from_links([(one, other, None) for one, other, _ in CABLES], hosts, host_bw=None)


class Passage(NamedTuple):
    jack: int
    is_sent: bool
    frame: bytes
    name: frames.Name


class Network:
    """Jacks, and every frame that has passed one."""

    def __init__(self, lab, first_host):
        self._lab = lab
        self._hosts = [f"h{first_host + jack}" for jack in JACKS]
        self.jacks = [Jack(lab.hosts[name], jack) for jack, name in enumerate(self._hosts)]
        self.passages = []

    def close(self):
        for jack in self.jacks:
            jack.close()

    def listen(self, seconds=0):
        """Take in what has passed, waiting so long if nothing has. Return the count so far."""
        select.select([jack.tap for jack in self.jacks], [], [], seconds)
        for number, jack in enumerate(self.jacks):
            for frame, is_sent in jack.tap.take_frames():
                self.passages.append(Passage(number, is_sent, frame, frames.name(frame)))
        return len(self.passages)

    def listen_until(self, condition, seconds=PATIENCE):
        deadline = time.monotonic() + seconds
        while not (is_met := condition()) and time.monotonic() < deadline:
            self.listen(0.01)
        return is_met

    def arrivals(self, since):
        return [each for each in self.passages[since:] if not each.is_sent]

    def uplink(self, jack):
        return self._lab.wiring.leaving(self._hosts[jack])[0].reverse


class Bridge(Network):
    """Open vSwitch by itself: it learns MACs, and snoops on IGMP and MLD."""

    def __init__(self, lab):
        super().__init__(lab, first_host=11)
        lab.disconnect(BRIDGE)
        lab.vsctl(
            *("del-controller", BRIDGE, "--", "set", "Bridge", BRIDGE, "fail_mode=standalone"),
            "mcast_snooping_enable=true",
            "other_config:mcast-snooping-disable-flood-unregistered=true",
        )
        for rule in DIFFERENCES:
            lab.ofctl("add-flow", BRIDGE, rule)

    def pull(self, *jacks):
        """The bridge forgets what it learned on a port only if the port is removed."""
        self._lab.ovs.remove_ports(*(self.uplink(jack).src for jack in jacks))
        for jack in jacks:
            self.jacks[jack].set_link("down")

    def prepare_to_plug(self, *jacks):
        self._lab.ovs.add_ports(*map(self.uplink, jacks))


class Fitroute(Network):
    def __init__(self, lab, **how):
        super().__init__(lab, first_host=1)
        self.controller = lab.start_controller(discover=False, damping=0.01, **how)
        self.cut_cables = []
        self._wait_for_links()

    def pull(self, *jacks):
        for jack in jacks:
            self.jacks[jack].set_link("down")

    def prepare_to_plug(self, *jacks):
        """A switch that is slow to look would not notice that a cable was ever out."""
        for port in (self.uplink(jack).src for jack in jacks):

            def is_down(port=port):
                return "LINK_DOWN" in self._lab.ofctl("dump-ports-desc", port.node, port.number)

            wait_until(is_down, f"{port.name} to go down", PATIENCE)

    def cut(self, *cables):
        for cable in cables:
            self._lab.cut(*cable)
            self.cut_cables.append(cable)
        self._wait_for_links()

    def mend(self, *cables):
        for cable in cables:
            self._lab.restore(*cable)
            self.cut_cables.remove(cable)
        self._wait_for_links()

    def _wait_for_links(self):
        lab = self._lab
        working = {(lab.dpid(link.src.node), link.src.number) for link in lab.live_links()}

        def are_shown():
            links = [x["src"] for x in self.controller.topology()["links"] if x["state"] == "up"]
            return {(port["dpid"], port["port"]) for port in links} == working

        wait_until(are_shown, "the controller to show the links that work", 3 * PATIENCE)

    def has_path(self, one, other):
        return _is_joined(SWITCH_OF[one], SWITCH_OF[other], frozenset(self.cut_cables))

    def rule_changes(self):
        """A count that grows whenever a switch's rules or groups change."""
        return int(run("ovs-appctl", "coverage/read-counter", "rev_flow_table"))

    def surplus(self):
        """The frames, of any kind and at any moment, that a jack got more often than others sent
        them: a loop, a duplicate, a reflection or an altered frame."""
        self.listen()
        arrivals = Counter((x.jack, x.frame) for x in self.arrivals(0))
        self.listen()  # what has arrived was sent by now
        sent = Counter((x.jack, x.frame) for x in self.passages if x.is_sent)
        places = defaultdict(set)
        for each in (x for x in self.passages if x.is_sent):
            places[each.name.src].add(each.jack)

        def senders(jack, receiver):
            has_moved_here = {jack} < places[receiver]
            return [other for other in JACKS if other != jack or has_moved_here]

        return [
            f"jack {jack} got {count} of {name}"
            for (jack, frame), count in arrivals.items()
            if (name := frames.name(frame)).src != CONTROLLER_MAC and name.kind != "LLDP"
            if count > sum(sent[other, frame] for other in senders(jack, name.dst))
        ]


@functools.cache
def _is_joined(one, other, cut_cables):
    graph = networkx.Graph([cable[:2] for cable in CABLES if cable not in cut_cables])
    graph.add_nodes_from(SWITCH_OF)
    return networkx.has_path(graph, one, other)
