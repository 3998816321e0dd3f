"""Setting queues up on the ports of this machine's Open vSwitch, and taking them away again."""

import re
import socket
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from controller.queues import layout, qos, switch
from controller.queues.layout import BEST_EFFORT, FIFOS, OURS, SPARE, place
from controller.queues.switch import Port
from controller.runtime import netlink
from controller.runtime.port_queues import (
    LONG_NETEM,
    SET_QUEUE_HANDLE,
    Trunk,
    read_queue,
    trunk_of,
)
from controller.runtime.shapers import ROOT, Node, Shapers

UNSHAPED = "it has no shaper"
RATES = 250_000, 10**10
"""Bit/s for a QoS that we make. Open vSwitch guarantees each queue a frame a second, which below
this is too much ahead of flows."""


class Outcome(NamedTuple):
    switch: str
    port: str
    rate_bps: int | None  # of its queues, or None if it has none
    reason: str | None  # why it has none


class UnknownName(LookupError):
    """No switch of this machine, and no port of one, has the name."""


class NoSwitch(OSError):
    """Open vSwitch's database cannot be read."""


class _State(NamedTuple):
    """A port's traffic control, as it was at one moment."""

    port: Port
    trunk: Trunk
    htb: Node | None  # our own, beneath the trunk
    fifo: Node | None  # the port's own, where ours is to go or in our spare class

    @classmethod
    def of(cls, port: Port, shapers: Shapers) -> "_State":
        trunk = trunk_of(shapers, index := port.device.ifindex)
        last = trunk.beneath
        if last and last.kind == "htb" and last.handle | OURS in shapers.classes(index, last):
            return cls(port, trunk, last, shapers.qdiscs(index).get(last.handle | SPARE))
        return cls(port, trunk, None, last if last and last.kind in FIFOS else None)

    @property
    def is_shaped_by_qos(self) -> bool:
        """Mininet replaces the qdisc of a QoS without a word to Open vSwitch."""
        root = self.trunk.qdiscs[0] if self.trunk.qdiscs else self.trunk.beneath
        return _has_htb_qos(self.port) and bool(root and root[:2] == ("htb", SET_QUEUE_HANDLE))


def set_up(names: Collection[str] = (), rate: int | None = None) -> list[Outcome]:
    """Give queues to these switches and ports, or to all. Those without a shaper get one at
    ``rate``, or at the speed of their network card. After an OSError nothing has changed."""
    with netlink.connect() as kernel:
        shapers = Shapers(kernel)
        states = [_State.of(port, shapers) for port in _chosen(names)]
        reasons = {x.port.device: _obstacle(x, shapers, rate) for x in states}
        wanted = [x for x in states if not reasons[x.port.device]]
        if userspace := [x.port for x in wanted if not x.port.device.is_kernel]:
            try:
                switch.widen_buffers(userspace[0].bridge, userspace[0].interface["ofport"])
            except OSError as error:
                reason = f"the send buffer of ovs-vswitchd cannot be enlarged: {error}"
                reasons |= {port.device: reason for port in userspace}
                wanted = [x for x in wanted if x.port.device.is_kernel]
        try:
            _nest(kernel, [x for x in wanted if x.trunk.rate and not x.is_shaped_by_qos])
            _give_qos([x for x in wanted if not x.trunk.rate or x.is_shaped_by_qos], rate)
        except BaseException:
            _remove(kernel, [x for x in wanted if not x.htb and not qos.has_our_queues(x.port.qos)])
            raise
        shapers = Shapers(kernel)
        return [_outcome(x.port, shapers, reasons[x.port.device]) for x in states]


def undo(names: Collection[str] = ()) -> list[Outcome]:
    """Put back what ``set_up`` found. Returns the ports that had our queues."""
    with netlink.connect() as kernel:
        shapers = Shapers(kernel)
        states = [_State.of(port, shapers) for port in _chosen(names)]
        ours = [x for x in states if x.htb or qos.has_our_queues(x.port.qos)]
        _remove(kernel, ours)
    return [Outcome(x.port.bridge, x.port.device.name, None, "undone") for x in ours]


