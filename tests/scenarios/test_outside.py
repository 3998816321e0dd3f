"""The network for a controller in another container, here another network namespace."""

import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from mininet_scenarios import wait_until
from mininet_scenarios.lab.commands import end, run
from mininet_scenarios.lab.controller import RYU, Controller
from tests.scenarios.running import PROGRAM, scenario

pytestmark = [pytest.mark.lab, pytest.mark.slow]


@pytest.fixture
def container(tmp_path):
    """The command prefix that runs a program at 192.0.2.2, with tmp_path/hosts as /etc/hosts."""
    (tmp_path / "hosts").touch()
    with ExitStack() as stack:
        holder = subprocess.Popen(["unshare", "--net", "--mount", "cat"], stdin=subprocess.PIPE)
        stack.callback(end, holder)
        wait_until(lambda: Path(f"/proc/{holder.pid}/comm").read_text() == "cat\n", "unshare")
        inside = ["nsenter", f"--target={holder.pid}", "--net", "--mount", f"--wd={Path.cwd()}"]
        run(*inside, "mount", "--bind", tmp_path / "hosts", "/etc/hosts")
        run("ip", "link", "add", "outside", "type", "veth", "peer", "eth0", "netns", holder.pid)
        stack.callback(run, "ip", "link", "del", "outside")
        run("ip", "-batch", "-", stdin="addr add 192.0.2.1/24 dev outside\nlink set outside up\n")
        lines = "addr add 192.0.2.2/24 dev eth0\nlink set eth0 up\nlink set lo up\n"
        run(*inside, "ip", "-batch", "-", stdin=lines)
        yield inside


def test_an_outside_controller_finds_capacities_and_hosts(container, tmp_path):
    (tmp_path / "nsswitch.conf").write_text("hosts: files\n")
    run(*container, "mount", "--bind", tmp_path / "nsswitch.conf", "/etc/nsswitch.conf")
    settings = {"ovsdb": "tcp:192.0.2.2:6640"}
    controller = Controller(tmp_path, RYU, settings, 8080, 6653, {}, {}, "/healthz")
    output = tmp_path / "output"
    with ExitStack() as stack:
        network = subprocess.Popen(
            [*container, *PROGRAM, "--controller", "controller:6653", "--ovsdb", "0.0.0.0:6640"],
            stdin=subprocess.DEVNULL,
            stdout=stack.enter_context(output.open("w")),
        )
        stack.callback(end, network)
        stack.callback(controller.kill)
        controller.start()
        wait_until(lambda: "controller has no address yet" in output.read_text(), "a lookup", 60)
        (tmp_path / "hosts").write_text("192.0.2.1 controller\n")

        def seen():
            found = controller.topology()
            capacities = sorted(link["capacity_bps"] // 10**6 for link in found["links"])
            return capacities, sorted(ip for host in found["hosts"] for ip in host["ips"][:1])

        wanted = [10] * 2 + [60] * 6 + [100] * 4, [f"10.0.0.{n}" for n in (1, 2, 3, 4)]
        wait_until(lambda: seen() == wanted, "the capacities and the hosts", 30)
        flow = controller.request_flow("10.0.0.1", "10.0.0.2", "50M").expect(201)
        assert flow["route"]["hops"] == 2
        assert {link["isolation"] for link in controller.topology()["links"]} == {"queue"}

        network.terminate()
        assert network.wait(30) == 0
    links = run(*container, "ip", "-brief", "link").splitlines()
    assert [line.split()[0].split("@")[0] for line in links if "-eth" in line] == []


def test_an_ovsdb_address_that_is_not_ours_is_an_error():
    done = scenario("--controller", "127.0.0.1:6653", "--ovsdb", "192.0.2.9:6640")
    assert done.returncode == 1
    assert "OVSDB cannot listen at ptcp:6640:192.0.2.9" in done.stderr
