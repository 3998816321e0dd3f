"""Stores of format version 1 must load for ever. Never edit the sample: add another."""

import json
from contextlib import closing
from dataclasses import replace

import pytest
from pydantic import ValidationError

from controller.model.elements import OUTSIDE, End, Link, Port
from controller.model.flow import Placement
from controller.model.learned import Learned, Shortfall
from controller.model.request import FlowRequest
from controller.model.selector import Selector
from controller.store import StoreError, open_store
from controller.store.backup import export_records, import_records
from controller.store.link_records import link_record
from controller.store.records import (
    capacity_record,
    drain_record,
    flow_record,
    held_record,
    name_record,
    read_records,
    record_checker,
)
from tests.store.samples import RECORDS, SAMPLE, trunk

A, B = "00:00:00:00:00:01", "00:00:00:00:00:02"


def test_the_sample_means_what_it_meant():
    saved = read_records(RECORDS)
    assert saved.overrides == {Port(16, 2): 10**8}
    assert saved.drained == {10, Port(16, 7)}
    waiting, video, trunk = saved.flows
    assert (waiting.id, waiting.placement, waiting.meter_index) == ("3f9a01c2b7de", None, 5)
    assert waiting.selector == Selector(A, B, "fd00::1/128", "::/0", 47)
    assert (video.id, video.rate, video.expires_at) == ("video/1", 12_500_000, 1700003600.25)
    assert video.selector == Selector(A, B, "10.1.0.0/16", "10.2.0.0/16", 17, 0, 5004)
    assert video.placement == Placement(
        End(1, 3, A),
        End(16, 4, B),
        (Link(Port(1, 1), Port(16, 1)),),
        (Link(Port(1, 2), Port(10, 1)), Link(Port(10, 2), Port(16, 2))),
    )
    assert trunk.placement[:2] == (End(1), End(2**64 - 1))
    # A record leaves defaults out, so they are part of the format.
    request = trunk.request
    assert (request.priority, request.protect, request.metric) == (0, False, "hops")


def test_what_was_read_is_written_back_the_same():
    saved = read_records(RECORDS)
    written = [flow_record(flow.id, flow) for flow in saved.flows]
    written += [capacity_record(*each) for each in saved.overrides.items()]
    written += [drain_record(each, True) for each in saved.drained]
    again = {key: json.loads(text) for key, text in written}
    assert [again[f"flow/{flow.id}"].pop("revision") for flow in saved.flows] == [
        1700000000_000000,
        1700000000_250000,
        1700000001_000000,
    ]
    assert again == SAMPLE


def test_a_revision_is_kept():
    flow = read_records(RECORDS).flows[0]._replace(revision=2**53 + 1)
    assert read_records(dict([flow_record(flow.id, flow)])).flows == [flow]


def test_a_loaded_request_equals_the_one_that_was_made():
    for flow in read_records(RECORDS).flows:
        assert flow.request == FlowRequest(**SAMPLE[f"flow/{flow.id}"]["request"])


