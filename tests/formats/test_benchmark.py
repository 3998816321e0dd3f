"""The readers' benchmark reads what it writes. Its figures are not judged here."""

import pytest

from benchmarks.readers import growth


@pytest.mark.parametrize("name", growth.FORMATS)
@pytest.mark.long
def test_each_format_is_measured(tmp_path, name):
    assert growth.measure(name, 64, tmp_path / "file", runs=1).peak > 100


def test_a_file_that_is_not_read_whole_stops_the_benchmark(tmp_path, monkeypatch):
    monkeypatch.setitem(growth.NETWORKS, "CSV", lambda _: b"a,b,1G")
    with pytest.raises(AssertionError, match="only 2 of 64"):
        growth.measure("CSV", 64, tmp_path / "file", runs=1)
