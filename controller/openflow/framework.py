"""Ryu or os-ken, which share an API: whichever is running already, else Ryu if it is installed.

This is the only module that imports either.
"""

import importlib
import importlib.util
import os
import sys
from typing import Any

if "os_ken.base.app_manager" in sys.modules or not importlib.util.find_spec("ryu"):
    NAME = "os_ken"
    os.environ["OSKEN_HUB_TYPE"] = "eventlet"
else:
    NAME = "ryu"


def load(module: str) -> Any:
    return importlib.import_module(f"{NAME}.{module}")


CONF = load("cfg").CONF
log = load("log")
app_manager = load("base.app_manager")  # before controller.controller, which imports it back
server = load("controller.controller")
handler = load("controller.handler")
ofp_event = load("controller.ofp_event")
ofp = load("ofproto.ofproto_v1_3")
parser = load("ofproto.ofproto_v1_3_parser")
packet = load("lib.packet.packet")
ethernet = load("lib.packet.ethernet")
arp = load("lib.packet.arp")
ipv4 = load("lib.packet.ipv4")
igmp = load("lib.packet.igmp")
ipv6 = load("lib.packet.ipv6")
icmpv6 = load("lib.packet.icmpv6")
tcp = load("lib.packet.tcp")

App: Any = app_manager.RyuApp if NAME == "ryu" else app_manager.OSKenApp
PROTOCOL = load("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)
"""Stands in for a datapath where a message is only being serialised."""

if NAME == "ryu":
    # ofctl_rest fails to describe these actions, and then wants bytes that Ryu did not keep.
    parser.NXActionRegLoad.data = parser.NXActionLearn.data = parser.NXActionCT.data = b""
    parser.NXActionResubmitTable.data = parser.NXActionOutputTrunc.data = b""


def take_rest_app() -> Any:
    """The REST routes of other Ryu applications, if there are any. Once we have taken them,
    ryu-manager starts no server of its own, and ours serves them on the same port."""
    contexts = app_manager.AppManager.get_instance().contexts
    for key, context in list(contexts.items()):
        if type(context).__name__ == "WSGIApplication":
            return contexts.pop(key)
    return None
