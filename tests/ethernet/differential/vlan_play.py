"""One seed's access and trunk ports, and the frames that are sent through them.

Each frame is unlike any other, and is followed by a broadcast with the same tag. Where the bridge
delivers that, and with which tags, is the frame's VLAN: fitroute may deliver it nowhere else. The
bridge floods unicast for a MAC that is in another VLAN, and fitroute does not, so unicast for a
station must arrive only at that station's jack.
"""

import itertools
import random
from collections import Counter
from functools import partial
from typing import NamedTuple

from mininet_scenarios import wait_until
from tests.ethernet.differential import frames
from tests.ethernet.differential.networks import CONTROLLER_MAC, JACKS, PATIENCE
from tests.ethernet.differential.twins import WITNESSES
from tests.faults.watching import remove_flows

STEPS = 60
VLANS = [10, 11, 20, 4094]
MONITOR = JACKS[-1]
"""This jack carries every VLAN, so it shows when a frame has passed."""
_PROBES = "03:66:69:74"


class Setting(NamedTuple):
    """A port's columns in OVSDB. The default is a port for which nothing is set."""

    vlan_mode: str | None = None
    tag: int | None = None
    trunks: tuple[int, ...] = ()

    @property
    def columns(self):
        trunks = ",".join(map(str, self.trunks))
        return f"vlan_mode={self.vlan_mode or []}", f"tag={self.tag or []}", f"trunks=[{trunks}]"

    @property
    def tags(self):
        """The tag that each of the play's VLANs has on the port, if that carries it."""
        if self.tag and self.vlan_mode in (None, "access"):
            return {self.tag: None}
        tags = {x: x or None for x in self.trunks or (0, *VLANS)}
        if self.vlan_mode in ("native-tagged", "native-untagged"):
            tags.pop(0, None)
            tags[self.tag] = self.tag if self.vlan_mode == "native-tagged" else None
        return tags

    @property
    def body(self):
        """The same for the REST API, if that can say it."""
        if self.tag and self.vlan_mode in (None, "access"):
            return {"access": self.tag}
        if not self.trunks or self.vlan_mode == "native-tagged":
            return None
        if self.vlan_mode != "native-untagged":
            return {"trunk": ",".join(map(str, self.trunks))}
        return {"trunk": ",".join(str(x or self.tag) for x in self.trunks), "native": self.tag}


