"""Under the plugin, a file's names mean what they mean to ``fitroute plan``."""

import json
import re
import shlex
import sys

import pytest

from tests.mininet_plugin.sandbox import CHECKOUT
from tests.mininet_plugin.terminal import terminal

pytestmark = [pytest.mark.lab, pytest.mark.slow]

FILES = {
    "row.csv": "src,dst,bw,directed\n1,2,10M\n0,1,10M\n2,3,2M\n3,New York,10M\n0,2,1M\n"
    "1,New York,50k,yes\n",
    "demands.csv": "src,dst,rate,avoid\n2,3,5M,\n0,2,500k,0-2\nnew york,@0,100k,\n",
    "matrix.txt": "0 0 0 0\n0 0 0 0\n0 0 0 1k\n2k 0 0 0\n",
    "unknown.csv": "1,4,1M\n",
}


@pytest.fixture(scope="module")
def prompt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    with terminal(folder) as user:
        user.type(f". {shlex.quote(sys.prefix)}/bin/activate")
        user.type(f"export PYTHONPATH={shlex.quote(str(CHECKOUT))}")
        mn = 'sudo mn --custom "$(fitroute mininet-plugin)" --controller fitroute --topo row.csv'
        started = user.type(mn)
        assert "dashboard is at http://127.0.0.1:8080" in started
        assert "has not found" not in started
        yield user
        user.type("exit")
        assert user.leave() == ""


def as_json(printed):
    return json.loads(printed[printed.index("{") :])


@pytest.mark.long
def test_demands_take_the_file_s_links(prompt):
    shown = " ".join(prompt.type("flows add --dry-run --file demands.csv").split())
    assert re.search(r"2 3 5 Mbit/s refused", shown)
    assert "500 kbit/s 0 > 1 > 2 " in shown
    assert "100 kbit/s New York > 3 > 2 > 1 " in shown


@pytest.mark.long
def test_a_matrix_without_labels_has_the_ends_that_plan_gives_it(prompt):
    planned = as_json(prompt.type("fitroute plan matrix.txt --network row.csv --json"))
    shown = " ".join(prompt.type("flows add --dry-run --file matrix.txt").split())
    assert "2 of 2 demands accepted" in shown
    for demand, rate in zip(planned["demands"], (1, 2), strict=True):
        assert f"{rate} kbit/s {demand['src']} > " in shown
        assert f"{demand['src']} {demand['dst']} {rate} kbit/s" in shown


@pytest.mark.long
def test_the_prompt_takes_nodes_and_hosts(prompt):
    assert "0 to 3 at 2 Mbit/s: 0 > 1 > 2 > 3 (3 hops)" in prompt.type("route 0 3 2M")
    shown = " ".join(prompt.type("flow h0 h2 100k --via 1 --dry-run").split())
    assert re.search(r"Route 0 > 1 > 2 \(2 hops.* Via 1 ", shown)
    assert "0 is drained" in prompt.type("fitroute drain 0")
    prompt.type("fitroute undrain 0")


def test_a_one_way_link_stays_one_way(prompt):
    assert "1 > New York (1 hop)" in prompt.type("route 1 'New York' 1k")
    assert "New York > 3 > 2 > 1 (3 hops)" in prompt.type("route 'New York' 1 1k")
    assert "1 received" in prompt.type("h1 ping -c 1 -W 10 h4")


def test_a_number_that_is_no_node_s_name_is_no_dpid(prompt):
    assert "line 1: no node is named '4'" in prompt.type("flows add --file unknown.csv")


def test_the_controller_listens_on_loopback_only(prompt):
    listening = re.findall(r"(\S+):(8080|6653)\b", prompt.type("sh ss -Hltn"))
    assert sorted(listening) == [("127.0.0.1", "6653"), ("127.0.0.1", "8080")]
