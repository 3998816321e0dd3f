"""Times and bookings on the page, in cases that are slow or impossible to bring about for real."""

import re
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from tests.api.dashboard.dashboard import ZONE
from tests.api.dashboard.replay import topology_of
from topology.times import parse_span

HOUR = timedelta(hours=1)


def route(bps):
    return {
        "hops": 1,
        "switches": [f"{x:016x}" for x in (1, 2)],
        "links": [],
        "bottleneck_bps": bps,
    }


def booking(flow_id, start):
    flow = {"id": flow_id, "state": "scheduled", "src": "s1", "dst": "s2", "match": {}}
    flow |= {"start_at": start.isoformat(), "end_at": (start + HOUR).isoformat()}
    return flow | {"rate_bps": 10**6, "route": route(10**8)}


def event(number, kind, **about):
    time = "2026-01-01T00:00:00.000+00:00"
    return {"id": number, "time": time, "type": kind, "message": f"Event {number}.", **about}


@pytest.mark.long
def test_thousands_of_bookings_are_read_once_and_only_those_in_view_are_drawn(replay, dashboard):
    page, soon = dashboard.page, datetime.now(UTC) + HOUR
    replay.answers["/v1/topology"] = topology_of([(1, 2)]) | {"host_names": {"10.0.0.7": "vault"}}
    replay.flows = [booking(f"b{number}", soon + number * HOUR) for number in range(2001)]
    replay.flows[7]["src"] = "10.0.0.7"
    replay.flows[1500] |= {"state": "waiting", "route": None, "detail": "No path."}
    dashboard.open(replay.url)
    dashboard.tab("Flows").press("ArrowRight")
    expect(dashboard.totals).to_contain_text("2,000 flows scheduled1 booking no longer fits")
    expect(dashboard.bookings.first).to_contain_text("b1500")
    dashboard.field("Time slider").press("End")
    expect(dashboard.booking("b22")).to_be_in_viewport()

    page.locator("#timeline").press("End")
    expect(dashboard.booking("b2000").locator("rect")).to_be_in_viewport()
    assert dashboard.bookings.count() < 30
    page.keyboard.press("Enter")
    expect(dashboard.later).to_contain_text("in 83 d 9 h")

    def pages_read():
        return sum("limit=250" in url for url in dashboard.requests)

    replay.flows[5] = booking("b5", soon + 4000 * HOUR)
    replay.events = [event(1, "flow.changed", flow="b5"), event(2, "flow.removed", flow="b1999")]
    page.keyboard.press("Escape")
    page.locator("#timeline").evaluate("box => box.scrollTo(0, box.scrollHeight)")
    expect(dashboard.bookings.last).to_contain_text("b5")
    expect(dashboard.booking("b1999")).to_have_count(0)
    assert pages_read() == 9

    del replay.flows[10:]
    replay.events = [*replay.events, event(3, "missed")]
    expect(page.locator("#bookings-range")).to_have_text("10")
    dashboard.field("Find bookings").fill("Vault")
    expect(dashboard.bookings).to_have_text([re.compile("^b7 1M vault → s2")])

    page.set_viewport_size({"width": 360, "height": 700})
    dashboard.booking("b7").click()
    expect(dashboard.button("Back to now")).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("zone", ["Europe/Amsterdam"])
def test_local_times_go_out_exactly_and_doubtful_ones_are_not_guessed(replay, dashboard):
    def period(span):
        """A page has one period, and the first is six hours long."""
        start, end = (datetime.fromisoformat(span[x]) for x in ("start_at", "end_at"))
        if end - start < 24 * HOUR:
            return {"periods": [span | {"frontier": [route(10**7)]}], "next": None}
        middle = (start + 6 * HOUR).isoformat()
        return {"periods": [span | {"end_at": middle, "frontier": [route(10**8)]}], "next": middle}

    def asks(**wanted):
        def is_it(request):
            query = parse_qs(urlsplit(request.url).query)
            return "/v1/routes" in request.url and all(query.get(x) == [wanted[x]] for x in wanted)

        return dashboard.page.expect_request(is_it)

    replay.answers["/v1/topology"] = topology_of([(1, 2)])
    replay.answers["/v1/routes"] = {"route": route(10**8), "frontier": [route(10**8)]}
    replay.answers["/v1/availability"] = period
    dashboard.open(replay.url)
    dashboard.plan("s1", "s2", "1M")
    expect(dashboard.page.locator("#time-room")).to_contain_text("Room for 100 Mbit/s until")

    with asks(start_at="2090-07-01T20:00:00.000Z", duration_s="5400"):
        dashboard.set_times(**{"Or duration": "1h30m", "Start": "2090-07-01T22:00"})
    dashboard.set_times(End="2090-07-01T21:00")
    expect(dashboard.answer).to_have_text("End must be later than Start.")
    expect(dashboard.field("Or duration")).to_have_value("")

    dashboard.set_times(End="", Start="2090-03-26T02:30")
    expect(dashboard.answer).to_contain_text("Start does not exist here")
    dashboard.set_times(Start="2090-10-29T02:30")
    expect(dashboard.answer).to_contain_text("Start comes twice here")
    dashboard.button("Book flow").click()
    with asks(start_at="2090-10-29T01:30:00.000Z"):
        dashboard.answer.get_by_role("button", name="02:30 GMT+1").click()
    assert not any(url.endswith("/v1/flows") for url in dashboard.requests)

    good, bad = ["90", "1.5h", "2d 3h", "45 min", "1H30M10S"], ["1h30", "5ms", "-1h", "0", "soon"]
    script = "async (texts) => texts.map((await import('/static/time/moments.js')).parseSeconds)"
    assert dashboard.page.evaluate(script, good + bad) == [*map(parse_span, good), *[None] * 5]


@pytest.mark.long
def test_now_is_the_controllers_and_catches_up_with_the_time_shown(replay, dashboard):
    replay.clock_ahead = 48 * HOUR
    dashboard.open(replay.url)
    moment = datetime.now(UTC) + timedelta(hours=51, minutes=30)
    dashboard.field("Time shown").fill(f"{moment.astimezone(ZONE):%Y-%m-%dT%H:%M}")
    expect(dashboard.later).to_contain_text(re.compile(r"in \d h \d+ min"))
    replay.clock_ahead = 54 * HOUR
    replay.events = [event(1, "clock.set")]
    expect(dashboard.later).to_be_hidden()
