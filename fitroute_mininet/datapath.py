"""Open vSwitch's userspace datapath, for machines without its kernel module."""

from __future__ import annotations

import subprocess
from typing import Any

from mininet.log import info
from mininet.node import OVSSwitch


def choose(switches: list[Any]) -> None:
    """Call it before they start."""
    switches = [x for x in switches if isinstance(x, OVSSwitch) and x.datapath == "kernel"]
    if switches and not _has_kernel_datapath():
        info("(Open vSwitch has no kernel datapath here, so switches forward in userspace) ")
        for switch in switches:
            switch.datapath = "user"


def _has_kernel_datapath() -> bool:
    """In doubt, it has."""
    for command, word in (
        (["ovs-vsctl", "--timeout=5", "get", "Open_vSwitch", ".", "datapath_types"], "system"),
        (["genl", "ctrl", "list"], "ovs_datapath"),
    ):
        try:
            if word not in subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL):
                return False
        except (OSError, subprocess.CalledProcessError):
            continue
    return True


def mend_checksums(intf: Any, net: Any) -> None:
    """The userspace datapath does not fill in the checksums that a host leaves to its interface."""
    far = intf.link.intf2 if intf is intf.link.intf1 else intf.link.intf1
    if intf.node in net.hosts and getattr(far.node, "datapath", None) == "user":
        intf.node.pexec(["ethtool", "-K", intf.name, "tx", "off"])