def _chosen(names: Collection[str]) -> list[Port]:
    """Ports that share a QoS go together."""
    try:
        ports, sought = switch.ports(), set(names)
    except OSError as error:
        raise NoSwitch(error) from None
    known = {name for x in ports for name in (x.bridge, x.row["name"], x.device.name)}
    if (unknown := sought - known) and (unknown := unknown - {*switch.vsctl("list-br").split()}):
        raise UnknownName(min(unknown))
    named = {x.device for x in ports if sought & {x.bridge, x.row["name"], x.device.name}}
    shared = {_qos_id(x) for x in ports if x.device in named and _has_htb_qos(x)}
    return [x for x in ports if not names or x.device in named or _qos_id(x) in shared]


def _has_htb_qos(port: Port) -> bool:
    return port.qos is not None and port.qos["type"] == "linux-htb"


def _qos_id(port: Port) -> str | None:
    return port.qos["_uuid"] if port.qos else None


def _obstacle(state: _State, shapers: Shapers, rate: int | None) -> str | None:
    """Why the port must be left as it is."""
    port, (above, shaped, _, beneath), htb, fifo = state
    if not re.fullmatch(r"[^#\"'\\]+", port.device.name):
        return "tc cannot be given its name"
    if state.is_shaped_by_qos:
        assert port.qos
        queues = [(n, row) for n, row in port.qos["queues"].items() if not qos.is_ours(row)]
        if any(number or row["dscp"] != [] or qos.max_rate(row) for number, row in queues):
            return "its QoS has queues of its own"
        if not qos.max_rate(port.qos):
            return "its QoS has no max-rate"
        if qos.has_our_queues(port.qos):
            return None
        below = above[1] if len(above) > 1 else beneath
        return f"it has a qdisc of its own, {below.kind}" if below else None
    if beneath and not htb and not fifo:
        return f"it has a qdisc of its own, {beneath.kind}"
    if shaped:
        is_slower = shapers.egress(port.device.ifindex) < shaped
        return "netem sets its rate" if is_slower else None
    if root := above[0] if above else beneath:
        return f"it has a qdisc of its own, {root.kind}, but no shaper"
    if port.qos and port.qos["type"] not in ("", "linux-noop"):
        return f"its QoS, {port.qos['type']}, is not in force"
    return None if rate or _card_speed(port) else UNSHAPED


def _card_speed(port: Port) -> int:
    """The speed of a virtual port is made up."""
    is_card = Path("/sys/class/net", port.device.name, "device").exists()
    return int(port.interface["link_speed"] or 0) if is_card else 0


def _nest(kernel: socket.socket, states: Sequence[_State]) -> None:
    """Put our HTB beneath the ports' own shapers, or bring it in line with them."""
    lines, kept = [], []
    for port, trunk, htb, fifo in states:
        handle = htb.handle if htb else layout.free_handle(trunk, fifo)
        if not htb:
            lines += layout.qdisc(port.device, trunk.end, handle)
            kept += [(port.device, fifo._replace(parent=handle | SPARE))] if fifo else []
        lines += layout.classes(port.device, handle, trunk.rate)
        frames = layout.stated_frames(trunk, fifo)
        lines += layout.fifos_and_classifier(port.device, handle, trunk.rate, frames)
        for netem in (x for x in trunk.qdiscs if x.kind == "netem" and x.limit < LONG_NETEM):
            kept.append((port.device, layout.with_limit(netem, netem.limit + LONG_NETEM)))
    _tc(lines)
    for device, qdisc in kept:
        layout.put(kernel, device, qdisc)


def _give_qos(states: Sequence[_State], rate: int | None) -> None:
    if not states:
        return
    changes = {}  # once for each row, though several interfaces have it
    for state in states:
        if (port := state.port).qos and state.is_shaped_by_qos:
            changes[port.qos["_uuid"]] = qos.queues(port, rate)
        else:
            changes[port.row["_uuid"]] = qos.shaper(port, rate or _card_speed(port))
    switch.vsctl(*(word for words in changes.values() for word in words))
    lines, notes = [], []
    for row, ports in _by_qos(states):
        for port in ports:
            lines += layout.fifos_and_classifier(port.device, SET_QUEUE_HANDLE, qos.max_rate(row))
        notes += qos.note_classified(row, (port.device.ifindex for port in ports))
    _tc(lines)
    switch.vsctl(*notes)


