"""The emulated network itself: building it, breaking it, and looking into its switches."""

import json
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from ipaddress import IPv4Interface
from pathlib import Path

from mininet.link import Intf
from mininet.net import Mininet
from mininet.topo import Topo

from controller.queues.setup import set_up
from mininet_scenarios.lab import delay, shaping, wiring
from mininet_scenarios.lab.commands import end, hasten, run, wait_until
from mininet_scenarios.lab.host import Host
from mininet_scenarios.lab.openvswitch import OpenVSwitch
from mininet_scenarios.lab.wiring import Addresses, Link, Port
from topology.rates import parse_rate

_IPV6_OFF = Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")
_INTERFACE_GROUP = 6653


class Fabric:
    """The half of a lab that knows nothing of fitroute or of measurements.

    Links are named by their two nodes, with an `index` to pick among parallel ones.
    """

    def __init__(self, network: Topo, patch: bool, qos: bool, kernel: bool, queues: bool) -> None:
        self.wiring = wiring.read(network, patch)
        self.ovs = OpenVSwitch(self.wiring, qos, kernel)
        self.hosts: dict[str, Host] = {}
        self._qos = qos
        self._queues = queues
        self._targets: list[str] = []
        self._disconnected: set[str] = set()
        self._cut: set[Port] = set()
        self._silenced: set[Port] = set()
        self._has_qdisc: set[Port] = set()
        self._has_fifo: set[Port] = set()

    def _build(self, stack: ExitStack, ovsdb: str | None, port_ipv6: bool) -> None:
        # Otherwise the kernel speaks IPv6 from every switch port, as no real switch does.
        stack.callback(_IPV6_OFF.write_text, _IPV6_OFF.read_text())
        _IPV6_OFF.write_text("0" if port_ipv6 else "1")
        Mininet.inited = True  # its first-time set-up changes limits of the whole machine
        self.net = Mininet(controller=None, build=False)
        stack.callback(self._dismantle)
        self.ovs.start(ovsdb)

        wires = [link for link in self.wiring.links.values() if not link.patch]
        wired = {link.src.node for link in wires}
        for switch in self.wiring.switches.values():
            if switch.name in wired:  # each costs a shell, which the rest have no use for
                self.net.addSwitch(switch.name, dpid=switch.dpid, datapath="user")
        for name, addresses in self.wiring.hosts.items():
            host = Host(self.net.addHost(name), self.wiring.leaving(name)[0].src, addresses)
            host.run("tee", "/proc/sys/net/ipv6/conf/default/accept_dad", stdin="0")
            self.hosts[name] = host
        cables = [link for link in wires if link.src.name < link.dst.name]
        for link in cables:
            if link.src in self.wiring.delays:
                delays = {port.name: self.wiring.delays[port] for port in (link.src, link.dst)}
                stack.callback(end, relay := delay.lay(delays, self.wiring.losses.get(link.src, 0)))
                hasten(relay.pid)
                for port in (x for x in (link.src, link.dst) if x.node in self.hosts):
                    self._move_into_host(port)
                self._set_state(link, "up")
        self._lay(cables)
        self._tc(self.wiring.silent, shaping.silence)
        self.ovs.add_bridges(self.wiring.switches)
        self._set_up_queues(self.wiring.links)
        self.net.built = True

    def _move_into_host(self, port: Port) -> None:
        run("ip", "link", "set", "dev", port.name, "address", self.hosts[port.node].mac)
        run("ip", "link", "set", "dev", port.name, "netns", self.hosts[port.node].pid)
        Intf(port.name, self.net[port.node], port.number, moveIntfFn=lambda *_: None)

    def _lay(self, links: list[Link]) -> None:
        """Make the veth pair of each link that has no delay, and shape them all."""
        for link in (link for link in links if link.src not in self.wiring.delays):
            options: dict[str, object] = {}
            for side, port in enumerate((link.src, link.dst), 1):
                options |= {f"port{side}": port.number, f"intfName{side}": port.name}
                if port.node in self.hosts:
                    options[f"addr{side}"] = self.hosts[port.node].mac
            self.net.addLink(link.src.node, link.dst.node, **options)
        ports = [port for link in links for port in (link.src, link.dst)]
        for port in ports:
            if port.node in self.hosts:
                self.hosts[port.node].configure(offloads=self.ovs.kernel)
        shaped = [port for port in ports if port in self.wiring.capacities]
        self._tc([port for port in shaped if not self._shaped_by_ovs(port)], self._shape)

    def _dismantle(self) -> None:
        self.ovs.stop()
        ours = {port.name for port in self.wiring.links} | {*self.wiring.switches, "ovs-netdev"}
        present = {row["ifname"] for row in json.loads(run("ip", "-json", "link"))}
        # One at a time, each deletion would wait tens of milliseconds for the kernel.
        if lines := [f"link set dev {name} group {_INTERFACE_GROUP}" for name in ours & present]:
            run(
                "ip", "-batch", "-", stdin="\n".join([*lines, f"link del group {_INTERFACE_GROUP}"])
            )
        for node in self.net.values():
            node.terminate()

    def dpid(self, switch: str) -> str:
        return self.wiring.switches[switch].dpid

    def names(self, dpids: Iterable[str]) -> list[str]:
        """The names of switches, such as those of a route."""
        by_dpid = {switch.dpid: name for name, switch in self.wiring.switches.items()}
        return [by_dpid[dpid] for dpid in dpids]

    def port(self, node: str, toward: str, index: int = 0) -> Port:
        return self.wiring.between(node, toward, index).src

    def live_links(self) -> list[Link]:
        """The directed links between switches that carry frames now."""
        dead = self._cut | self._silenced | self.wiring.silent
        return [link for link in self.wiring.trunks() if link.src not in dead]

    def cut(self, one: str, other: str, index: int = 0) -> None:
        """Pull the cable: both ends lose carrier. Patch ports, having none, are removed."""
        link = self.wiring.between(one, other, index)
        if link.patch:
            self.ovs.remove_ports(link.src, link.dst)
        else:
            self._set_state(link, "down")
        self._cut |= {link.src, link.dst}

    def silence(self, src: str, dst: str, index: int = 0, *, both: bool = True) -> None:
        """Lose every frame while the ports stay up; only from `src` to `dst` unless `both`."""
        ports = self._wire_ends(src, dst, index, both)
        self._tc([port for port in ports if port not in self._silenced], shaping.silence)
        self._silenced.update(ports)

    def restore(self, one: str, other: str, index: int = 0) -> None:
        """Undo :meth:`cut` and :meth:`silence`."""
        link = self.wiring.between(one, other, index)
        ends = {link.src, link.dst}
        self._tc(ends & self._silenced, shaping.unsilence)
        if link.src in self._cut:
            if link.patch:
                self.ovs.add_ports(link, link.reverse)
            else:
                self._set_state(link, "up")
        self._silenced -= ends
        self._cut -= ends

    def reshape(
        self, src: str, dst: str, rate: str | float, index: int = 0, *, both: bool = True
    ) -> None:
        """Change a link's capacity; only from `src` to `dst` unless `both`."""
        for port in (ports := self._wire_ends(src, dst, index, both)):
            self.wiring.capacities[port] = parse_rate(rate)
            if self._shaped_by_ovs(port):
                self.ovs.reshape(port)
            else:
                self._tc([port], self._shape)
        self._set_up_queues(ports)

    def move_host(self, host: str, switch: str, *, announce: bool = True) -> None:
        """Plug a host into a new port of another switch. It keeps its addresses and capacity."""
        if host not in self.hosts or switch not in self.wiring.switches:
            raise ValueError(f"cannot move {host} to {switch}: name a host, then a switch")
        old = self.wiring.leaving(host)[0]
        highest = max((link.src.number for link in self.wiring.leaving(switch)), default=0)
        new = Link(old.src, Port(switch, highest + 1))
        self.ovs.remove_ports(old.dst)
        self.net.delLink(self.net[host].intf().link)
        del self.wiring.links[old.dst]
        self.wiring.add(new)
        if old.dst in self.wiring.capacities:
            self.wiring.capacities[new.dst] = self.wiring.capacities.pop(old.dst)
        for ports in (self._cut, self._silenced, self._has_qdisc, self._has_fifo):
            ports -= {old.src, old.dst}
        if switch not in self.net:
            self.net.addSwitch(switch, dpid=self.dpid(switch), datapath="user")
        self._lay([new])
        self.ovs.add_ports(new.reverse)
        self._set_up_queues([new.dst])
        if announce:
            self.hosts[host].announce()

    def add_behind(self, gateway: str, name: str, address: str) -> Host:
        """Add a host, such as ``192.168.1.2/24``, that reaches the switches only through another.

        The gateway takes the subnet's first address, and the other hosts get a route to it.
        """
        router, ipv4 = self.hosts[gateway], IPv4Interface(address)
        inside = ipv4.network[1]
        cable = self.net.addLink(self.net.addHost(name), gateway)
        host = Host(self.net[name], Port(name, 0), Addresses(cable.intf1.MAC(), ipv4, "::1"))
        host.configure(ipv6=False, offloads=self.ovs.kernel)
        host.run("ip", "route", "add", "default", "via", inside)
        router.run("ip", "addr", "add", f"{inside}/{ipv4.network.prefixlen}", "dev", cable.intf2)
        router.run("tee", "/proc/sys/net/ipv4/ip_forward", stdin="1")
        for other in self.wiring.hosts.keys() - {gateway}:
            self.hosts[other].run("ip", "route", "add", ipv4.network, "via", router.ip)
        self.hosts[name] = host
        return host

    def connect(self, *targets: str) -> None:
        """Point the switches at these controllers too, such as ``tcp:192.0.2.1:6653``."""
        self._targets += targets
        connected = [name for name in self.wiring.switches if name not in self._disconnected]
        self.ovs.set_controllers(connected, self._targets)

    def disconnect(self, switch: str) -> None:
        """Break a switch's control connections. It keeps its rules and goes on forwarding."""
        self.ovs.set_controllers([switch], [])
        self._disconnected.add(switch)

    def reconnect(self, switch: str) -> None:
        self.ovs.set_controllers([switch], self._targets)
        self._disconnected.discard(switch)

    def reboot(self, switch: str) -> None:
        """Bring a switch back with no rules, meters or groups. Its ports keep their carrier."""
        self.ovs.vsctl("del-br", switch)
        self.ovs.add_bridges([switch], [p for p in self._cut if self.wiring.links[p].patch])
        if switch not in self._disconnected:
            self.reconnect(switch)
        self._set_up_queues(link.src for link in self.wiring.leaving(switch))

    def vsctl(self, *arguments: object) -> str:
        return self.ovs.vsctl(*arguments)

    def ofctl(self, command: str, switch: str, *arguments: object) -> str:
        return self.ovs.ofctl(command, switch, *arguments)

    def rules(self, switch: str, match: str = "", *, stats: bool = False) -> list[str]:
        """A switch's rules as ovs-ofctl writes them, sorted."""
        dump = self.ofctl("dump-flows", switch, match, "--stats" if stats else "--no-stats")
        return sorted(line.strip() for line in dump.splitlines() if "actions=" in line)

    def meters(self, switch: str) -> list[str]:
        return _entries(self.ofctl("dump-meters", switch), "meter=")

    def groups(self, switch: str) -> list[str]:
        return _entries(self.ofctl("dump-groups", switch), "group_id=")

    def _wire_ends(self, src: str, dst: str, index: int, both: bool) -> list[Port]:
        link = self.wiring.between(src, dst, index)
        if link.patch:
            raise ValueError(f"{src}-{dst} is a pair of patch ports: give it a bw to get a wire")
        return [link.src, link.dst] if both else [link.src]

    def _shaped_by_ovs(self, port: Port) -> bool:
        return self._qos and port.node not in self.hosts and port in self.wiring.capacities

    def _shape(self, port: Port) -> list[str]:
        rate, is_first = self.wiring.capacities[port], port not in self._has_fifo
        if self._queues and self.wiring.links[port].dst.node in self.hosts:
            return shaping.shape(port, rate)  # setting up queues chooses the length, as in Mininet
        self._has_fifo.add(port)
        return shaping.shape(port, rate) + shaping.shorten_queue(port, rate, is_first=is_first)

    def _set_up_queues(self, ports: Iterable[Port]) -> None:
        shaped = [x.name for x in ports if x in self.wiring.capacities and x.node not in self.hosts]
        try:
            if self._queues and shaped:
                set_up(shaped)
        except OSError as error:
            warnings.warn(f"The lab's ports have no queues: {error}", stacklevel=1)

    def _tc(self, ports: Iterable[Port], lines_for: Callable[[Port], list[str]]) -> None:
        def with_root(port: Port) -> list[str]:
            rooted = port in self._has_qdisc or self._shaped_by_ovs(port)
            self._has_qdisc.add(port)
            return ([] if rooted else shaping.root(port)) + lines_for(port)

        self._batch("tc", ports, with_root)

    def _set_state(self, link: Link, state: str) -> None:
        # A host would forget its IPv6 address if its own end went down; it loses carrier anyway.
        ports = [port for port in (link.src, link.dst) if port.node not in self.hosts]
        self._batch("ip", ports, lambda port: [f"link set dev {port.name} {state}"])
        if state == "up":
            wait_until(lambda: not any(map(self._is_waking, (link.src, link.dst))), "the link")

    def _is_waking(self, port: Port) -> bool:
        """Linux drops what is sent between a carrier's return and its own notice of that."""
        host = self.hosts.get(port.node)
        shown = json.loads((host.run if host else run)("ip", "-json", "link", "show"))
        return any(
            each["ifname"] == port.name
            and "LOWER_UP" in each["flags"]
            and each["operstate"] not in ("UP", "UNKNOWN")  # a delayed link's tap never says
            for each in shown
        )

    def _batch(
        self, tool: str, ports: Iterable[Port], lines_for: Callable[[Port], list[str]]
    ) -> None:
        """Run ip or tc once in each namespace that holds one of the ports."""
        scripts: dict[Host | None, list[str]] = {}
        for port in ports:
            scripts.setdefault(self.hosts.get(port.node), []).extend(lines_for(port))
        for host, lines in scripts.items():
            (host.run if host else run)(tool, "-batch", "-", stdin="\n".join(lines) + "\n")


def _entries(dump: str, start: str) -> list[str]:
    """The entries of a dump, each on one line, without the headers of its replies."""
    body = " ".join(line for line in dump.splitlines() if not line.startswith("OFPST_"))
    return sorted(" ".join((start + entry).split()) for entry in body.split(start)[1:])
