"""Times as REST, the command line and files take them."""

import doctest
import time

import pytest
from pydantic import ValidationError

from controller.model import timeline
from controller.model.request import FlowRequest
from controller.runtime import clock
from topology import times
from topology.times import format_moment, parse_moment, parse_rfc3339

NOON = parse_rfc3339("2027-01-05T12:00:00+01:00")


@pytest.fixture
def in_berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize("module", [times, timeline])
def test_the_examples_run(module):
    failed, tried = doctest.testmod(module)
    assert tried
    assert not failed


@pytest.mark.usefixtures("in_berlin")
@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("22:00", "2027-01-05T21:00:00"),
        ("9:30", "2027-01-06T08:30:00"),
        ("12:00", "2027-01-06T11:00:00"),
        ("2027-07-05 22:00", "2027-07-05T20:00:00"),
        ("2027-01-05T22:00:30", "2027-01-05T21:00:30"),
        ("2027-01-05 22:00 -0500", "2027-01-06T03:00:00"),
        ("+2h", "2027-01-05T13:00:00"),
        ("+1d 30min", "2027-01-06T11:30:00"),
        ("now", "2027-01-05T11:00:00"),
    ],
)
def test_a_time_is_read_as_people_type_it(text, meant):
    assert format_moment(parse_moment(text, NOON)) == f"{meant}.000+00:00"


@pytest.mark.usefixtures("in_berlin")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "2027-10-31 02:30",
            r"comes twice .* 2027-10-31T02:30:00\+02:00 or 2027-10-31T02:30:00\+01",
        ),
        ("2027-03-28 02:30", "does not exist here"),
        ("2027-02-30 10:00", "day is out of range"),
        ("25:00", "hour must be"),
        ("+2", "is not a time"),
        ("+9999999999d", "between the years"),
        ("+inf", "between the years"),
        ("tomorrow", "write it like 22:00"),
        ("", "is not a time"),
    ],
)
def test_an_unclear_time_gets_its_cause(text, words):
    with pytest.raises(ValueError, match=words):
        parse_moment(text, NOON)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"start_at": "2027-01-05T22:00:00"}, "has no offset from UTC"),
        ({"start_at": "2027-01-05"}, "has no offset from UTC"),
        ({"start_at": 1799186400}, "as text in RFC 3339"),
        ({"start_at": "+2h"}, "not a time in RFC 3339"),
        ({"start_at": "2027-01-05T22:00:00+25:00"}, "is not a time"),
        ({"start_at": "0001-01-01T00:00:00+01:00"}, "between the years"),
        ({"start_at": "2027-01-05T22:00:00Z", "end_at": "2027-01-05T23:00:00+01:00"}, "later than"),
        ({"end_at": "2027-01-05T22:00:00Z", "duration_s": 5}, "not both"),
        ({"disjoint": "switches"}, "goes with protect"),
    ],
)
def test_rest_refuses_what_it_would_have_to_guess(fields, words):
    with pytest.raises(ValidationError, match=words):
        FlowRequest(src="s1", dst="s2", rate=1, **fields)


def test_a_plus_that_a_url_has_made_a_space_is_still_an_offset():
    assert parse_rfc3339("2027-01-05T12:00:00 01:00") == NOON


def test_the_offset_shows_how_far_the_system_clock_was_set(monkeypatch):
    before, real = clock.system_offset(), time.time
    monkeypatch.setattr(time, "time", lambda: real() - 3600)
    assert clock.system_offset() - before == pytest.approx(-3600, abs=0.01)
