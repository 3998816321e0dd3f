"""Reading VLANs from what an OVSDB server answers. ``tests/ethernet`` has a real one."""

from contextlib import nullcontext

import pytest

from controller.model.vlans import PortVlans
from controller.runtime import ovsdb
from controller.runtime.vlan_sources import read_vlans

NONE = ["set", []]


@pytest.fixture
def read(monkeypatch):
    def read(*, controller=("uuid", "c"), ofport=3, **columns):
        tables = {
            "Bridge": {"datapath_id": "1f", "controller": [*controller], "ports": ["uuid", "p"]},
            "Port": {"_uuid": ["uuid", "p"], "interfaces": ["uuid", "i"]},
            "Interface": {"_uuid": ["uuid", "i"], "name": "a-name-that-is-cut", "ofport": ofport},
        }
        tables["Port"] |= {"vlan_mode": NONE, "tag": NONE, "trunks": NONE} | columns
        monkeypatch.setattr(ovsdb, "_connect", nullcontext)
        monkeypatch.setattr(ovsdb, "_select", lambda _, wanted: [[tables[x]] for x in wanted])
        return read_vlans("a mock")

    return read


def test_a_port_is_found_by_its_number_or_until_it_has_one_by_its_name(read):
    access = PortVlans.of("access", 10)
    assert read() == {0x1F: {}}
    assert read(tag=10) == read(tag=10, vlan_mode="dot1q-tunnel") == {0x1F: {3: access}}
    assert read(tag=10, ofport=NONE) == {0x1F: {"a-name-that-is-": access}}


def test_a_bridge_without_a_controller_is_not_taken_for_a_switch_with_its_dpid(read):
    assert read(tag=10, controller=NONE) == {}


@pytest.mark.parametrize("damage", [{"tag": 4096}, {"tag": "10"}, {"trunks": ["set", [[1]]]}])
def test_a_damaged_answer_is_a_clear_error(read, damage):
    with pytest.raises(OSError, match="a mock: its answer is not OVSDB's"):
        read(**damage)
