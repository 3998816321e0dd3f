"""Shaping all of the running lab's links anew, in each of the ways that users do."""

from controller.queues import setup
from mininet_scenarios.lab import shaping
from tests.queues.ports import shape_as_mininet, tc

DELAY = 0.005
NETEM = {
    "delay": {"delay": f"{DELAY}s"},
    "short netem": {"delay": f"{DELAY}s", "max_queue_size": 20},
}
WITH_QUEUES = ["queues", "delay", "qos"]


def shape(lab, how):
    """``how`` is one of those above, "hfsc", or "meters" for the lab's shaper without queues."""
    setup.undo()
    rates = {x: rate for x, rate in lab.wiring.capacities.items() if x.node not in lab.hosts}
    lab.vsctl(*(word for x in rates for word in ("--", "set", "QoS", x.name, "type=linux-noop")))
    words = []
    for port, rate in rates.items():
        tc(port.name, "qdisc del dev DEV root")
        if how == "qos":
            words += ["--", "set", "QoS", port.name, "type=linux-htb"]
            words += [f"other_config:max-rate={rate}"]
        elif how in ("queues", "meters") or lab.wiring.links[port].dst.node in lab.hosts:
            tc(port.name, *shaping.root(port), *shaping.shape(port, rate))
            tc(port.name, *shaping.shorten_queue(port, rate, is_first=True))
        else:
            shape_as_mininet(port.name, rate / 1e6, NETEM.get(how), use_hfsc=how == "hfsc")
    lab.vsctl(*words or ["init"])
    if how != "meters":
        setup.set_up()