def _by_qos(states: Iterable[_State]) -> list[tuple[switch.Row, list[Port]]]:
    """Each QoS of these ports that has our queues now, with its ports."""
    indexes = {state.port.device.ifindex for state in states}
    found: dict[str, tuple[switch.Row, list[Port]]] = {}
    for port in switch.ports():
        if port.qos and port.device.ifindex in indexes and qos.has_our_queues(port.qos):
            found.setdefault(port.qos["_uuid"], (port.qos, []))[1].append(port)
    return list(found.values())


def _remove(kernel: socket.socket, states: Sequence[_State]) -> None:
    """Take away as much of ours as is there. The states may be from before it was."""
    shapers, lines, back, words = Shapers(kernel), [], [], []
    for port, trunk, htb, fifo in states:
        there = shapers.qdiscs(port.device.ifindex).get(trunk.end)
        if trunk.qdiscs and there and there.kind == "htb":
            lines.append(f"qdisc del dev {port.device.name} parent {place(trunk.end)}")
            back += [(port.device, fifo._replace(parent=trunk.end))] if fifo else []
            for each in trunk.qdiscs:
                if each.kind == "netem":
                    limit = each.limit % LONG_NETEM if htb else each.limit
                    back.append((port.device, layout.with_limit(each, limit)))
            if not fifo and trunk.qdiscs[-1].kind == "tbf":  # which then makes its own fifo again
                back.append((port.device, trunk.qdiscs[-1]))
    if with_qos := _by_qos(states):
        lists = ("--", "--columns=_uuid", "list", "QoS", "--", "--columns=_uuid", "list", "Queue")
        existing = set(switch.vsctl("--bare", *lists).split())
        for row, ports in with_qos:
            words += qos.undo(row, ports, existing)
            for port in (x for x in ports if _State.of(x, shapers).is_shaped_by_qos):
                lines += _without_fifo_and_classifier(port, shapers)
    _tc(lines)
    for device, qdisc in back:
        layout.put(kernel, device, qdisc)
    switch.vsctl(*words)
    # Open vSwitch leaves its qdisc behind when a port's QoS becomes linux-noop again.
    shapers = Shapers(kernel)
    made = [port.device for row, ports in with_qos if qos.is_ours(row) for port in ports]
    roots = ((x.name, shapers.qdiscs(x.ifindex).get(ROOT)) for x in made)
    _tc(
        [f"qdisc del dev {x} root" for x, root in roots if root and root.handle == SET_QUEUE_HANDLE]
    )


def _without_fifo_and_classifier(port: Port, shapers: Shapers) -> list[str]:
    (name, index, *_), lines = port.device, []
    if any(each.info >> 16 == OURS for each in shapers.filters(index, SET_QUEUE_HANDLE)):
        lines.append(f"filter del dev {name} parent {place(SET_QUEUE_HANDLE)} prio {OURS}")
    if SET_QUEUE_HANDLE | BEST_EFFORT in shapers.qdiscs(index):
        lines.append(f"qdisc del dev {name} parent {place(SET_QUEUE_HANDLE | BEST_EFFORT)}")
    return lines


def _tc(lines: list[str]) -> None:
    try:
        if lines:
            switch.run("tc", "-batch", "-", stdin="\n".join(lines) + "\n")
    except OSError as error:
        if failed := re.fullmatch(r"(.*?) ?Command failed -:(\d+)", str(error)):
            line = lines[int(failed[2]) - 1].partition(" bytecode")[0]
            raise OSError(f"`tc {line}` failed: {failed[1]}") from None
        raise


def _outcome(port: Port, shapers: Shapers, reason: str | None) -> Outcome:
    """As a controller on this machine finds it."""
    _, queue = read_queue(shapers, port.device.ifindex, honours_set_queue=port.device.is_kernel)
    if queue:
        return Outcome(port.bridge, port.device.name, queue.rate, None)
    return Outcome(
        port.bridge, port.device.name, None, reason or "other traffic gets ahead of flows"
    )