class VlanPlay:
    def __init__(self, lab, twins, seed):
        self._lab, self._twins, self._random = lab, twins, random.Random(seed)
        self._bridge, self._fitroute = twins.both
        self._api = twins.fitroute.controller
        self._settings = dict.fromkeys(JACKS, Setting())
        self._macs = [self._new_mac() for _ in JACKS]
        self._heard = set()  # the jacks whose stations have sent a frame that their port took
        self._groups = {}  # by VLAN
        self._flows = set()
        self._allowed = Counter()  # every (jack, frame) that fitroute may deliver
        self._serials = itertools.count()
        self.story, self._compared = [], 0

    def run(self):
        """Return how many deliveries were compared."""
        twins = self._twins
        twins.pull(*twins.plugged)
        self._fitroute.mend(*self._fitroute.cut_cables)
        wait_until(self._are_capacities_known, "the tree to stop changing", PATIENCE)
        twins.prepare_to_plug(*JACKS)
        self._configure({jack: self._new_setting() for jack in JACKS[:-1]})
        for network in twins.both:
            network.listen()
            network.passages.clear()
            for jack in network.jacks:
                jack.vacate()
                jack.set_link("up")
        wait_until(self._are_all_flooded_to, "the ports to prove to be edges", PATIENCE)
        self._wait_for(*JACKS[:-1])
        weights = {
            self._send: 20,
            self._join: 2,
            self._reserve: 2,
            self._share: 1,
            self._change: 0.5,
        }
        for step in self._random.choices(list(weights), list(weights.values()), k=STEPS):
            step()
        self._check_for_strays()
        return self._compared

    def clear(self):
        remove_flows(self._api)
        self._twins.pull(*self._twins.plugged)
        self._set_in_ovsdb(self._fitroute, dict.fromkeys(JACKS, Setting()))
        for jack in JACKS:
            self._api.call("DELETE", self._path(jack)).expect(204)
        wait_until(lambda: not self._api.get("/v1/vlans")["ports"], "no VLANs", PATIENCE)

    def _are_capacities_known(self):
        return all(x["capacity_source"] != "pending" for x in self._api.topology()["links"])

    def _are_all_flooded_to(self):
        flooding = {x["name"]: x["flooding_ports"] for x in self._api.topology()["switches"]}
        ports = (self._fitroute.uplink(jack).src for jack in JACKS)
        return all(port.number in flooding[port.node] for port in ports)

    def _new_mac(self):
        return (b"\x06" + self._random.randbytes(5)).hex(":")

    def _new_setting(self):
        choice = self._random.choice
        trunks = tuple(self._random.sample([0, *VLANS], self._random.randint(0, 3)))
        return choice(
            [
                *[Setting(choice([None, "access"]), choice(VLANS[:3]), choice([(), trunks]))] * 4,
                *[Setting(None, None, trunks), Setting("trunk", choice(VLANS), trunks)],
                *[Setting(x, choice(VLANS), trunks) for x in ("native-tagged", "native-untagged")],
            ]
        )

    # Configuring.

    def _path(self, jack):
        port = self._fitroute.uplink(jack).src
        return f"/v1/ports/{port.node}/{port.number}/vlans"

    def _set_in_ovsdb(self, network, settings):
        commands = (
            ("--", "set", "Port", network.uplink(jack).src.name, *setting.columns)
            for jack, setting in settings.items()
        )
        self._lab.vsctl(*itertools.chain(*commands))

    def _configure(self, settings):
        """Some ports are set through the REST API, and then OVSDB says something else."""
        self.story += [f"jack {jack} is {setting}" for jack, setting in settings.items()]
        self._settings |= settings
        self._set_in_ovsdb(self._bridge, settings)
        by_rest = [x for x in settings if settings[x].body and self._random.random() < 0.4]
        for jack, setting in settings.items():
            method, body = ("PUT", setting.body) if jack in by_rest else ("DELETE", None)
            self._api.call(method, self._path(jack), body).expect(200, 204)
        # Once the last change shows, the others have been read too.
        marker = {MONITOR: Setting(trunks=(0, *VLANS, 100 + next(self._serials)))}
        self._set_in_ovsdb(
            self._fitroute, settings | dict.fromkeys(by_rest, Setting(tag=99)) | marker
        )
        vlans = ",".join(["0", "10-11", "20", str(marker[MONITOR].trunks[-1]), "4094"])
        wait_until(
            lambda: any(x["vlans"] == vlans for x in self._api.get("/v1/vlans")["ports"]),
            "the controller to read OVSDB",
            PATIENCE,
        )
        self._wait_for_the_rules()

    def _wait_for_the_rules(self):
        """This call changes nothing, and is answered once the switches have confirmed all rules."""
        self._api.call("DELETE", self._path(MONITOR)).expect(204)

    def _change(self):
        self._check_for_strays()
        remove_flows(self._api)
        self._groups, self._flows = {}, set()
        self._configure({(jack := self._random.choice(JACKS[:-1])): self._new_setting()})
        self._wait_for(jack)
        self._fitroute.passages.clear()

    # Waiting.

    def _payload(self, size=46):
        return f"frame {next(self._serials)}".encode().ljust(size)

    def _passes(self, network, src, dst, vlan, seconds, group=None):
        """Whether a witness's broadcast, or datagram for a group, gets from one jack to another."""
        since, tag, payload = network.listen(), self._settings[src].tags[vlan], self._payload()
        if group:
            addresses, mac = ("192.0.2.1", group), frames.group_mac(group)
            frame = frames.datagram(WITNESSES[src], mac, addresses, payload, tag)
        else:
            frame = frames.ethernet(WITNESSES[src], frames.BROADCAST, payload=payload, tag=tag)
        network.jacks[src].send(frame)
        return network.listen_until(
            lambda: any(x.jack == dst and payload in x.frame for x in network.arrivals(since)),
            seconds,
        )

    def _wait_until_it_passes(self, src, dst, vlan, group=None):
        for network in self._twins.both:
            tries = (self._passes(network, src, dst, vlan, 0.1, group) for _ in range(100))
            assert any(tries), f"nothing gets from jack {src} to {dst} in VLAN {vlan}"

    def _wait_for(self, *jacks):
        for jack in jacks:
            vlan = min(self._settings[jack].tags)
            self._wait_until_it_passes(jack, MONITOR, vlan)
            self._wait_until_it_passes(MONITOR, jack, vlan)

    def _run_dry(self, network, jack):
        """A switch sends a batch port by port, so it takes a second broadcast to be sure."""
        other = JACKS[0] if jack == MONITOR else jack
        ends = (MONITOR, other) if jack == MONITOR else (other, MONITOR)
        for _ in range(2):
            assert self._passes(network, *ends, min(self._settings[other].tags), PATIENCE)

    # Steps.

    def _send(self):
        choice, jack = self._random.choice, self._random.choice(JACKS)
        tags = self._settings[jack].tags
        tag = choice([*tags.values(), *tags.values(), None, 0, *VLANS[1:3]])
        tag = None if tag is None else tag | self._random.choice([0, 5]) << 13
        src, size = self._macs[jack], choice([46, 1500])
        receiver = choice([None, None, *(x for a, x in self._flows if a == jack), choice(JACKS)])
        group = self._groups.get(self._vlan_of(jack, tag)) if jack in self._heard else None
        if group and receiver is None:
            addresses, mac = ("192.0.2.1", group), frames.group_mac(group)
            frame = frames.datagram(src, mac, addresses, self._payload(), tag)
        else:
            dst = self._new_mac() if receiver is None else self._macs[receiver]
            frame = frames.ethernet(src, dst, payload=self._payload(size), tag=tag)
        broadcast = frames.ethernet(src, frames.BROADCAST, payload=self._payload(), tag=tag)
        self.story.append(f"jack {jack} sends {frames.name(frame)}")
        self._compare(jack, frame, broadcast, receiver)

    def _vlan_of(self, jack, tag):
        setting = self._settings[jack]
        return (tag or 0) % 4096 or (setting.vlan_mode != "trunk" and setting.tag) or 0

    def _compare(self, jack, frame, broadcast, receiver):
        since = self._bridge.listen()
        self._bridge.jacks[jack].send(frame, broadcast)
        self._run_dry(self._bridge, jack)
        expected, in_vlan = (self._arrivals(self._bridge, since, x) for x in (frame, broadcast))
        self._allowed += expected | in_vlan
        if receiver is not None:
            expected = Counter(x for x in expected.elements() if x[0] == receiver)
            self._allowed |= Counter((at, tag, *_ends_of(frame)) for at, tag, *_ in in_vlan)
        since, expected = self._fitroute.listen(), expected + in_vlan
        self._fitroute.jacks[jack].send(frame, broadcast)

        def missing():
            return expected - self._arrivals(self._fitroute, since, frame, broadcast)

        assert self._fitroute.listen_until(lambda: not missing()), f"missing: {_tell(missing())}"
        self._heard |= {jack} if in_vlan else set()
        self._compared += expected.total()

    def _arrivals(self, network, since, *sent):
        ends = set(map(_ends_of, sent))
        return Counter(x for x in map(_delivery, network.arrivals(since)) if x[2:] in ends)

    def _join(self):
        jack = self._random.choice(JACKS[:-1])
        vlan, tag = self._random.choice(sorted(self._settings[jack].tags.items()))
        group = self._groups.setdefault(vlan, "239.{}.{}.{}".format(*self._random.randbytes(3)))
        self.story.append(f"jack {jack} joins {group} in VLAN {vlan}")
        for each in self._twins.jacks(jack):
            each.send(frames.igmp_report(WITNESSES[jack], group, tag))
        self._wait_until_it_passes(MONITOR, jack, vlan, group)
        self._wait_for_the_rules()

    def _share(self):
        """One MAC is on two ports, in a VLAN each, as two routers' VRRP address can be."""
        mac, jacks = self._new_mac(), self._random.sample(JACKS[:-1], 2)
        vlans = [self._random.choice(sorted(self._settings[jack].tags)) for jack in jacks]
        if vlans[0] == vlans[1] or all(len(self._settings[x].tags) > len(VLANS) for x in jacks):
            return  # it would be a move, and so it is between ports that carry every VLAN
        self.story.append(f"{mac} is at jacks {jacks} in VLANs {vlans}")
        for jack, vlan in zip(jacks, vlans, strict=True):
            ip = "10.{}.{}.{}".format(*self._random.randbytes(3))
            announcement = frames.arp_request(mac, ip, ip, self._settings[jack].tags[vlan])
            for each in self._twins.jacks(jack):
                each.send(announcement)
            wait_until(partial(self._has_address, ip), "the announcement to count", PATIENCE)
        self._wait_for_the_rules()
        for jack, vlan in zip(jacks, vlans, strict=True):
            for sender in (x for x in JACKS if x != jack and vlan in self._settings[x].tags):
                src, tag = self._macs[sender], self._settings[sender].tags[vlan]
                pair = [
                    frames.ethernet(src, dst, payload=self._payload(), tag=tag)
                    for dst in (mac, frames.BROADCAST)
                ]
                self._compare(sender, *pair, jack)

    def _has_address(self, ip):
        return any(ip in host["ips"] for host in self._api.topology()["hosts"])

    def _reserve(self):
        pairs = sorted({*itertools.permutations(self._heard, 2)} - self._flows)
        for pair in self._random.sample(pairs, min(len(pairs), 2)):
            self.story.append(f"a flow from jack {pair[0]} to {pair[1]}")
            reply = self._api.request_flow(*(self._macs[jack] for jack in pair), "50M")
            if self._settings[pair[0]].tags.keys() & self._settings[pair[1]].tags.keys():
                reply.expect(201)
                self._flows.add(pair)
            else:
                assert "are in different VLANs" in reply.expect(409)["detail"]

    def _check_for_strays(self):
        """Nothing has arrived twice, or outside its VLAN. That holds for the controller's frames
        too, except the probes that look for links."""
        for jack in JACKS:
            self._run_dry(self._fitroute, jack)
        arrivals = self._fitroute.arrivals(0)
        found = Counter(_delivery(x) for x in arrivals if x.name.src in self._macs)
        assert not found - self._allowed, f"extra: {_tell(found - self._allowed)}"
        for jack, _, _, name in arrivals:
            if name.src in (CONTROLLER_MAC, *WITNESSES) and not name.dst.startswith(_PROBES):
                assert self._may_have(jack, name.tag), f"jack {jack} gets {name}"
        self._fitroute.passages.clear()

    def _may_have(self, jack, tag):
        setting = self._settings[jack]
        is_open = tag and not setting.trunks and len(setting.tags) > 1
        return is_open or tag in setting.tags.values()


def _ends_of(frame):
    """A frame without its tag: its MACs, and what follows."""
    return frame[:12], frame[12 if frames.name(frame).tag is None else 16 :]


def _delivery(passage):
    """The bridge takes off a tag that gives only a priority, and fitroute passes it on."""
    tag = passage.name.tag
    return passage.jack, tag if tag and tag % 4096 else None, *_ends_of(passage.frame)


def _tell(deliveries):
    return [f"jack {at}, tag {tag}: {macs.hex()} {rest[:24]}" for at, tag, macs, rest in deliveries]
