"""docker-compose.yml is valid, and its services work: each runs here in namespaces of its own,
on a bridge, with the command and environment that Docker would give it."""

import ipaddress
import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import requests
import yaml

from mininet_scenarios import wait_until
from mininet_scenarios.lab.commands import end, run

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
STAGES = {
    name: body.replace("\\\n", " ")
    for name, body in re.findall(
        r"^FROM \S+ AS (\S+)\n(.*?)(?=^FROM |\Z)", (ROOT / "Dockerfile").read_text(), re.M | re.S
    )
}
[NETWORK] = COMPOSE["networks"]["default"]["ipam"]["config"]
ADDRESSES = dict(zip(SERVICES, list(ipaddress.ip_network(NETWORK["subnet"]))[2:], strict=False))
# No privilege but that of reading this checkout and its Python, wherever they are.
UNPRIVILEGED = [
    *("setpriv", "--reuid=10001", "--regid=10001", "--clear-groups"),
    *("--inh-caps=+dac_override", "--ambient-caps=+dac_override"),
]


def instruction(service, name):
    found = re.search(rf"^{name} (.*)", STAGES[SERVICES[service]["build"]["target"]], re.M)
    return found[1] if found else ""


def test_the_file_follows_the_compose_specification():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    run(sys.executable, "-m", "check_jsonschema", *schema, ROOT / "docker-compose.yml", timeout=120)


def test_ports_are_published_on_loopback_and_only_mininet_is_root():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert published
    assert all(port.startswith("127.0.0.1:") for port in published)
    assert [name for name in SERVICES if not instruction(name, "USER")] == ["mininet", "mininet-ha"]


class Containers:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.inside, self.processes = stack, folder, {}, {}
        hosts = [f"{address} {name}\n" for name, address in ADDRESSES.items()]
        (folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *hosts]))
        (folder / "nsswitch.conf").write_text("hosts: files\npasswd: files\ngroup: files\n")
        run("ip", "link", "add", "compose", "up", "type", "bridge")
        stack.callback(run, "ip", "link", "del", "compose")
        run("ip", "address", "add", f"{NETWORK['gateway']}/24", "dev", "compose")

    def up(self, name):
        """Start a service after those that it depends on."""
        service = SERVICES[name]
        for other in service.get("depends_on", ()):
            if other not in self.inside:
                self.up(other)
        self.inside[name] = inside = self._namespaces(name)
        env = dict(each.split("=") for each in instruction(name, "ENV").split())
        env.pop("NUMBA_CACHE_DIR", None)  # the image has the kernels compiled; so has the checkout
        for key, value in service.get("environment", {}).items():
            env[key] = re.sub(r"\$\{\w+:-(.*)}", r"\1", value)
        user = UNPRIVILEGED if instruction(name, "USER") else []
        self.processes[name] = subprocess.Popen(
            [*inside, *user, *service["command"]],
            env=os.environ | env | {"PYTHONDONTWRITEBYTECODE": "1"},
            stdin=subprocess.DEVNULL,
        )
        self.stack.callback(end, self.processes[name])

    def _namespaces(self, name):
        holder = subprocess.Popen(["unshare", "--net", "--mount", "cat"], stdin=subprocess.PIPE)
        self.stack.callback(end, holder)
        wait_until(lambda: Path(f"/proc/{holder.pid}/comm").read_text() == "cat\n", "unshare")
        inside = ["nsenter", f"--target={holder.pid}", "--net", "--mount", f"--wd={ROOT}"]
        for file in ("hosts", "nsswitch.conf"):
            run(*inside, "mount", "--bind", self.folder / file, f"/etc/{file}")
        run(*inside, "mount", "-t", "tmpfs", "volumes", "/var/lib")
        run("ip", "link", "add", name, "type", "veth", "peer", "eth0", "netns", holder.pid)
        self.stack.callback(run, "ip", "link", "del", name)
        run("ip", "link", "set", name, "up", "master", "compose")
        lines = f"addr add {ADDRESSES[name]}/24 dev eth0\nlink set eth0 up\nlink set lo up\n"
        run(*inside, "ip", "-batch", "-", stdin=lines)
        return inside

    def is_healthy(self, name):
        check = json.loads(instruction(name, "HEALTHCHECK").partition(" CMD ")[2])
        return subprocess.run([*self.inside[name], *check], capture_output=True).returncode == 0

    def call(self, name, method, path, body=None):
        """As a browser on the machine would, through the published port."""
        _, published, port = SERVICES[name]["ports"][0].split(":")
        url, headers = f"http://{ADDRESSES[name]}:{port}{path}", {"Host": f"localhost:{published}"}
        options = {"headers": headers, "timeout": 30, "allow_redirects": False}
        return requests.request(method, url, json=body, **options)

    def finds_the_network(self, name):
        found = self.call(name, "GET", "/v1/topology").json()
        capacities = sorted(link["capacity_bps"] // 10**6 for link in found.get("links", ()))
        return capacities == [10] * 2 + [60] * 6 + [100] * 4 and len(found["hosts"]) == 4


@pytest.fixture
def containers(tmp_path):
    with ExitStack() as stack:
        yield Containers(stack, tmp_path)


FLOW = {"id": "a", "src": "10.0.0.1", "dst": "10.0.0.2", "rate": "50M"}


@pytest.mark.lab
def test_the_controller_finds_the_mininet_service_with_its_shaped_capacities(containers):
    containers.up("mininet")
    wait_until(lambda: containers.is_healthy("controller"), "the health check", 90, 0.5)
    wait_until(lambda: containers.finds_the_network("controller"), "the network", 60, 0.2)

    assert containers.call("controller", "POST", "/v1/flows", FLOW).json()["route"]["hops"] == 2
    assert "<title>" in containers.call("controller", "GET", "/").text
    containers.processes["controller"].terminate()
    assert containers.processes["controller"].wait(30) == 0
    assert not containers.is_healthy("controller")


@pytest.mark.long
@pytest.mark.lab
def test_in_the_ha_profile_the_standby_redirects_and_takes_over(containers):
    published = {"controller-a": "http://localhost:8081", "controller-b": "http://localhost:8082"}
    containers.up("mininet-ha")
    wait_until(lambda: all(map(containers.is_healthy, published)), "the health checks", 90, 0.5)

    def leader_and_standby():
        leader, standby = sorted(
            published, key=lambda name: containers.call(name, "GET", "/healthz").json()["role"]
        )
        return containers.finds_the_network(leader) and (leader, standby)

    leader, standby = wait_until(leader_and_standby, "a leader with the network", 60, 0.2)
    assert containers.call(leader, "POST", "/v1/flows", FLOW).status_code == 201
    redirect = containers.call(standby, "GET", "/v1/flows/a")
    assert redirect.headers["Location"] == f"{published[leader]}/v1/flows/a"

    containers.processes[leader].kill()
    wait_until(lambda: containers.call(standby, "GET", "/v1/flows/a").status_code == 200, "it", 30)
