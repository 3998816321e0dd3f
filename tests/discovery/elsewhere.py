"""A controller in a network namespace of its own, which sees none of the switches' interfaces."""

from contextlib import contextmanager

from mininet_scenarios.lab.commands import run
from mininet_scenarios.lab.controller import RYU

NEAR, FAR, CABLE = "192.0.2.1", "192.0.2.2", "control0"
TOKEN = "a-token-for-the-controller-elsewhere"


@contextmanager
def controller_elsewhere(lab, command=RYU, **settings):
    """It is running, but the switches connect only once `connect` is called."""
    node = lab.net.addHost("ctl")
    inside = ["nsenter", f"--net=/proc/{node.pid}/ns/net"]
    run("ip", "link", "add", CABLE, "up", "type", "veth", "peer", "eth0", "netns", node.pid)
    try:
        run("ip", "addr", "add", f"{NEAR}/30", "dev", CABLE)
        lines = f"addr add {FAR}/30 dev eth0\nlink set eth0 up\nlink set lo up\n"
        run(*inside, "ip", "-batch", "-", stdin=lines)
        controller = lab.start_controller(
            [*inside, *command], ready=None, connect=False, token=TOKEN, **settings
        )
        controller.url = f"http://{FAR}:{controller.rest_port}"
        yield controller
    finally:
        run("ip", "link", "del", CABLE)


def connect(lab, controller):
    lab.connect(f"tcp:{FAR}:{controller.openflow_port}")
