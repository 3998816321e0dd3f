"""Machines that are plugged into a running lab for one test, and how soon one is reached."""

import itertools
import select
import socket
import subprocess
import time
from contextlib import ExitStack
from ipaddress import IPv4Interface

from mininet_scenarios import wait_until
from mininet_scenarios.lab.capture import Capture
from mininet_scenarios.lab.host import Host
from mininet_scenarios.lab.wiring import Addresses, Link, Port

_numbers = itertools.count(100)


class Machine(Host):
    """A host with a cable to each of some switches or other machines. It has no address and no
    IPv6, so it is silent until it is made to speak."""

    def __init__(self, lab, stack, switches):
        node = lab.net.addHost(f"m{next(_numbers)}")
        stack.callback(lab.net.delHost, node)
        self._stack, self._log = stack, lab.folder / f"{node.name}.log"
        self.cables = [
            Link(Port(switch, next(_numbers)), Port(node.name, number))
            for number, switch in enumerate(switches)
        ]
        self.interfaces = [cable.dst.name for cable in self.cables]
        macs = [f"02:00:00:00:{cable.src.number.to_bytes(2).hex(':')}" for cable in self.cables]
        super().__init__(node, self.cables[0].dst, Addresses(macs[0], IPv4Interface(0), "::"))
        self.run("sysctl", "net.ipv6.conf.default.disable_ipv6=1")
        for cable, mac in zip(self.cables, macs, strict=True):
            ends = {"port1": cable.src.number, "port2": cable.dst.number, "addr2": mac}
            stack.callback(lab.net.delLink, lab.net.addLink(cable.src.node, node, **ends))
            if not lab.ovs.kernel:
                self.run("ethtool", "-K", cable.dst.name, "tx", "off")
        if cables := [x for x in self.cables if x.src.node in lab.wiring.switches]:
            lab.ovs.add_ports(*cables)
            stack.callback(lab.ovs.remove_ports, *(cable.src for cable in cables))

    def configure_ip(self, *lines):
        self.run("ip", "-batch", "-", stdin="\n".join(lines) + "\n")

    def add_address(self, address, interface=None):
        self.configure_ip(f"addr add {address}/24 dev {interface or self.port.name}")
        self.ip = address
        return self

    def set_cable(self, state, number=0):
        """Take the carrier away at the switch's end, or give it back."""
        subprocess.run(["ip", "link", "set", self.cables[number].src.name, state], check=True)

    def start(self, *words):
        """Run a daemon, in the foreground, until the test ends."""
        with self._log.open("ab") as log:
            daemon = subprocess.Popen(self.command(*words), stdout=log, stderr=log)
        self._stack.callback(lambda: print(self.log()))
        self._stack.enter_context(daemon)
        self._stack.callback(daemon.terminate)
        return daemon

    def log(self):
        return self._log.read_text()

    def capture(self):
        return Capture(self.open_socket(socket.AF_PACKET, socket.SOCK_RAW), self.port.name)

    def reaches(self, address):
        return self.ping(address, 1, 0.1, 2) == 1


class Machines(ExitStack):
    def __init__(self, lab):
        super().__init__()
        self._lab = lab

    def plug_in(self, *switches):
        return Machine(self._lab, self, switches)

    def wait_until_flooded_to(self, sender, receiver):
        """Wait until the switches themselves carry a broadcast from one to the other. It comes from
        the sender's second MAC, so both stay unknown."""
        controller = self._lab.controllers[0]
        frame = b"\xff" * 6 + b"\x06" + bytes.fromhex(sender.mac.replace(":", ""))[1:] + b"\x88\xb5"

        def arrives():
            marked = frame + next(_numbers).to_bytes(46)
            sender.send(frame + bytes(46))  # for the controller to learn that MAC from
            controller.freeze()
            try:
                with receiver.capture() as capture:
                    sender.send(marked)
                    time.sleep(0.05)
                    return marked in capture.frames()
            finally:
                controller.thaw()

        wait_until(arrives, "the switches to flood", 20, interval=0.2)


def seconds_to_reach(sender, receiver, address, has_moved):
    """How long after `has_moved()` a datagram for the address first gets to the receiver.

    The receiver does not answer, since that would show the switches where it is.
    """
    with sender.open_socket() as source, receiver.open_socket() as sink:
        sink.bind(("", 0))
        wait_until(has_moved, "the move", 20, interval=0.005)
        moved = time.monotonic()

        def arrives():
            source.sendto(b"", (address, sink.getsockname()[1]))
            return select.select([sink], [], [], 0.01)[0]

        wait_until(arrives, f"a datagram to reach {address}", interval=0)
        return time.monotonic() - moved
