"""A pytest plugin. Tests marked `long` run only with --long."""

import pytest


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=[x for x in items if x.get_closest_marker("long")])
        items[:] = [x for x in items if not x.get_closest_marker("long")]


def long(*values, **options):
    """A case of `parametrize` that runs only with --long."""
    return pytest.param(*values, marks=pytest.mark.long, **options)


def a_third(cases):
    """Cases of `parametrize`, such as seeds, of which two in three run only with --long."""
    return [long(case) if number % 3 else case for number, case in enumerate(cases)]
