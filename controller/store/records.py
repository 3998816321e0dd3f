"""What is stored, as JSON records by key. Only ever add to it: ``versions`` notices what is new.

Each kind of record has a function that writes one, as a key and a text (None deletes it), and one
that reads it, from the rest of its key and its text, or raises ValueError.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter

from pydantic import (
    ValidationError,
)

from controller.model.elements import Link, Port
from controller.model.flow import Direction, Flow
from controller.model.host_names import HostNames
from controller.model.learned import Learned
from controller.model.maintenance import Maintenance
from controller.model.meter_indexes import INDEXES
from controller.model.overrides import Overridden
from controller.model.projects import Project
from controller.model.vlans import PortVlans
from controller.store.contract import NewerRecordError, StoreError
from controller.store.flow_records import flow_record, held_record, read_flow, read_held
from controller.store.history import Page, read_page
from controller.store.link_records import read_link
from controller.store.project_records import read_project
from controller.store.setting_records import (
    capacity_record,
    drain_record,
    name_record,
    read_capacity,
    read_drain,
    read_name,
)
from controller.store.vlan_records import read_vlans
from controller.store.window_records import read_window

__all__ = [
    "Reader",
    "Saved",
    "capacity_record",
    "drain_record",
    "flow_record",
    "held_record",
    "name_record",
    "read_records",
    "record_checker",
]


@dataclass
class Saved:
    flows: list[Flow] = field(default_factory=list)  # oldest first
    overrides: dict[Overridden, int] = field(default_factory=dict)
    drained: set[int | Port] = field(default_factory=set)
    windows: list[Maintenance] = field(default_factory=list)
    mended: set[str] = field(default_factory=set)  # flows given a new slot: store them again
    host_names: HostNames = field(default_factory=HostNames)
    held: dict[int, list[Direction]] = field(default_factory=dict)  # by slot
    links: dict[Link, Learned] = field(default_factory=dict)
    vlans: dict[Port, PortVlans] = field(default_factory=dict)
    projects: dict[str, Project] = field(default_factory=dict)
    history: dict[int, Page] = field(default_factory=dict)  # by the id of its first event


class Reader:
    """Reads records as they change, so that each flow and event is parsed only once."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        self.flows: dict[str, Flow] = {}
        self._pages: dict[str, Page] = {}
        self._others: set[str] = set()  # the keys of all but readable flows and pages

    def put(self, key: str, text: str | None) -> None:
        """Raises StoreError if the record cannot be read. So does ``saved``, while it is there."""
        self.texts.pop(key, None)
        self._others.discard(key)
        self._pages.pop(key, None)
        if key.startswith("flow/"):
            self.flows.pop(key.removeprefix("flow/"), None)
        if text is None:
            return
        self.texts[key] = text
        self._others.add(key)
        read = _read({key: text})
        for page in read.history.values():
            self._pages[key] = page
            self._others.discard(key)
        for flow in read.flows:
            self.flows[flow.id] = flow
            self._others.discard(key)

    def saved(self) -> Saved:
        saved = _read({key: self.texts[key] for key in self._others})
        saved.history = {page.first: page for page in self._pages.values()}
        return _in_order(saved, self.flows.values())


def read_records(records: Mapping[str, str]) -> Saved:
    """Raises NewerRecordError if any record needs a later fitroute, else StoreError for damage."""
    return _in_order(_read(records))


def _read(records: Mapping[str, str]) -> Saved:
    saved, damaged = Saved(), []
    for key, text in sorted(records.items()):
        try:
            _read_into(saved, key, text)
        except ValueError as error:
            # Read on: a later record may show that an upgrade is needed, and not a backup.
            damaged.append(f"The record {key!r} is damaged: {error}. Restore a backup.")
    if damaged:
        raise StoreError(damaged[0])
    return saved


def _in_order(saved: Saved, more: Iterable[Flow] = ()) -> Saved:
    saved.flows = sorted([*saved.flows, *more], key=attrgetter("serial", "id"))
    _separate_slots(saved)
    return saved


def record_checker() -> Callable[[str, str], None]:
    """A function that takes a key and a record. It raises NewerRecordError, or ValueError with the
    cause, unless the record can be read beside those that it was given before."""
    return partial(_read_into, Saved())


def _read_into(saved: Saved, key: str, text: str) -> None:
    kind, _, name = key.partition("/")
    try:
        if kind == "flow":
            saved.flows.append(read_flow(name, text))
        elif kind == "held":
            saved.held.update([read_held(name, text)])
        elif kind == "capacity":
            saved.overrides.update([read_capacity(name, text)])
        elif kind == "history":
            page = read_page(name, text)
            saved.history[page.first] = page
        elif kind == "link":
            saved.links.update([read_link(name, text)])
        elif kind == "project":
            saved.projects[name] = read_project(name, text)
        elif kind == "vlans":
            saved.vlans.update([read_vlans(name, text)])
        elif kind == "drain":
            saved.drained.add(read_drain(name, text))
        elif kind == "window":
            saved.windows.append(read_window(name, text))
        elif kind == "name":
            read_name(saved.host_names, name, text)
        else:
            raise NewerRecordError(key, f"the kind of record {kind!r}")
    except ValidationError as error:
        raise _explained(key, error) from None


def _explained(key: str, error: ValidationError) -> NewerRecordError | ValueError:
    """An unknown field, or an unknown choice in a known one, is newer. The rest is damage."""
    faults = [(".".join(map(str, fault["loc"])), fault) for fault in error.errors()]
    for place, fault in faults:
        if fault["type"] == "extra_forbidden":
            return NewerRecordError(key, f"the field {place[:80]!r}")
    place, fault = faults[0]
    if all(x["type"] == "literal_error" and isinstance(x["input"], str) for _, x in faults):
        return NewerRecordError(key, f"the value {fault['input'][:80]!r} of {place}")
    return ValueError(f"{place}: {fault['msg']}".removeprefix(": ")[:200])


def _separate_slots(saved: Saved) -> None:
    """0.1.0 could store two flows in one meter slot. The oldest keeps it, and each other one
    gets the lowest that is free."""
    stored = {flow.meter_index for flow in saved.flows}
    free = (slot for slot in range(INDEXES) if slot not in stored)
    taken: set[int] = set()
    for index, flow in enumerate(saved.flows):
        if flow.meter_index in taken and flow.has_started:
            if (slot := next(free, None)) is None:
                raise StoreError(f"The store has more than {INDEXES:,} flows. Restore a backup.")
            saved.flows[index] = flow._replace(meter_index=slot)
            saved.mended.add(flow.id)
        taken.add(flow.meter_index)
