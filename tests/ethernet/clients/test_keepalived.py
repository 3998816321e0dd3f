"""keepalived moves an address between two machines on a looped network."""

import pytest

from mininet_scenarios import wait_until
from tests.ethernet.machines import seconds_to_reach
from tests.long import long

pytestmark = pytest.mark.lab
ADDRESS = "10.3.0.1"
CONFIGURATION = """
global_defs {{
    vrrp_version 3
    vrrp_garp_master_repeat 1
    vrrp_garp_master_delay 0
    vrrp_garp_lower_prio_repeat 1
    vrrp_garp_lower_prio_delay 0
}}
vrrp_instance shared {{
    interface {interface}
    virtual_router_id 7
    priority {priority}
    advert_int 0.25
    {use_vmac}
    virtual_ipaddress {{
        {address}/24
    }}
}}
"""
"""A new master announces itself just once, where the default is ten times."""


def start_keepalived(lab, machine, priority, virtual_mac):
    # Or its own questions would claim the shared address for its own MAC.
    machine.run("sysctl", "net.ipv4.conf.all.arp_announce=2")
    files = lab.folder / f"{machine.name}-keepalived"
    files.with_suffix(".conf").write_text(
        CONFIGURATION.format(
            interface=machine.port.name,
            priority=priority,
            use_vmac="use_vmac" if virtual_mac else "",
            address=ADDRESS,
        )
    )
    return machine.start(
        *("keepalived", "--dont-fork", "--log-console", "--no-syslog", "--vrrp"),
        *(f"--use-file={files}.conf", f"--pid={files}.pid", f"--vrrp_pid={files}-vrrp.pid"),
    )


def has_address(machine):
    return f" {ADDRESS}/" in machine.run("ip", "-brief", "addr")


@pytest.mark.parametrize(("virtual_mac", "most"), [(False, 3), long(False, 1), long(True, 1)])
@pytest.mark.long
def test_the_address_is_reached_soon_after_each_move(lab, machines, virtual_mac, most):
    client = machines.plug_in("s1").add_address("10.3.0.9")
    first = machines.plug_in("s2").add_address("10.3.0.2")
    second = machines.plug_in("s3").add_address("10.3.0.3")
    daemon = start_keepalived(lab, first, 200, virtual_mac)
    wait_until(lambda: has_address(first), "a master")
    start_keepalived(lab, second, 100, virtual_mac)
    wait_until(lambda: "BACKUP" in second.log(), "a backup")
    assert client.reaches(ADDRESS)
    assert ("00:00:5e:00:01:07" in client.run("ip", "neigh", "show", ADDRESS)) == virtual_mac

    def start_again():
        daemon.wait(10)
        start_keepalived(lab, first, 200, virtual_mac)

    moves = [
        ("the cable is pulled", lambda: first.set_cable("down"), first, second),
        ("the cable is back", lambda: first.set_cable("up"), second, first),
        ("keepalived stops", daemon.terminate, first, second),
        ("it starts again", start_again, second, first),
    ]
    for what, cause, old, new in moves:
        cause()
        seconds = seconds_to_reach(client, new, ADDRESS, lambda new=new: has_address(new))
        print(f"When {what}, the new master is reached after {seconds * 1000:.0f} ms")
        assert seconds < most
        wait_until(lambda old=old: not has_address(old), "the old master to give way")
        assert client.ping(ADDRESS, 3, 0.01, 1) == 3
