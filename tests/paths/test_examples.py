import doctest
from importlib import import_module
from pathlib import Path

import pytest


def test_the_examples_in_the_manual_are_right():
    manual = Path(__file__).parents[2] / "docs/reference/library.md"
    failed, attempted = doctest.testfile(str(manual), module_relative=False)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize(
    "name",
    ["", ".matrices", ".rates", ".network", ".paths.bottleneck", ".paths.source", ".paths.table"],
)
def test_the_examples_in_docstrings_are_right(name):
    failed, attempted = doctest.testmod(import_module(f"topology{name}"))
    assert (failed, attempted > 0) == (0, True)
