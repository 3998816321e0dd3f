"""Record what a release promises: ``python -m tests.compatibility.record``, as root.

It writes the public surface, and stores that a real controller filled, to ``releases/VERSION``.

Beside each store goes what that controller's API showed of it, which the tests compare with.
"""

import json
import shutil
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

from mininet_scenarios import Lab, isolate, three_paths, wait_until
from mininet_scenarios.etcd import EtcdCluster
from tests.compatibility import etcd_dump, surface
from topology.times import format_moment

RELEASES = Path(__file__).with_name("releases")
THIRTY_YEARS = 30 * 365 * 86400
ROUTED = {"h1": "172.16.1", "h4": "172.16.2"}


def add_router(lab):
    """h3 routes between a second address of h1 and one of h4, each number 10 in its /24."""
    router = lab.hosts["h3"]
    redirects = (f"net.ipv4.conf.{x}.send_redirects=0" for x in ("all", router.port.name))
    router.run("sysctl", "net.ipv4.ip_forward=1", *redirects)
    for name, subnet in ROUTED.items():
        host = lab.hosts[name]
        router.run("ip", "addr", "add", f"{subnet}.1/24", "dev", router.port.name)
        host.run("ip", "addr", "add", f"{subnet}.10/24", "dev", host.port.name)
        host.run("ip", "route", "add", "172.16.0.0/16", "via", f"{subnet}.1")


def in_years(years):
    return format_moment(round(time.time()) + years * 365 * 86400)


def fill(lab, controller):
    """Use every request field and, but for what is held, every kind of record. Tests check both."""

    def add(flow_id, *arguments, **fields):
        controller.request_flow(*arguments, id=flow_id, **fields).expect(201)

    ports = {"proto": "udp", "src_port": 0, "dst_port": 5004}
    subnets = {"proto": 47, "src_prefix": "10.1.0.0/16", "dst_prefix": "10.2.0.0/16"}
    limits = {"max_hops": 3, "metric": "latency", "max_latency_ms": 750.5}
    add("video/né 1", "h1", "h2", "20M", match=ports, reverse_rate="1M", protect=True, priority=7)
    add("auto", "h3", "h4", "auto", min_rate="2M", max_rate="40M", duration_s=THIRTY_YEARS)
    add("subnets", "h1", "h4", "3M", match=subnets, avoid=["s4", "s1-s2"], **limits)
    add("ipv6", lab.hosts["h2"].ip6, lab.hosts["h3"].mac, "1M", match={"proto": "icmp"})
    add("routed", *(f"{subnet}.10" for subnet in ROUTED.values()), "1M")
    assert len(controller.flow("routed")["route"]["stretches"]) == 2
    add("via", "h4", "h1", "1M", via=["s4"], pinned=True, rearrange=True, match={"dscp": 46})
    add("diverse", "h4", "h3", "1M", diverse_from=["via"])
    apart = {"protect": True, "disjoint": "switches"}
    add("booked", "h2", "h1", "2M", start_at=in_years(9), end_at=in_years(30), **apart)
    add("tagged", *(lab.hosts[x].mac for x in ("h2", "h4")), "1M", match={"vlan": 7})
    add("explicit", "h2", "h3", "1M", path=["s2", "s3", "s1"], match={"proto": "sctp"})
    limits = {"max_rate": "5M", "max_priority": 1, "hosts": ["10.0.0.0/24"]}
    controller.call("POST", "/v1/projects", {"name": "physics", **limits}).expect(201)
    add("owned", "h3", "h1", "1M", project="physics", match={"proto": "udp"})
    add("unreserved", "h3", "h1", "1M", reserve=False, match={"proto": "tcp"})
    controller.call("PUT", f"/v1/hosts/{lab.hosts['h1'].ip}/name", {"name": "café"}).expect(200)
    controller.call("PUT", f"/v1/hosts/{lab.hosts['h2'].mac}/name", {"name": "nas"}).expect(200)
    add("displaced", "s1", "s2", "70M", priority=-3)
    controller.request_flow("h3", "h2", "65M", priority=1).expect(201)
    assert controller.flow("displaced")["state"] == "waiting"

    to_h4 = f"/v1/ports/s2/{lab.port('s2', 'h4').number}"
    controller.call("PUT", f"{to_h4}/capacity", {"capacity": "900M", "direction": "in"}).expect(200)
    controller.call("PUT", f"{to_h4}/vlans", {"trunk": "0,7-8"}).expect(200)
    port = f"/v1/ports/s1/{lab.port('s1', 's2').number}"
    controller.call("PUT", f"{port}/drain").expect(200)
    controller.call("PUT", "/v1/switches/s5/drain").expect(200)
    lab.cut("s1", "s2")
    wait_until(lambda: controller.get("/v1/history", type="link.down")["events"], "a link's record")
    window = {"start_at": in_years(8), "duration_s": 3600}
    controller.call("PUT", "/v1/switches/s3/drain", window).expect(200)
    # Last, since this write also stores the flows that the drains have moved.
    controller.call("PUT", f"{port}/capacity", {"capacity": "8M"}).expect(200)


