"""Our questions find silent hosts, and disturb none that is checking an address (RFC 5227)."""

import pytest

from controller.discovery.frame import PROBE_IPV4, PROBE_MAC
from mininet_scenarios import wait_until

pytestmark = pytest.mark.lab


def request(lab, src, dst):
    body = {"src": src, "dst": dst, "rate": "1M"}
    return lab.controllers[0].call("POST", "/v1/flows", body)


def test_a_host_that_a_waiting_flow_names_keeps_its_address_when_it_boots(lab, machines, tmp_path):
    [controller] = lab.controllers
    peer = machines.plug_in("s1").add_address("10.2.0.1")
    host = machines.plug_in("s3").add_address("10.2.0.2")
    flow = request(lab, peer.ip, host.ip).expect(201)
    host.set_cable("down")
    host.configure_ip(f"addr flush dev {host.port.name}")
    wait_until(lambda: controller.flow(flow["id"])["state"] == "waiting", "the flow to wait")
    host.set_cable("up")

    (settings := tmp_path / "dhcpcd.conf").write_text(f"static ip_address={host.ip}/24\n")
    private = "mount -t tmpfs none /run && mount -t tmpfs none /var/lib/dhcpcd"
    dhcpcd = f"dhcpcd -4 --nobackground --debug --script /bin/true -f {settings} {host.port.name}"
    with host.capture() as capture:
        host.start("unshare", "--mount", "sh", "-c", f"{private} && exec {dhcpcd}")
        outcomes = ("adding IP address", "DAD detected")
        wait_until(lambda: any(x in host.log() for x in outcomes), "dhcpcd's probes to end", 30)
        asked = [x for x in capture.frames() if x[6:12].hex(":") == PROBE_MAC and x[13] == 6]
    assert "DAD detected" not in host.log()
    assert len(asked) > 1
    wait_until(lambda: controller.flow(flow["id"])["state"] == "active", "the flow to resume")
    controller.remove_flow(flow["id"]).expect(204)


def test_silent_hosts_are_found_whatever_they_filter_and_learn_nothing_false(lab, machines):
    """One answers no ping. The others have no default route, so they hear only their own subnet."""
    deaf, strict, static = (machines.plug_in(switch) for switch in ("s1", "s2", "s3"))
    deaf.add_address("10.3.0.9").run("sysctl", "net.ipv4.icmp_echo_ignore_all=1")
    for host, address in ((strict, "10.3.0.20"), (static, "10.3.0.31")):
        host.add_address(address).run("sysctl", "net.ipv4.conf.all.rp_filter=1")
    static.configure_ip(f"neigh add 10.3.0.30 lladdr {deaf.mac} dev {static.port.name}")
    static.send(bytes.fromhex(f"{'f' * 12}{static.mac}88b5".replace(":", "")) + bytes(46))
    for host in (strict, static):
        flow = request(lab, deaf.ip, host.ip).expect(201)
        lab.controllers[0].remove_flow(flow["id"]).expect(204)
    for host in (deaf, strict, static):
        entries = host.run("ip", "-4", "neigh").splitlines()
        assert {x.split()[0] for x in entries if PROBE_MAC in x} <= {PROBE_IPV4}
