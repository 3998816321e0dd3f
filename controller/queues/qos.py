"""The two queues as rows of Open vSwitch's own linux-htb QoS, as words for ``ovs-vsctl``.

A row that we create names the one that it replaces, which stays in the database for an undo.
"""

import json
from collections.abc import Iterable

from controller.model.queues import FLOW_QUEUE
from controller.queues.layout import floor, flow_bytes
from controller.queues.switch import Port, Row
from controller.runtime.port_queues import CLASSIFIED, DEPTH

_REPLACES, _NOTHING = "fitroute-replaces", "nothing"


def is_ours(row: Row | None) -> bool:
    return row is not None and _REPLACES in row["external_ids"]


def has_our_queues(qos: Row | None) -> bool:
    return qos is not None and is_ours(qos["queues"].get(FLOW_QUEUE))


def max_rate(row: Row | None) -> int:
    text = row["other_config"].get("max-rate", "") if row else ""
    return int(text) if text.isdecimal() else 0


def shaper(port: Port, rate: int) -> list[str]:
    """Shape a port that has no QoS, or only linux-noop."""
    row = f"@qos{port.device.ifindex}"
    columns = ["type=linux-htb", f"other_config:max-rate={rate}", _replacing(port.qos)]
    create, column = _queues(port.device.ifindex, rate, None)
    return [
        *create,
        *("--", f"--id={row}", "create", "QoS", *columns, *column),
        *("--", "set", "Port", port.row["_uuid"], f"qos={row}"),
    ]


def queues(port: Port, new_rate: int | None) -> list[str]:
    """Add the queues to the port's QoS, or bring them in line with its rate. Only a QoS that we
    made takes a new rate."""
    assert port.qos
    rate, words = max_rate(port.qos), []
    if new_rate and is_ours(port.qos):
        rate = new_rate
        words = ["--", "set", "QoS", port.qos["_uuid"], f"other_config:max-rate={rate}"]
    if is_ours(default := port.qos["queues"].get(0)):
        least = f"other_config:min-rate={floor(rate)}"
        return [*words, "--", "set", "Queue", default["_uuid"], least]
    create, column = _queues(port.device.ifindex, rate, default)
    return [*words, *create, "--", "set", "QoS", port.qos["_uuid"], *column]


def _queues(name: int, rate: int, default: Row | None) -> tuple[list[str], list[str]]:
    flows, rest = f"@flows{name}", f"@rest{name}"
    first = ["other_config:priority=0", _replacing(None)]
    second = ["other_config:priority=1", f"other_config:min-rate={floor(rate)}"]
    create = [
        *("--", f"--id={flows}", "create", "Queue", *first),
        *("--", f"--id={rest}", "create", "Queue", *second, _replacing(default)),
    ]
    return create, [f"queues:{FLOW_QUEUE}={flows}", f"queues:0={rest}"]


def _replacing(row: Row | None) -> str:
    return f"external_ids:{_REPLACES}={row['_uuid'] if row else _NOTHING}"


def note_classified(qos: Row, indexes: Iterable[int]) -> list[str]:
    listed = json.dumps(" ".join(map(str, indexes)))
    row = qos["queues"][FLOW_QUEUE]["_uuid"]
    notes = [f"{CLASSIFIED}={listed}", f"{DEPTH}={flow_bytes(max_rate(qos))}"]
    return ["--", "set", "Queue", row, *(f"external_ids:{each}" for each in notes)]


def undo(qos: Row, ports: Iterable[Port], existing: set[str]) -> list[str]:
    """``ports`` are those that have this QoS, and ``existing`` the rows that can be put back."""
    words = []
    for number, queue in qos["queues"].items():
        if is_ours(queue):
            words += ["--", "remove", "QoS", qos["_uuid"], "queues", str(number)]
            if (old := queue["external_ids"][_REPLACES]) in existing:
                words += ["--", "set", "QoS", qos["_uuid"], f"queues:{number}={old}"]
            words += ["--", "destroy", "Queue", queue["_uuid"]]
    if is_ours(qos):
        old = qos["external_ids"][_REPLACES]
        for port in ports:
            words += [
                "--",
                "set",
                "Port",
                port.row["_uuid"],
                f"qos={old if old in existing else []}",
            ]
        words += ["--", "destroy", "QoS", qos["_uuid"]]
    return words
