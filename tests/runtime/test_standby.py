"""What a standby makes of the records that it is told of."""

import json
from types import SimpleNamespace

import eventlet
import pytest

from controller.engine.engine import Engine
from controller.model.events import Events
from controller.runtime.standby import FLOWS_AT_ONCE, Standby
from controller.settings import Settings
from controller.store import StoreError, records
from controller.store.contract import NewerRecordError
from tests.store.samples import RECORDS, SAMPLE, trunk

DAMAGED, NEWER = trunk(rate=-1), trunk(colour="red")


@pytest.fixture
def standby():
    return Standby(Engine(Settings(), Events(), 0.0))


def take_over(standby, stored):
    engine = standby.take_over(SimpleNamespace(load=lambda: stored))
    return engine, list(engine.reports.flows.values())


@pytest.mark.parametrize(
    ("bad", "kind", "words"),
    [
        ({"flow/trunk": DAMAGED}, StoreError, "'flow/trunk' is damaged"),
        ({"flow/trunk": NEWER}, NewerRecordError, "the field 'colour'"),
        ({"tunnel/1": "{}"}, NewerRecordError, "the kind of record 'tunnel'"),
        ({"flow/a": DAMAGED, "flow/b": NEWER}, NewerRecordError, "'flow/b' is from a newer"),
    ],
)
def test_a_record_that_cannot_be_read_is_named_and_stops_a_takeover(standby, bad, kind, words):
    assert standby.take(RECORDS) == []
    assert words in str(standby.take(bad)[-1])
    with pytest.raises(kind, match=words):
        take_over(standby, RECORDS | bad)


def test_a_bad_record_that_is_mended_or_removed_leaves_no_trace(standby):
    standby.take(RECORDS | {"flow/trunk": DAMAGED, "flow/new": NEWER, "tunnel/1": "{}"})
    assert take_over(standby, RECORDS)[1] == records.read_records(RECORDS).flows


@pytest.mark.parametrize("end", ["src", "dst"])
@pytest.mark.parametrize("mac", [None, ""])
def test_a_flow_whose_placement_lacks_a_host_is_left_to_be_judged(standby, end, mac):
    record = SAMPLE["flow/video/1"]
    placement = record["placement"] | {end: [1, 3, mac]}
    engine, [flow] = take_over(standby, {"flow/a": json.dumps(record | {"placement": placement})})
    assert flow.placement
    assert not engine.rule_stage.sync.shadows


def test_two_hosts_with_one_name_stop_a_takeover_although_each_record_is_sound(standby):
    names = {f"name/10.0.0.{n}": json.dumps({"name": "web"}) for n in (1, 2)}
    standby.take(names)
    with pytest.raises(StoreError, match="has the same name"):
        take_over(standby, names)


@pytest.mark.parametrize("order", [1, -1])
def test_flows_that_an_old_release_left_in_one_slot_are_separated_as_at_a_start(standby, order):
    stored = {f"flow/{n}": trunk(serial=n, slot=3) for n in range(3)}
    standby.take(dict(list(stored.items())[::order]))
    engine, flows = take_over(standby, stored)
    assert [flow.meter_index for flow in flows] == [3, 0, 1]
    assert engine.unsaved.flow_ids == {"1", "2"}
    assert engine.reports.router.ledger.by_meter_index == {flow.meter_index: flow for flow in flows}


def test_a_takeover_parses_only_the_flows_that_the_standby_has_not_seen(standby, monkeypatch):
    stored = {f"flow/{n}": trunk(serial=n, slot=n) for n in range(20)}
    standby.take(stored)
    parsed, parse = [], records.read_flow
    monkeypatch.setattr(
        records, "read_flow", lambda *given: parsed.append(given[0]) or parse(*given)
    )
    _, flows = take_over(standby, stored | {"flow/7": trunk(serial=7, slot=70)})
    assert (parsed, len(flows)) == (["7"], 20)


def test_many_records_are_taken_in_with_pauses(standby, monkeypatch):
    held = []
    monkeypatch.setattr(eventlet, "sleep", lambda _: held.append(len(standby._reader.flows)))
    standby.take({f"flow/{n}": trunk(serial=n, slot=n) for n in range(3 * FLOWS_AT_ONCE)})
    assert held == [n * FLOWS_AT_ONCE - 1 for n in (1, 2, 3)]
