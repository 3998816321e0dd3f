import pytest

from tests.formats import fuzz


@pytest.mark.parametrize("name", fuzz.FILES)
def test_a_damaged_file_is_read_or_clearly_refused(tmp_path, name):
    rounds = 60 if name == "xlsx" else 150
    assert 0 < fuzz.run(name, rounds, tmp_path / "file") < rounds
