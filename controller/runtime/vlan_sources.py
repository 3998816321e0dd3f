"""Reading ports' VLANs from Open vSwitch's databases: this machine's, and those in ``ovsdb``."""

import logging
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, get_args

import eventlet
from eventlet.semaphore import Semaphore

from controller.daemon import tasks
from controller.engine.inbox import VlansRead
from controller.model.vlans import EVERY_VLAN, UNRESTRICTED, BridgeVlans, Mode, PortVlans
from controller.runtime import ovsdb
from controller.runtime.clock import now
from controller.runtime.loop import Inbox

LOG = logging.getLogger("fitroute")
SLOW_FAILURE = 1.0
"""A database that took so many seconds to fail is not waited for until it has answered again."""
_VLAN_COLUMNS = ["vlan_mode", "tag", "trunks"]
_RESERVED_PORTS = 0xFF00
_NAME_LENGTH = 15  # in OpenFlow


def read_vlans(address: str) -> dict[int, BridgeVlans]:
    """The VLANs of each bridge that has a controller, by dpid. Any failure is an OSError."""
    bridge = ["datapath_id", "controller"]
    # OVSDB leaves out repeated rows, so this answer is short however many ports there are.
    found = ovsdb.read(address, {"Bridge": bridge, "Port": _VLAN_COLUMNS}, _if_none_has_vlans)
    columns = {
        "Bridge": [*bridge, "ports"],
        "Port": ["_uuid", "interfaces", *_VLAN_COLUMNS],
        "Interface": ["_uuid", "name", "ofport"],
    }
    return ovsdb.read(address, columns, _bridges) if found is None else found


def _if_none_has_vlans(bridges: Any, ports: Any) -> dict[int, BridgeVlans] | None:
    if any(_vlans(row) != UNRESTRICTED for row in ports):
        return None
    return {dpid: {} for dpid in _by_dpid(bridges)}


def _by_dpid(bridges: Any) -> dict[int, Any]:
    controlled = (row for row in bridges if ovsdb.members(row["controller"]))
    return {int(x, 16): row for row in controlled for x in ovsdb.members(row["datapath_id"])}


def _vlans(port: Any) -> PortVlans:
    """A mode that we lack, which is ``dot1q-tunnel``, is kept to its tag as an access port is."""
    mode, tag, trunks = (ovsdb.members(port[column]) for column in _VLAN_COLUMNS)
    if not all(type(x) is int and x in EVERY_VLAN for x in (*tag, *trunks)):
        raise ValueError("not a VLAN")
    name: Any = mode[0] if mode else "access" if tag else "trunk"
    return PortVlans.of(name if name in get_args(Mode) else "access", tag[0] if tag else 0, trunks)


def _bridges(bridges: Any, ports: Any, interfaces: Any) -> dict[int, BridgeVlans]:
    keys = {row["_uuid"][1]: _key(row) for row in interfaces}
    of_port = {
        row["_uuid"][1]: [(keys[x], vlans) for _, x in ovsdb.members(row["interfaces"])]
        for row in ports
        if (vlans := _vlans(row)) != UNRESTRICTED
    }
    return {
        dpid: dict(x for _, port in ovsdb.members(row["ports"]) for x in of_port.get(port, ()))
        for dpid, row in _by_dpid(bridges).items()
    }


def _key(interface: Any) -> int | str:
    """A switch may report a new port before it has written that port's number to its database."""
    numbers = [x for x in ovsdb.members(interface["ofport"]) if 0 < x < _RESERVED_PORTS]
    return int(numbers[0]) if numbers else str(interface["name"])[:_NAME_LENGTH]


class _Database:
    def __init__(self, address: str, inbox: Inbox) -> None:
        self._address = address
        self._inbox = inbox
        self._turn = Semaphore()
        self._began = -math.inf  # the last reading
        self._is_failing = self.is_hanging = False

    def poll(self) -> None:
        started = now()
        self.read(started)
        eventlet.sleep(min(50 * (now() - started), 3))  # less often among many ports

    def read(self, since: float) -> None:
        """Unless a reading has begun ``since`` then, so that many switches can share one."""
        with self._turn:
            if self._began > since:
                return
            self._began = now()
            try:
                self._inbox.put(VlansRead(read_vlans(self._address)))
                self._is_failing = self.is_hanging = False
            except OSError as error:
                # A machine without Open vSwitch has no socket, and that is no fault.
                if not self._is_failing and not isinstance(error.__cause__, FileNotFoundError):
                    LOG.warning("VLANs that are set in Open vSwitch may be missed: %s", error)
                self._is_failing, self.is_hanging = True, now() > self._began + SLOW_FAILURE


class VlanSources:
    def __init__(self, inbox: Inbox, remote: Sequence[str]) -> None:
        local = f"unix:{os.environ.get('OVS_RUNDIR', '/var/run/openvswitch')}/db.sock"
        self._databases = [_Database(x, inbox) for x in dict.fromkeys((local, *remote))]

    def start(self, until: Callable[[], bool]) -> None:
        for database in self._databases:
            tasks.repeat(database.poll, 1, until)

    def refresh(self) -> None:
        """Return once the engine has been told what each database holds now."""
        since = now()
        for database in self._databases:
            if not database.is_hanging:
                database.read(since)
