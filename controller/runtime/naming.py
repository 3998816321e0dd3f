"""Naming hosts. A name is stored before it takes effect."""

from controller.engine.inbox import HostNamed
from controller.model.events import Notice
from controller.model.problems import Problem
from controller.runtime.leadership import Leadership
from controller.store.records import name_record


def name_host(leadership: Leadership, address: str, name: str, most: int) -> None:
    network = leadership.reports.network
    names = network.host_names
    with leadership.deciding():
        if (holder := names.addresses.get(name, address)) != address:
            detail = f"{name} is the name of {holder}. Take it away there, or choose another."
            raise Problem("name_in_use", detail)
        if name in network.named:
            raise Problem("name_in_use", f"{name} is the name of a switch. Choose another.")
        if address not in names.by_address and len(names.by_address) >= most:
            detail = f"{most:,} hosts have names. Take one away, or raise max_hosts."
            raise Problem("limit_reached", detail)
        _store(leadership, address, name)


def unname_host(leadership: Leadership, address: str) -> None:
    with leadership.deciding():
        _store(leadership, address, None)


def _store(leadership: Leadership, address: str, name: str | None) -> None:
    if leadership.reports.network.host_names.by_address.get(address) != name:
        words = f"is called {name}" if name else "has no name any more"
        notice = Notice("host.named", f"Host {address} {words}", {})
        leadership.commit(dict([name_record(address, name)]), notices=[notice])
        leadership.loop.put(HostNamed(address, name))
