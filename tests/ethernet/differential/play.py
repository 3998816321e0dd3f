"""One seed's stations, and what they do. The seed alone decides it, whatever the timing."""

import random

from tests.ethernet.differential import frames
from tests.ethernet.differential.jack import SUBNET_BROADCAST, Station
from tests.ethernet.differential.networks import CABLES, JACKS, SWITCH_OF
from tests.rules.arrivals import of_every_shape

STEPS = 30
SIZES = [0, 100, 1400, 1473, 4000]  # the last two make fragments
GROUPS_FOR_ALL = ["224.0.0.1", "224.0.0.251", "ff02::1", "ff02::fb"]
NOT_FORWARDED = ["01:80:c2:00:00:00", "01:80:c2:00:00:02", "01:80:c2:00:00:0e"]


class Play:
    def __init__(self, twins, seed):
        self.twins, self.random = twins, random.Random(seed)
        self.story, self.announced = [], set()
        self.stations = [self._new_station(n) for n in range(self.random.randint(4, 6))]
        ending = ".".join(str(self.random.choice([0, 1, 200])) for _ in range(3))
        self.groups = [
            f"239.{ending}",
            f"225.{ending}",  # it has the same MAC
            f"ff{self.random.choice(['05', '0e', '15'])}::1:{self.random.randrange(1, 2**16):x}",
        ]

    def _new_station(self, number):
        chance = self.random.random
        return Station(
            number,
            mac=self._new_mac(number),
            ip=f"10.{self.random.randrange(255)}.{self.random.randrange(255)}.{number + 1}",
            has_ipv6=chance() < 0.6,
            is_old=chance() < 0.3,
            may_route=number == 0,
        )

    def _new_mac(self, last=0xFF):
        return (b"\x06" + self.random.randbytes(4) + bytes([last])).hex(":")

    def run(self):
        weights = {
            self.ping: 4,
            self.udp: 3,
            self.arp: 1,
            self.broadcast: 2,
            self.odd_frame: 3,
            self.multicast: 4,
            self.join: 4,
            self.leave: 1.5,
            self.query: 0.5,
            self.tagged: 2,
            self.move: 2,
            self.unplug: 0.5,
            self.cut: 1.5,
            self.split: 0.7,
            self.mend: 1.5,
        }
        self._begin()
        for step in self.random.choices(list(weights), list(weights.values()), k=STEPS):
            step()
        self._end()

    def run_every_shape(self):
        self._begin()
        self._make_known(sender := self.stations[0])
        for frame in of_every_shape(sender.mac, self._new_mac()):
            self._send(sender, frame)
        self._end()

    def _begin(self):
        self.twins.start_afresh(self.stations, self.groups)
        for station in self.stations:
            self._arrive(station, announce=self.random.random() < 0.5)
        self.twins.settle()

    def _end(self):
        if surplus := self.twins.fitroute.surplus():
            raise AssertionError("\n".join(["frames arrived more often than sent", *surplus]))

    def _tell(self, words):
        self.story.append(words)

    def _present(self):
        return [each for each in self.stations if each.jack is not None]

    def _pair(self):
        return self.random.sample(self._present(), 2)

    def _compare(self, action, sender, *others, **options):
        self.twins.compare(action, sender, *others, **options)
        answering = [x for x in others if self.twins.fitroute.has_path(sender.jack, x.jack)]
        if newly_heard := [x for x in (sender, *answering) if not x.is_known]:
            for station in newly_heard:
                station.is_known = True
            self.twins.settle()

    def _send(self, sender, *raw):
        self._tell(f"{sender} sends {', '.join(str(frames.name(each)) for each in raw)}")
        self._compare(lambda jack: jack.send(*raw), sender)

    def _exchange(self, verb, method):
        """Two stacks that have to find each other's MAC first."""
        one, other = self._pair()
        use_ipv6 = self.random.random() < 0.6 and one.has_ipv6 and other.has_ipv6
        address, size = other.ip6 if use_ipv6 else other.ip, self.random.choice(SIZES)
        self._tell(f"{one} {verb} {other} at {address}, with {size} bytes")
        self._compare(lambda jack: getattr(jack, method)(address, size), one, other)
        self._forget_neighbours(one, other)

    def _forget_neighbours(self, *stations):
        for station in stations:
            for jack in self.twins.jacks(station.jack):
                jack.forget_neighbours()

    def ping(self):
        self._exchange("pings", "ping")

    def udp(self):
        self._exchange("sends UDP to", "send_udp")

    def arp(self):
        one, other = self._pair()
        own = self.random.choice([one.ip, "0.0.0.0"])
        self._tell(f"{one}, as {own}, asks for {other}")
        self._compare(lambda x: x.send(frames.arp_request(one.mac, own, other.ip)), one, other)
        self._forget_neighbours(other)

    def broadcast(self):
        self._send_udp_to_one_of([SUBNET_BROADCAST, "255.255.255.255", *GROUPS_FOR_ALL])

    def multicast(self):
        self._send_udp_to_one_of(self.groups)

    def _send_udp_to_one_of(self, addresses):
        sender, size = self.random.choice(self._present()), self.random.choice(SIZES)
        address = self.random.choice(_usable(addresses, sender))
        self._tell(f"{sender} sends {size} bytes of UDP to {address}")
        self._compare(lambda jack: jack.send_udp(address, size), sender)

    def odd_frame(self):
        """What is not IP, to anyone or no one."""
        sender, choice = self.random.choice(self._present()), self.random.choice
        tag = choice([None, None, self._new_tag(), 4095])
        everyone = [frames.BROADCAST, "03:00:00:00:00:07", "01:80:c2:00:00:21"]
        # The bridge learns each VLAN by itself, so tagged frames for a station have their own step.
        stations = [] if tag else [each.mac for each in self.stations]
        dst = choice(
            [*everyone, choice(NOT_FORWARDED), self._new_mac(), self._new_mac(), *stations]
        )
        ethertype = choice([frames.EXPERIMENT] * 7 + [frames.LLDP])
        payload = self.random.randbytes(choice([46, 1500]))
        self._make_known(sender)
        self._send(sender, frames.ethernet(sender.mac, dst, ethertype, payload, tag))

    def _make_known(self, *stations):
        """A frame that is tagged, or dropped, does not tell the bridge where its sender is."""
        for station in stations:
            if not station.is_known:
                self._announce(station)
                self.twins.settle()

    def _new_tag(self):
        return self.random.randrange(8) << 13 | self.random.choice([1, 10, 20, 4094])

    def tagged(self):
        """Two stations meet in a VLAN, under addresses that others have untagged."""
        pair, tag = self._pair(), self._new_tag()
        addresses = [each.ip for each in self.random.sample(self.stations, 2)]
        self._make_known(*pair)
        for station, address in zip(pair, addresses, strict=True):
            self._send(station, frames.arp_request(station.mac, address, "10.0.0.99", tag))
        one, other = pair
        self._send(one, frames.datagram(one.mac, other.mac, addresses, b"tagged", tag))

    def join(self):
        # An old host keeps silent when it hears another's report, and a router's port hears them.
        station = self.random.choice([x for x in self._present() if not x.may_route])
        group = self.random.choice(_usable(self.groups, station))
        if group not in station.groups:
            self._tell(f"{station} joins {group}")
            station.groups.append(group)
            self._compare(lambda jack: jack.join(group), station, only=_report(station, group))
            self.twins.settle()

    def leave(self):
        if members := [x for x in self._present() if x.groups]:
            station = self.random.choice(members)
            group = station.groups.pop(self.random.randrange(len(station.groups)))
            self._tell(f"{station} leaves {group}")
            self._report(station, group, "leave")
            self.twins.settle()

    def _report(self, station, group, method):
        for network in self.twins.both:
            since = network.listen()
            getattr(network.jacks[station.jack], method)(group)
            self.twins.wait_until_sent(network, since, _report(station, group, method == "leave"))

    def query(self):
        router = self.stations[0]
        if router.jack is not None:
            self._send(router, *frames.general_queries(router.mac, router.ip, router.link_local))
            self.twins.settle()

    def move(self):
        """By pulling the cable, or as a virtual machine does, whose old port stays up."""
        station = self.random.choice(self.stations)
        if station.jack is not None:
            self._depart(station, pull=self.random.random() < 0.5 or station.may_route)
        self._arrive(station, announce=True)
        self.twins.settle()

    def unplug(self):
        if len(self._present()) > 3:
            self._depart(self.random.choice(self._present()), pull=True)
            self.twins.settle()

    def _depart(self, station, pull):
        self._tell(f"{station} {'is unplugged from' if pull else 'leaves'} jack {station.jack}")
        if pull:
            self.twins.pull(station.jack)
        for group in () if pull else station.groups:
            self._report(station, group, "leave")
        for jack in self.twins.jacks(station.jack):
            jack.vacate()
        station.jack = None

    def _arrive(self, station, announce):
        station.jack = self.random.choice(sorted({*JACKS} - {x.jack for x in self.stations}))
        self._tell(f"{station} is {station.mac} and {station.ip}, at jack {station.jack}")
        if is_new_port := station.jack not in self.twins.plugged:
            self.twins.prepare_to_plug(station.jack)
        if announce or station.has_ipv6:  # IPv6 is never silent
            self._announce(station, lambda jack: jack.occupy(station), is_new_port)
        else:
            for jack in self.twins.jacks(station.jack):
                jack.occupy(station)
        for group in station.groups:
            self._report(station, group, "join")

    def _announce(self, station, first=lambda jack: None, is_new_port=False):
        gratuitous = frames.arp_request(station.mac, station.ip, station.ip)
        frame = self.random.choice([gratuitous, frames.reverse_arp(station.mac)])
        self._tell(f"{station} announces itself by {frames.name(frame).kind}")

        def announce(jack):
            first(jack)
            jack.send(frame)

        if is_new_port and frame in self.announced:  # it may be taken for an echo, yet must count
            for jack in self.twins.jacks(station.jack):
                announce(jack)
        else:
            self.twins.compare(announce, station)
        self.announced.add(frame)
        station.is_known = True

    def cut(self):
        if working := self._working():
            self._cut(self.random.choice(working))

    def split(self):
        side = set(self.random.sample(sorted({*SWITCH_OF}), self.random.randint(1, 2)))
        self._cut(*(x for x in self._working() if len(side.intersection(x[:2])) == 1))

    def _working(self):
        return [cable for cable in CABLES if cable not in self.twins.fitroute.cut_cables]

    def _cut(self, *cables):
        self._tell(f"cut {cables}")
        self.twins.fitroute.cut(*cables)
        self.twins.settle()

    def mend(self):
        if cut := self.twins.fitroute.cut_cables:
            cables = self.random.sample(cut, self.random.randint(1, len(cut)))
            self._tell(f"mend {cables}")
            self.twins.fitroute.mend(*cables)
            self.twins.settle()


def _usable(addresses, station):
    return [each for each in addresses if station.has_ipv6 or ":" not in each]


def _report(station, group, is_leave=False):
    """A test for the frames in which a station joins a group, or leaves it."""

    def matches(passage):
        is_report = passage.name.kind == frames.REPORT and passage.name.src == station.mac
        return is_report and frames.is_leave(passage.frame, group) is is_leave

    return matches
