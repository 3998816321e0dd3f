"""Maintenance windows and flows' planned moves, in a store and in a backup."""

import json
from contextlib import closing

import pytest

from controller.model.elements import Port
from controller.model.maintenance import Maintenance
from controller.model.timeline import NEVER, Window
from controller.store import StoreError, open_store
from controller.store.backup import export_records, import_records
from controller.store.records import flow_record, read_records, record_checker
from controller.store.window_records import window_record
from tests.store.samples import RECORDS

WINDOW = Maintenance(frozenset({2**64 - 1, Port(1, 2)}), "s1:2, né", 1.8e9 + 0.001, NEVER, True)
KEY, TEXT = window_record(WINDOW.id, WINDOW)
FLOW = read_records(RECORDS).flows[1].without(Window(1700001000, 1700002000))


def test_they_come_back_from_a_backup_as_they_were(tmp_path):
    records = dict([(KEY, TEXT), flow_record(FLOW.id, FLOW)])
    old, new, backup = (str(tmp_path / name) for name in ("old.db", "new.db", "backup.json"))
    with closing(open_store(old)) as store:
        store.commit(records)
    export_records(old, backup)
    import_records(new, backup, check=record_checker())
    with closing(open_store(new)) as store:
        saved = read_records(store.load())
    assert (saved.windows, saved.flows) == ([WINDOW], [FLOW])
    assert len(FLOW.moves) == 1


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"start_at": 1.9e9}, "its key must end in"),
        ({"end_at": 5}, "end after it starts"),
        ({"switches": [], "ports": []}, "must name a switch or a port"),
        ({"ports": [[1, 0]]}, "ports.0.1"),
    ],
)
def test_a_damaged_window_is_named(change, said):
    with pytest.raises(StoreError, match=f"{KEY}.*{said}"):
        read_records({KEY: json.dumps(json.loads(TEXT) | change)})


def test_moves_that_overlap_a_flows_placement_are_damage():
    with pytest.raises(StoreError, match="moves: they must follow"):
        read_records(dict([flow_record(FLOW.id, FLOW._replace(yields_at=1700002500))]))
