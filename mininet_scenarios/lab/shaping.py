"""The tc commands that shape a port or make it lose everything, as lines for ``tc -batch``."""

from mininet_scenarios.lab.wiring import Port

_QUEUE_SECONDS = 0.05
_SHORTEST_QUEUE = 3 * 1514
_BURST_SECONDS = 0.03
"""A virtual machine stalls for this long. A shaper with less credit would fall behind its rate."""


def root(port: Port) -> list[str]:
    """An HTB with no class yet: it shapes nothing, but takes filters. It has Mininet's handle,
    which leaves 1: to the queues beneath it."""
    return [f"qdisc add dev {port.name} root handle 5: htb default 1"]


def shape(port: Port, rate: int) -> list[str]:
    burst = max(15_000, round(rate / 8 * _BURST_SECONDS))
    return [
        f"class replace dev {port.name} parent 5: classid 5:1 htb rate {rate}bit"
        f" burst {burst} cburst {burst} quantum 1514"
    ]


def shorten_queue(port: Port, rate: int, *, is_first: bool) -> list[str]:
    queue = min(max(_SHORTEST_QUEUE, round(rate / 8 * _QUEUE_SECONDS)), 10**7)
    # Setting up queues moves the fifo, so later on it goes by its handle alone.
    fifo = f"add dev {port.name} parent 5:1" if is_first else f"change dev {port.name}"
    return [f"qdisc {fifo} handle 2: bfifo limit {queue}"]


def silence(port: Port) -> list[str]:
    # A one-instruction BPF program, "return TC_ACT_SHOT": more kernels have it than tc's actions.
    return [f'filter add dev {port.name} prio 1 bpf bytecode "1,6 0 0 2" direct-action']


def unsilence(port: Port) -> list[str]:
    return [f"filter del dev {port.name} prio 1"]
