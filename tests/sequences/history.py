"""Whether every answer was true: those about one id must fit some order of its operations.

An operation takes effect at one moment between its call and its answer. One that got no clear
answer may take effect at any later moment, or never. This shares nothing with the controller.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

IN_DOUBT = "in doubt"


class Record(NamedTuple):
    """A flow as its users know it. The lease ends between two times, as a request takes time."""

    fields: frozenset
    revision: int | None  # None if no answer has told it
    lease: tuple[float, float] = (math.inf, math.inf)


def fields_of(request):
    """``rearrange`` is not kept."""
    return frozenset(x for x in request if x[1] not in (None, ()) and x[0] != "rearrange")


def _changed(fields, change):
    new = dict(fields)
    if isinstance(change.rate, int):
        new |= {"min_rate": None, "max_rate": None}
    defaults = {"protect": False, "pinned": False, "priority": 0, "metric": "hops"}
    defaults |= {"disjoint": "links"}
    if change.model_fields_set & {"end_at", "duration_s"}:
        new |= {"end_at": None, "duration_s": None}
    if "protect" in change.model_fields_set and not change.protect:
        new["disjoint"] = "links"
    for name in change.model_fields_set:
        value = getattr(change, name)
        new[name] = defaults.get(name) if value is None else value
    return fields_of(new.items())


@dataclass(eq=False)
class Entry:
    kind: str  # post, patch, delete, or look: what the controller or the store holds
    body: object
    if_match: int | None
    called: int
    called_at: float
    answered: float = math.inf
    answered_at: float = math.inf
    verdict: str = IN_DOUBT  # or created, repeated, done, or a problem's code
    flow: object = None
    is_punctual: bool = False  # a look at a time when a lease that is over must have ended

    def _lease(self, fields):
        """Ends are kept to the millisecond."""
        fields = dict(fields)
        if not (duration := fields.get("duration_s")):
            return (fields.get("end_at", math.inf),) * 2
        starts = [self.called_at, self.answered_at, fields.get("start_at", self.called_at)]
        if self.kind == "post" and "start_at" in fields:
            starts = [fields["start_at"]]
        return min(starts) + duration - 0.001, max(starts) + duration + 0.001

    def outcomes(self, record):
        """What can become of the record if this takes effect now. None is no flow."""
        before = [record]
        if record and record.lease[0] <= self.answered_at:
            before.append(None)
        if record and self.is_punctual and record.lease[1] <= self.called_at:
            before = [None]
        return [after for each in before for after in getattr(self, f"_{self.kind}")(each)]

    def _shows(self, record):
        return (
            record
            and fields_of(self.flow.request) == record.fields
            and record.revision in (None, self.flow.revision)
        )

    def _look(self, record):
        if self.flow is None:
            return [None] * (record is None)
        return [record._replace(revision=self.flow.revision)] if self._shows(record) else []

    def _post(self, record):
        fields = fields_of(self.body)
        new = Record(fields, self.flow and self.flow.revision, self._lease(fields))
        match self.verdict:
            case "created":
                return [new] * (record is None and bool(self._shows(new)))
            case "repeated":
                return [record] * bool(self._shows(record) and record.fields == fields)
            case "id_in_use":
                return [record] * bool(record and record.fields != fields)
            case "in doubt":
                return [record] if record else [None, new]
        return [record]

    def _patch(self, record):
        if self.verdict not in ("done", IN_DOUBT):
            return self._refused(record)
        after = [record] * (self.verdict == IN_DOUBT)
        if self._may_go_ahead(record):
            fields, lease = _changed(record.fields, self.body), record.lease
            if self.body.model_fields_set & {"end_at", "duration_s"}:
                lease = self._lease(fields)
            elif "start_at" in self.body.model_fields_set:  # its end moves, unless it has started
                lease = min(*lease, *self._lease(fields)), max(*lease, *self._lease(fields))
            new = Record(fields, self.flow and self.flow.revision, lease)
            if self.flow is None or (self._shows(new) and new.revision != record.revision):
                after.append(new)
        return after

    def _delete(self, record):
        if self.verdict not in ("done", IN_DOUBT):
            return self._refused(record)
        return [record] * (self.verdict == IN_DOUBT) + [None] * self._may_go_ahead(record)

    def _may_go_ahead(self, record):
        return bool(record) and (not self.if_match or record.revision in (None, self.if_match))

    def _refused(self, record):
        if self.verdict == "unknown_flow":
            may_be_another = self.kind == "patch" and self.body.diverse_from
            return [record] * bool(record is None or may_be_another)
        if self.verdict == "revision_mismatch":
            return [record] * bool(record and self.if_match not in (None, record.revision))
        return [record]


class History:
    def __init__(self, world):
        self._world = world
        self._order = itertools.count()
        self._entries = defaultdict(list)
        self.failed_writes = set()  # ids whose undo may be missing from the store for a while
        self.records = defaultdict(lambda: {None})  # what each id may be, as of the last check

    def call(self, flow_id, kind, body=None, if_match=None):
        entry = Entry(kind, body, if_match, next(self._order), self._world.time)
        self._entries[flow_id].append(entry)
        return entry

    def answer(self, entry, verdict, flow=None):
        entry.verdict, entry.flow = verdict, flow
        entry.answered, entry.answered_at = next(self._order), self._world.time

    def may_be_deleted(self, flow_id):
        """Whether a client has asked for that since the last check."""
        return any(entry.kind == "delete" for entry in self._entries.get(flow_id, ()))

    def look(self, flows, flow_ids=None, *, is_punctual=False):
        for flow_id in {*flows, *self.records, *self._entries} if flow_ids is None else flow_ids:
            entry = self.call(flow_id, "look")
            entry.is_punctual = is_punctual
            self.answer(entry, "done", flows.get(flow_id))

    def note_clock(self, step):
        """A lease may follow it. Call it when no operation is open."""

        def widened(record):
            earliest, latest = record.lease
            return record._replace(lease=(earliest + min(step, 0), latest + max(step, 0)))

        for flow_id, records in self.records.items():
            self.records[flow_id] = {record and widened(record) for record in records}

    def check(self):
        """Call it when no operation is open."""
        for flow_id, entries in self._entries.items():
            for entry in entries:
                entry.answered_at = min(entry.answered_at, self._world.time)
            starts = self.records[flow_id]
            self.records[flow_id] = ends = _endings(starts, entries)
            story = "\n".join(map(str, entries))
            assert ends, f"No order explains the answers about {flow_id}, from {starts}:\n{story}"
            pairs = itertools.combinations((x for x in entries if x.kind != "look"), 2)
            self._world.seen["operations overlapped on one id"] += any(
                b.called < a.answered < math.inf for a, b in pairs
            )
        self._entries.clear()
        self.failed_writes.clear()


def _endings(starts, entries):
    states = {(record, frozenset(entries)) for record in starts}
    for _ in entries:
        states = {
            (after, left - {entry})
            for record, left in states
            for entry in left
            if entry.called < min(other.answered for other in left)
            for after in entry.outcomes(record)
        }
    return {record for record, _ in states}
