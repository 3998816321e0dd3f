"""Ports with traffic control of every kind, and what is seen of them."""

import json
import re

from mininet.link import TCIntf

from controller.runtime.interfaces import local_interfaces
from controller.runtime.ovsdb import remote_interfaces
from mininet_scenarios.lab.commands import run


def tc(port, *lines):
    run("tc", "-batch", "-", stdin="".join(f"{x}\n" for x in lines).replace("DEV", port))


def shape_as_mininet(port, bw, netem=None, **options):
    commands, parent = TCIntf.__new__(TCIntf).bwCmds(bw=bw, **options)
    commands += TCIntf.delayCmds(parent, **netem or {})[0]
    tc(port, *(command % ("", port) for command in commands))


def everything(lab):
    """All ports' traffic control, and the database's QoS."""
    ports = lab.vsctl("--bare", "--columns=name", "list", "Interface").split()
    lines = [f"{x} show dev {port}" for port in sorted(ports) for x in ("qdisc", "class", "filter")]
    shown = run("tc", "-details", "-batch", "-", stdin="\n".join(lines) + "\n")
    shown += lab.vsctl("--format=csv", "list", "QoS", "--", "list", "Queue")
    shown += lab.vsctl("--format=csv", "--columns=name,qos", "list", "Port")
    return sorted(re.sub(r"direct_packets_stat \d+", "", shown).splitlines())


def here(port):
    return next(each for (name, _), each in local_interfaces().items() if name == port)


def through_ovsdb(port):
    found = remote_interfaces("unix:/run/openvswitch/db.sock")
    return next(each for (name, _), each in found.items() if name == port)


def sent_first(port):
    """The frames that have left by flows' class."""
    qdiscs = json.loads(run("tc", "-json", "-stats", "qdisc", "show", "dev", port))
    return next(each["packets"] for each in qdiscs if each.get("parent", "").endswith(":8"))