def leave_bandwidth_held(lab, controller):
    """It comes after the API is read, since a switch that is out of reach confirms no flow."""
    controller.request_flow("h4", "h2", "1k", id="held").expect(201)
    lab.disconnect("s2")
    wait_until(
        lambda: controller.get("/v1/history", type="switch.disconnected")["events"], "s2 to leave"
    )
    controller.remove_flow("held").expect(204)


def shown_by(controller):
    """What the API says of everything that is stored."""
    topology = controller.topology()
    return {
        "flows": controller.get("/v1/flows")["flows"],
        "overrides": [
            [*link["src"].values(), link["capacity_bps"]]
            for link in topology["links"]
            if link["capacity_source"] == "override"
        ],
        "names": sorted(map(list, topology["host_names"].items())),
        "drained_switches": [each["dpid"] for each in topology["switches"] if each["drained"]],
        "drained_links": [[*x["src"].values()] for x in topology["links"] if x["drained"]],
    }


def record_stores(folder, fill):
    """``sqlite.json`` and ``etcd.json`` are what the API showed as each controller stopped."""
    folder.mkdir(parents=True)
    with EtcdCluster(1) as etcd:
        for name, settings in {"sqlite": {}, "etcd": {"store": etcd.location()}}.items():
            with Lab(three_paths()) as lab:
                add_router(lab)
                controller = lab.start_controller(token="main", **settings)
                fill(lab, controller)
                shown = shown_by(controller)
                leave_bandwidth_held(lab, controller)
                controller.stop()
                _write(folder / f"{name}.json", shown)
                if name == "etcd":
                    _write(folder / "etcd-dump.json", etcd_dump.dump(etcd, "fitroute"))
                    continue
                shutil.copy(controller.settings["store"], folder / "store.db")
                export = ["store", "export", folder / "backup.json", "--store"]
                command = [sys.executable, "-m", "controller.cli", *export]
                subprocess.run([*command, controller.settings["store"]], check=True)


def record_surface(file):
    with Lab(three_paths()) as lab:
        served = surface.served_by(lab.start_controller())
    file.write_text(surface.as_text(surface.in_the_code() | served))


def _write(file, document):
    """One line for each flow or record, so that the file stays short."""

    def lines(value):
        return ",\n".join(f"  {json.dumps(each)}" for each in value)

    parts = (f'"{name}": [\n{lines(value)}\n]' for name, value in document.items())
    file.write_text("{" + ",\n".join(parts) + "}\n")


if __name__ == "__main__":
    release = RELEASES / version("fitroute")
    if release.exists():
        sys.exit(f"{release} exists. Raise the version in pyproject.toml, and run scripts/setup.")
    isolate()
    record_stores(release / "stores", fill)
    record_surface(release / "surface.txt")
