"""The system's own Mininet and Python, with fitroute installed from its wheel somewhere else."""

import shlex

import pytest

from tests.app.test_wheel import PLAIN
from tests.mininet_plugin.terminal import SHELL, received_mbps, terminal

pytestmark = [pytest.mark.lab, pytest.mark.slow]

MN = 'sudo mn --custom "$(fitroute mininet-plugin)"'
SCRIPT = """
import os, runpy, signal, socket, sys
runpy.run_path(sys.argv[1])
from fitroute_mininet import Fitroute
from mininet.net import Mininet

taken = [socket.create_server(("", port)) for port in (6653, 8080)]
net = Mininet()
controller = net.addController("c0", Fitroute, token="s3cret")
switch = net.addSwitch("s1")
for name in ("left", "right"):
    net.addLink(net.addHost(name), switch)
net.start()
print("loss:", net.pingAll())
net["right"].setIP("10.0.0.77")
controller.fitroute("flows", "add", "left", "right", "1M", "--json")
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def user(tmp_path):
    if not (PLAIN / "fitroute").exists():
        pytest.skip("the wheel is not installed: run scripts/test")
    for name in ("topology.py", "controller.py"):  # as a Mininet user's folder may have
        (tmp_path / name).write_text("raise ImportError('the wrong module')")
    with terminal(tmp_path) as user:
        user.type(f"PATH={shlex.quote(str(PLAIN))}:$PATH")
        yield user


def test_mn_starts_the_controller_reserves_a_rate_and_leaves_nothing(user):
    assert "No module named 'numba'" in user.type("sudo python3 -c 'import numba'")
    started = user.type(f"{MN} --controller fitroute --link tc,bw=10 --topo linear,3")
    assert "dashboard is at http://127.0.0.1:8080" in started
    user.type("h2 iperf3 --server > /dev/null &")
    assert "0% dropped (6/6 received)" in user.type("pingall")
    assert "The widest carries 10 Mbit/s" in user.type("route h1 h3 11M")
    assert "No closing quotation" in user.type("flow h1 h2 5M --id 'unfinished")
    assert "s1 > s2 (1 hop" in user.type("flow h1 h2 5M")
    assert "h1 h2 5 Mbit/s" in " ".join(user.type("flows").split())
    assert 3 < received_mbps(user.type("h1 iperf3 --client h2 --time 2 --omit 1")) < 5.8
    user.type("exit")
    assert user.leave() == ""


@pytest.mark.long
def test_a_mistake_is_explained_and_leaves_nothing(user):
    for arguments, words in (
        ("--controller fitroute --topo file,nowhere.gml", "nowhere.gml: cannot be read"),
        ("--controller fitroute,hold_dwn=3", "Did you mean hold_down?"),
    ):
        said = user.type(f"{MN} {arguments}; echo status $?")
        assert words in said
        assert said.endswith("status 1\n")
        assert "Cleaning up" not in said  # which would kill the user's other controllers
    assert user.leave() == ""


@pytest.mark.long
def test_a_script_imports_the_controller_which_ends_however_the_script_does(user, tmp_path):
    (tmp_path / "experiment.py").write_text(SCRIPT)
    said = user.type('sudo python3 experiment.py "$(fitroute mininet-plugin)"')
    assert user.prompt == SHELL
    assert "loss: 0.0" in said
    assert '"dst": "10.0.0.77"' in said
    user.type("timeout 20 sh -c \"while pgrep -f 'controller[.]cli'; do sleep 0.1; done\"")
    assert user.type("echo $?") == "0\n"
