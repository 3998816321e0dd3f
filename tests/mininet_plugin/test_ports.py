"""What the plugin does for the switches' ports, from the start and as the network changes."""

import json
import re
import shlex
import sys
from contextlib import contextmanager

import pytest

from mininet_scenarios import Lab, wait_until
from tests.mininet_plugin.sandbox import CHECKOUT
from tests.mininet_plugin.terminal import terminal

pytestmark = [pytest.mark.lab, pytest.mark.slow]

[README_MN] = re.findall(r"^\$ (sudo mn .*)", (CHECKOUT / "README.md").read_text(), re.M)
MN = README_MN.partition(" --controller")[0]


@contextmanager
def shell(folder):
    with terminal(folder) as user:
        user.type(f". {shlex.quote(sys.prefix)}/bin/activate")
        user.type(f"export PYTHONPATH={shlex.quote(str(CHECKOUT))}")
        yield user


@pytest.fixture(scope="module")
def prompt(tmp_path_factory):
    with shell(tmp_path_factory.mktemp("ports")) as user:
        assert "dashboard is at" in user.type(README_MN)
        yield user
        user.type("exit")
        assert user.leave() == ""


def links(prompt):
    printed = prompt.type("fitroute topology --json")
    return json.loads(printed[printed.index("{") :])["links"]


def wait_for_links(prompt, expected):
    def is_so():
        return {(x["capacity_bps"], x["isolation"]) for x in links(prompt)} == expected

    wait_until(is_so, f"links of {expected}", 30)


def mbps(iperf):
    return float(re.search(r"Results: \['([\d.]+) Mbits/sec", iperf)[1])


@pytest.mark.long
def test_the_readmes_command_has_queues_also_on_a_link_that_is_shaped_again(prompt):
    wait_for_links(prompt, {(10**7, "queue")})
    prompt.type("py net.linksBetween(s1x1, s1x2)[0].intf1.config(bw=4)")
    wait_for_links(prompt, {(10**7, "queue"), (4 * 10**6, "queue")})


def test_dpctl_shows_the_rules(prompt):
    shown = prompt.type("dpctl dump-flows table=0")
    assert "meter:" in shown
    assert "decode error" not in shown


def test_a_host_that_is_added_later_has_tcp_and_mininets_iperf_ends(prompt):
    for line in (
        "py net.addLink(net.addHost('h9'), s1x1)",
        "py s1x1.attach('s1x1-eth6')",
        "py h9.setIP('10.0.0.99')",
        "py h1x1.intf().config(bw=10)",
    ):
        prompt.type(line)
    assert "parent 1:8" in prompt.type("sh tc qdisc show dev s1x1-eth6")
    wait_until(lambda: " 0% packet loss" in prompt.type("h9 ping -c1 -W1 h1x1"), "h9", 30)
    assert 1 < mbps(prompt.type("py net.iperf([h9, h1x1], seconds=1)")) < 11


@pytest.mark.long
@pytest.mark.parametrize(("option", "isolation"), [("", "queue"), (",queues=no", "meter")])
def test_a_remote_controller_gets_the_same_network_and_the_prompts_commands(
    tmp_path, option, isolation
):
    with shell(tmp_path) as user:
        remote = f"remote,port=6653,url=http://127.0.0.1:8099{option}"
        user.type(f"{MN} --controller {remote} --link tc,bw=10 --topo linear,2")
        assert "No fitroute answers at http://127.0.0.1:8099" in user.type("route h1 h2")
        serve = f"PYTHONPATH={shlex.quote(str(CHECKOUT))} {sys.prefix}/bin/fitroute serve"
        user.type(f"sh {serve} --wsapi-port 8099 > log 2>&1 &")
        wait_until(lambda: "s1 > s2" in user.type("route h1 h2 5M"), "a route", 90, 1)
        wait_for_links(user, {(10**7, isolation)})
        assert 1 < mbps(user.type("py net.iperf(seconds=1)")) < 11


@pytest.mark.long
def test_a_files_costs_reach_the_controller(tmp_path):
    (tmp_path / "costs.csv").write_text("src,dst,bw,cost\n1,2,10M,9\n1,3,10M,2\n3,2,10M,3\n")
    with shell(tmp_path) as user:
        user.type(f"{MN} --controller fitroute --topo costs.csv")
        assert sorted(x["cost"] for x in links(user)) == [2, 2, 3, 3, 9, 9]
    with Lab(tmp_path / "costs.csv") as lab:
        found = lab.start_controller().topology()["links"]
        assert sorted(x["cost"] for x in found) == [2, 2, 3, 3, 9, 9]


@pytest.mark.long
def test_a_files_risks_and_coordinates_reach_the_controller(tmp_path):
    nodes = 'node [ id 1 label "a" x 1.5 y 2 ] node [ id 2 label "b" x -3 y 4 ]'
    edge = 'edge [ source 1 target 2 capacity "10M" risks "duct river" ]'
    (tmp_path / "placed.gml").write_text(f"graph [ {nodes} {edge} ]")
    with shell(tmp_path) as user:
        user.type(f"{MN} --controller fitroute --topo placed.gml")
        assert [x["risks"] for x in links(user)] == [["duct", "river"]] * 2
        shown = "".join(user.type("fitroute topology --json").split())
        assert '"position":{"x":1.5,"y":2.0}' in shown
