"""The stored history agrees with the stored flows after every commit, which is all that a kill
can leave, and with every answer that a client has got."""

import json

from controller.store.history import read_page

ENDS = ("flow.removed", "flow.expired")
SETTINGS = {"capacity": "setting.", "drain": "drain."}
"""Kinds of records, each with the family of the events that tell of them."""


def _asks(event):
    """Whether it tells of the very thing that a user asked for."""
    return "src" in event or "fields" in event or event["type"] == "flow.removed"


class Chronicle:
    """It reads the records by itself."""

    def __init__(self, world):
        self._world = world
        self._events = {}  # by id

    def check_commit(self, changes, flows):
        new = []
        for key, text in sorted(x for x in changes.items() if x[0].startswith("history/")):
            first, events = key.partition("/")[2], json.loads(text)
            assert json.loads(read_page(first, text).text) == events, "a start would misread it"
            for event_id, event in enumerate(events, int(first)):
                if event_id not in self._events:
                    assert event_id == len(self._events) + 1, f"the history skips to {event_id}"
                    new.append(event)
                elif event != self._events[event_id]:
                    assert event is None, f"{self._events[event_id]} has become {event}"
                    self._world.seen["event withdrawn"] += 1
                self._events[event_id] = event
        for family in filter(None, (SETTINGS.get(key.partition("/")[0]) for key in changes)):
            assert any(x["type"].startswith(family) for x in new), f"no event for {[*changes]}"
        self._check_flows({flow.id: flow for flow in flows})

    def _check_flows(self, stored):
        last = {}
        for event in (x for x in self._events.values() if x and "cause" in x):
            is_new = last.get(event["flow"]) is None
            assert is_new == ("src" in event), f"{event} follows {last.get(event['flow'])}"
            last[event["flow"]] = None if event["type"] in ENDS else event
        told = {
            key: (x["revision"], " waiting: " not in x["message"]) for key, x in last.items() if x
        }
        held = {key: (flow.revision, bool(flow.placement)) for key, flow in stored.items()}
        assert told == held, f"the history says {told}, and the store holds {held}"
        for flow in (x for x in stored.values() if x.placement and not x.placement.gateways):
            way = [flow.placement.src.dpid, *(link.dst.dpid for link in flow.placement.links)]
            said = last[flow.id]["message"].partition(" on ")[2].partition(":")[0]
            assert said.partition(" (")[0].count(" > ") == len(way) - 1, f"{said} is not {way}"

    def check_answer(self, actor, flow_id, is_acknowledged):
        """Each client is an actor of its own."""
        events = (x for x in self._events.values() if x and x.get("actor") == actor)
        asked = [x for x in events if x.get("flow") == flow_id and _asks(x)]
        assert len(asked) == is_acknowledged, f"of {flow_id} by {actor}, the history has {asked}"
        self._world.seen["acknowledged, and in the history"] += is_acknowledged
