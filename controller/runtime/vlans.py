"""Setting a port's VLANs. They are stored before they take effect."""

from controller.engine.inbox import VlansSet
from controller.model.elements import Port
from controller.model.events import Notice
from controller.model.problems import Problem
from controller.model.vlans import PortVlans
from controller.rules.layout import TABLES
from controller.runtime.leadership import Leadership
from controller.runtime.operations import LONGEST_REROUTING
from controller.store.vlan_records import vlans_record


def set_vlans(leadership: Leadership, port: Port, vlans: PortVlans | None) -> None:
    """With None, end the setting. It returns once the switches that answer have followed."""
    network = leadership.reports.network
    with leadership.deciding():
        if vlans and any(network.links_of([port])):
            detail = f"{network.name_port(port)} leads to a switch, and links carry every VLAN."
            raise Problem("constraint", f"{detail} Set the VLANs of host ports.")
        if vlans and (switch := network.switches.get(port.dpid)) and switch.tables <= TABLES:
            detail = f"{switch.name} has {switch.tables} tables, and VLANs take {TABLES + 1}."
            raise Problem("constraint", detail)
        words = f"is set to be {vlans}" if vlans else "no longer has its VLANs set"
        notice = Notice(
            "setting.vlans", f"Port {network.name_port(port)} {words}", {"dpid": port.dpid}
        )
        leadership.commit(dict([vlans_record(port, vlans)]), notices=[notice])
        moved = leadership.loop.act_on(VlansSet(port, vlans))
    leadership.wait_for_switches(moved)
    leadership.loop.wait_until(leadership.reports.is_rerouted, LONGEST_REROUTING)