@pytest.mark.parametrize(
    "fields",
    [
        {"id": "batch"},
        {"src": "s" * 200},
        {"priority": 10**7},
        {"avoid": tuple(f"s{n}" for n in range(100))},
        {"max_latency_ms": 1e12},
        {"dst": "10.0.0.2"},
        {"min_rate": 5},
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_a_stored_flow_loads_though_the_api_would_refuse_it(fields):
    with pytest.raises(ValidationError):
        FlowRequest(**SAMPLE["flow/trunk"]["request"] | fields)
    [flow] = read_records({"flow/trunk": trunk(fields)}).flows
    assert dict(flow.request).items() >= fields.items()
    assert read_records(dict([flow_record(flow.id, flow)])).flows == [flow]


def test_a_record_edited_by_hand_may_spell_values_as_a_request_does():
    edits = {"rate": "AUTO", "min_rate": "1M", "max_rate": "2 Gbit/s", "match": {"proto": "UDP"}}
    [flow] = read_records({"flow/trunk": trunk(edits)}).flows
    request = flow.request
    assert (request.rate, request.min_rate, request.max_rate) == ("auto", 10**6, 2 * 10**9)
    assert flow.selector.proto == 17


@pytest.mark.parametrize("slot", [65_535, 65_536, 99_999])
def test_a_high_slot_loads(slot):
    records = {"flow/trunk": trunk(slot=slot)}
    assert read_records(records).flows[0].meter_index == slot


def test_flows_that_share_a_slot_all_load_and_the_oldest_keeps_it():
    twins = {"flow/late": trunk(serial=11), "flow/b": trunk(serial=8), "flow/a": trunk(serial=8)}
    records = RECORDS | twins
    saved = read_records(records)
    slots = {flow.id: flow.meter_index for flow in saved.flows}
    assert slots == {"3f9a01c2b7de": 5, "video/1": 0, "a": 1, "b": 2, "trunk": 3, "late": 4}
    assert saved.mended == {"b", "trunk", "late"}
    assert read_records(dict(reversed(records.items()))) == saved

    records |= dict(flow_record(x.id, x) for x in saved.flows if x.id in saved.mended)
    assert read_records(records) == replace(saved, mended=set())


@pytest.mark.parametrize(
    ("key", "text", "unknown"),
    [
        ("tunnel/1", "{}", "the kind of record 'tunnel'"),
        ("flow/x", trunk(colour="red"), "the field 'colour'"),
        ("flow/x", trunk({"colour": "red"}, rate=None), "the field 'request.colour'"),
        ("flow/x", trunk({"match": {"colour": 1}}), "the field 'request.match.colour'"),
        ("flow/x", trunk({"metric": "colour"}), "the value 'colour' of request.metric"),
        ("flow/x", trunk(placement={"colour": 1}), "the field 'placement.colour'"),
        ("capacity/0000000000000001/2", '{"capacity": 1, "colour": 1}', "the field 'colour'"),
        ("drain/0000000000000001", '{"colour": 1}', "the field 'colour'"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_is_unknown_asks_for_an_upgrade_even_beside_damage(key, text, unknown):
    with pytest.raises(StoreError, match=f"'{key}' is from a newer .*{unknown}. Upgrade") as raised:
        read_records({"capacity/0": "{"} | RECORDS | {key: text})
    assert "damaged" not in str(raised.value)


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("flow/trunk", RECORDS["flow/trunk"][:-20]),
        ("flow/trunk", "{}"),
        ("flow/trunk", json.dumps(SAMPLE["flow/trunk"] | {"rate": 0})),
        ("flow/trunk", trunk(revision=-1)),
        ("flow/trunk", trunk(created_at=1e308)),
        ("flow/trunk", trunk({"priority": "high"})),
        ("flow/trunk", trunk({"rate": "fast"})),
        ("flow/trunk", trunk({"match": {"proto": "udp", "dst_port": 2**16}})),
        ("flow/trunk", trunk({"match": {"src_prefix": "10.0.0.0/33"}})),
        ("flow/trunk", trunk({"match": {"src_prefix": "10.0.0.0/8", "dst_prefix": "::/0"}})),
        ("capacity/0000000000000010", '{"capacity": 1}'),
        ("capacity/0000000000000010/2", '{"capacity": -1}'),
        ("drain/s1", "{}"),
        ("vlans/s1/2", '{"mode": "access", "native": 10, "vlans": "10"}'),
        ("vlans/0000000000000001/2", '{"mode": "access", "native": 10, "vlans": "10,20"}'),
        ("vlans/0000000000000001/2", '{"mode": "trunk", "native": 0, "vlans": ""}'),
        ("name/s1", '{"name": "h1"}'),
        ("name/FD00::1", '{"name": "h1"}'),
        ("name/10.0.0.1", '{"name": ""}'),
    ],
    ids=lambda value: value[-24:],
)
def test_a_damaged_record_is_named(key, text):
    with pytest.raises(StoreError, match=f"The record '{key}' is damaged"):
        read_records(RECORDS | {key: text})


def test_two_hosts_with_one_name_are_refused_by_an_import_as_by_a_start():
    records = dict(name_record(address, "h1") for address in ("10.0.0.1", "10.0.0.2"))
    with pytest.raises(StoreError, match=r"10\.0\.0\.1 has the same name"):
        read_records(records)
    check, (first, second) = record_checker(), records.items()
    check(*first)
    with pytest.raises(ValueError, match="the same name"):
        check(*second)


def test_what_is_held_is_read_back_with_its_links_and_rates():
    _, video, _ = read_records(RECORDS).flows
    directions = video.reservation._replace(reverse_rate=7).directions
    key, text = held_record(video.meter_index, directions)
    record_checker()(key, text)
    [(slot, read)] = read_records({key: text}).held.items()
    assert slot == video.meter_index
    assert [x._replace(selector=None) for x in read] == [
        x._replace(selector=None) for x in directions
    ]
    assert held_record(video.meter_index, []) == (key, None)
    for bad in ("held/x", "held/-1", "held/01", f"held/{2**20}"):
        with pytest.raises(StoreError, match="damaged"):
            read_records({bad: text})


def test_what_is_held_survives_export_and_import(tmp_path):
    _, video, _ = read_records(RECORDS).flows
    records = dict([held_record(video.meter_index, video.reservation.directions)])
    old, new, backup = (str(tmp_path / name) for name in ("old.db", "new.db", "backup.json"))
    with closing(open_store(old)) as store:
        store.commit(records)
    export_records(old, backup)
    import_records(new, backup, check=record_checker())
    with closing(open_store(new)) as store:
        assert store.load() == records


def test_what_was_learned_of_a_link_and_an_override_of_one_direction_read_back_the_same():
    link, macs = Link(Port(1, 2), Port(2**64 - 1, 3)), (A, B)
    for learned in (Learned(macs, 0), Learned(macs, 10**7, Shortfall(10**7, 6), 1700000000.5)):
        assert read_records(dict([link_record(link, learned)])).links == {link: learned}
    records = dict(capacity_record(link.src, 5, each) for each in ("in", "out", None))
    keys = Link(OUTSIDE, link.src), Link(link.src, OUTSIDE), link.src
    assert read_records(records).overrides == dict.fromkeys(keys, 5)


@pytest.mark.parametrize(
    ("key", "fields"),
    [
        ("link/1/2/3", {}),
        ("link/1/2/3/4", {"measured": -1}),
        ("link/1/2/3/4", {"shortfall": {"capacity": 5, "carries": 5}}),
    ],
)
def test_a_damaged_link_record_is_named(key, fields):
    with pytest.raises(StoreError, match=f"'{key}' is damaged"):
        read_records({key: json.dumps({"macs": [A, B], **fields})})
