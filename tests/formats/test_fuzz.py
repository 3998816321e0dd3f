import pytest

from tests.formats import fuzz
from tests.long import long


@pytest.mark.parametrize("rounds", [60, long(150)])
@pytest.mark.parametrize("name", fuzz.FILES)
def test_a_damaged_file_is_read_or_clearly_refused(tmp_path, name, rounds):
    assert 0 < fuzz.run(name, rounds, tmp_path / "file") < rounds
