"""The mistakes that judge the model test. ``python -m tests.sequences.mistakes`` plays them."""

import inspect

import pytest

from tests.sequences.mistakes.judging import MISTAKES, remembered


@pytest.mark.parametrize("mistake", MISTAKES, ids=lambda mistake: mistake.what)
def test_each_mistake_can_still_be_planted(mistake):
    """Its function still exists, is called by that name, and takes the same arguments."""
    parameters = inspect.signature(mistake.real).parameters.values()
    keywords = {x.name: None for x in parameters if x.kind is x.KEYWORD_ONLY}
    arguments = [None] * (len(parameters) - len(keywords))
    inspect.signature(mistake.wrong).bind(mistake.real, *arguments, **keywords)
    places = mistake.places
    assert places
    with mistake.planted():
        assert all(getattr(*place) is not mistake.real for place in places)
    assert all(getattr(*place) is mistake.real for place in places)


def test_each_mistake_remembers_a_seed_that_has_caught_it():
    assert list(remembered()) == [mistake.what for mistake in MISTAKES]
