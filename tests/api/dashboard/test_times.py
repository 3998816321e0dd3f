"""Bookings, the timeline and the time slider."""

import re
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from tests.api.dashboard.dashboard import TROUBLE, ZONE
from topology.times import parse_span

HOUR = timedelta(hours=1)


def whole_hour(ahead):
    return datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + ahead * HOUR


def window_of(flow):
    return tuple(datetime.fromisoformat(flow[name]) for name in ("start_at", "end_at"))


def set_clock(site, ahead):
    def set_it(served):
        served.threads.offset = ahead.total_seconds()

    site.do(set_it)


@pytest.mark.long
def test_a_booking_is_made_seen_on_the_timeline_and_cancelled(site, api, dashboard):
    page, start = dashboard.page, whole_hour(3)
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "80M", Name=TROUBLE, Protocol="udp")
    dashboard.set_times(Start=start, End=start + 2 * HOUR)
    dashboard.button("Book flow").click()
    expect(dashboard.answer).to_contain_text("Booked 80 Mbit/s")
    flow = api.flow(TROUBLE)
    assert (flow["state"], window_of(flow)) == ("scheduled", (start, start + 2 * HOUR))
    expect(dashboard.totals).to_contain_text("1 flow scheduled")

    # The page has gone to its start, where its bar begins, and lasts a twelfth of the day.
    row = dashboard.booking(TROUBLE)
    for part in (row, dashboard.later):
        expect(part).to_contain_text(f"{start.astimezone(ZONE):%H:%M}")
    bar, axis, cursor = page.evaluate("""() => ["[role=option] rect", "#time-chart", ".cursor"]
        .map((selector) => document.querySelector(selector).getBoundingClientRect().toJSON())""")
    assert (bar["x"], bar["width"]) == pytest.approx((cursor["x"], axis["width"] / 12), abs=2)

    link = dashboard.tip.locator("tr", has_text="> s3").locator("td").nth(2)
    dashboard.button("Switch s1").hover()
    expect(link).to_have_text("80M")
    dashboard.button("Back to now").click()
    dashboard.button("Switch s1").hover()
    expect(link).to_have_text("0")

    dashboard.tab("Flows").click()
    expect(dashboard.row(TROUBLE)).to_contain_text("scheduled")
    expect(dashboard.row(TROUBLE)).not_to_contain_text("not policed")
    dashboard.plan("", "", "80M")  # so that only the booking can put a route on the map
    dashboard.expect_marked("route")
    dashboard.tab("Bookings").click()
    row.click()
    dashboard.expect_marked("route", "h1", "s1 s3", "s2 s3", "h2")
    expect(page.locator("#route-note")).to_contain_text("This route applies")
    expect(dashboard.details).to_contain_text("h1 → h2 udp")
    dashboard.button("Cancel booking").dblclick(delay=50)
    expect(dashboard.dialog).to_contain_text("80 Mbit/s")
    assert len(site.flows()) == 1
    dashboard.confirm("Remove")
    expect(page.get_by_text("No bookings yet")).to_be_visible()


@pytest.mark.long
def test_the_answer_follows_a_booking_from_its_start_to_its_end(site, dashboard):
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "80M", Name="f")
    dashboard.set_times(Start=whole_hour(2), End=whole_hour(3))
    dashboard.button("Book flow").click()
    expect(dashboard.answer).to_contain_text("Booked 80 Mbit/s")
    set_clock(site, whole_hour(2) - datetime.now(UTC) + HOUR / 2)
    expect(dashboard.answer).to_contain_text("Reserved 80 Mbit/s")
    expect(dashboard.later).to_be_hidden()  # now is the controller's, and has caught up
    expect(dashboard.answer.locator(".problem")).to_have_count(0)
    set_clock(site, 4 * HOUR)
    expect(dashboard.answer).to_have_text(re.compile("^Flow f has ended, or was removed."))


@pytest.mark.long
def test_the_slider_shows_later_room_and_a_refusal_offers_the_earliest_start(site, api, dashboard):
    page, start = dashboard.page, whole_hour(2)
    free = start + 2 * HOUR + timedelta(milliseconds=1500)
    times = {"start_at": start.isoformat(), "end_at": free.isoformat()}
    api.request_flow("h3", "h4", "70M", id="big", **times).expect(201)
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "80M")
    expect(page.locator("#time-room")).to_contain_text("Room for 100 Mbit/s until")

    dashboard.field("Time slider").fill("10")  # quarters of an hour, so within the booking
    steps = "1 hop up to 10 Mbit/s; 2 hops up to 30 Mbit/s; 3 hops up to 60"
    expect(page.locator("#frontier")).to_have_accessible_name(re.compile(f"at .*: {steps}"))
    expect(page.locator("#time-words")).to_have_text(
        re.compile("60 Mbit/s until .* 1 booking then")
    )
    dashboard.field("Time slider").press("End")
    expect(dashboard.answer).to_contain_text("2 hops, room for 100 Mbit/s at")
    expect(dashboard.submit).to_be_disabled()  # that is no preview of the request
    page.keyboard.press("Escape")
    expect(dashboard.later).to_be_hidden()

    dashboard.set_times(Start=start, End=start + HOUR)
    dashboard.answer.get_by_role("button", name="Book from").filter(has_text=":01").click()
    expect(dashboard.answer).to_contain_text("2 hops, room for 100 Mbit/s")
    now, chart = (page.locator(x).bounding_box() for x in ("#time-now", "#time-chart"))
    assert now["x"] + now["width"] < chart["x"]  # milliseconds make the field want more room
    dashboard.submit.click()
    expect(dashboard.bookings).to_have_count(2)
    assert window_of(api.get("/v1/flows")["flows"][1]) == (free, free + HOUR)


@pytest.mark.long
def test_the_timeline_follows_bookings_that_start_give_way_and_no_longer_fit(site, api, dashboard):
    def book(flow_id, src, dst, start, **fields):
        fields |= {"id": flow_id, "start_at": start.isoformat()}
        api.request_flow(src, dst, "80M", **fields).expect(201)

    dashboard.open(site.url)
    dashboard.tab("Bookings").click()
    book("running", "h2", "h1", datetime.fromtimestamp(site.now + 3, UTC))
    expect(dashboard.feed).to_contain_text("Flow running has started")
    book("weak", "h1", "h2", whole_hour(2), duration_s=3600)
    book("strong", "h3", "h4", whole_hour(2), duration_s=3600, priority=1, reverse_rate="80M")
    expect(dashboard.booking("running")).to_have_accessible_name(re.compile("gives way .*active$"))
    dashboard.button("1 booking no longer fits").click()
    expect(dashboard.bookings).to_have_text([re.compile("^weak.*no longer fits")])
    expect(dashboard.totals).not_to_contain_text("waiting")
    dashboard.page.keyboard.press("ArrowDown")
    expect(dashboard.details).to_contain_text("has room for 80 Mbit/s")

    api.remove_flow("strong").expect(204)
    expect(dashboard.details).to_contain_text("s1 > s3 > s2")
    expect(dashboard.totals).not_to_contain_text("no longer")


@pytest.mark.long
def test_thousands_of_bookings_are_read_once_and_only_those_in_view_are_drawn(site, api, dashboard):
    def booking(number, src="s1", dst="s2"):
        times = {"start_at": (soon + number * HOUR).isoformat(), "duration_s": 3600}
        return {"id": f"b{number}", "src": src, "dst": dst, "rate": "1M", **times}

    def pages_read():
        return sum(url.endswith("limit=250") or "limit=250&" in url for url in dashboard.requests)

    page, soon = dashboard.page, datetime.now(UTC) + HOUR
    flows = [booking(n, "h1", "h2") if n == 7 else booking(n) for n in range(2001)]
    api.call("POST", "/v1/flows/batch", {"flows": flows}).expect(200)
    for _ in range(100):  # so that the recent events name no booking
        api.call("PUT", "/v1/hosts/10.0.0.1/name", {"name": "x"}).expect(200)
        api.call("PUT", "/v1/hosts/10.0.0.1/name", {"name": "vault"}).expect(200)
    dashboard.open(site.url)
    dashboard.tab("Flows").press("ArrowRight")
    expect(dashboard.totals).to_contain_text("2,001 flows scheduled")
    dashboard.field("Time slider").press("End")
    expect(dashboard.booking("b22")).to_be_in_viewport()

    page.locator("#timeline").press("End")
    expect(dashboard.booking("b2000").locator("rect")).to_be_in_viewport()
    dashboard.field("Span of time").select_option("1 week")
    expect(dashboard.booking("b2000").locator("rect")).to_be_in_viewport()
    assert dashboard.bookings.count() < 30
    page.locator("#timeline").press("Enter")
    expect(dashboard.later).to_contain_text("in 83 d 9 h")

    api.change_flow("b5", start_at=(soon + 4000 * HOUR).isoformat(), duration_s=60).expect(200)
    api.remove_flow("b1999").expect(204)
    page.keyboard.press("Escape")
    page.locator("#timeline").evaluate("box => box.scrollTo(0, box.scrollHeight)")
    expect(dashboard.bookings.last).to_contain_text("b5")
    expect(dashboard.booking("b1999")).to_have_count(0)
    assert pages_read() == 9
    site.do(lambda served: served.events.add(served.now, "missed", "Events were missed"))
    with page.expect_request("**/v1/flows?limit=250"):
        dashboard.field("Find bookings").fill("Vault")
    expect(dashboard.bookings).to_have_text([re.compile("^b7 1M vault → h2")])

    page.set_viewport_size({"width": 360, "height": 700})
    dashboard.booking("b7").click()
    expect(dashboard.button("Back to now")).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.long
@pytest.mark.parametrize("zone", ["Europe/Amsterdam"])
def test_local_times_go_out_exactly_and_doubtful_ones_are_not_guessed(site, dashboard):
    def in_pages(route):
        """A page has one period, and the first is six hours long."""
        span = {x: text for x, [text] in parse_qs(urlsplit(route.request.url).query).items()}
        start, end = (datetime.fromisoformat(span[x]) for x in ("start_at", "end_at"))
        middle = (start + 6 * HOUR).isoformat() if end - start > 24 * HOUR else None
        period = span | {"frontier": [{"bottleneck_bps": 10**8 if middle else 10**7}]}
        periods = [period | {"end_at": middle or span["end_at"]}]
        route.fulfill(json={"periods": periods, "next": middle})

    def previews(**wanted):
        def is_it(request):
            return request.method == "POST" and wanted.items() <= request.post_data_json.items()

        return dashboard.page.expect_request(is_it)

    dashboard.page.route("**/v1/availability*", in_pages)
    dashboard.open(site.url)
    dashboard.plan("s1", "s2", "1M")
    expect(dashboard.page.locator("#time-room")).to_contain_text("Room for 100 Mbit/s until")

    with previews(start_at="2090-07-01T20:00:00.000Z", duration_s=5400):
        dashboard.set_times(**{"Or duration": "1h30m", "Start": "2090-07-01T22:00"})
    dashboard.set_times(End="2090-07-01T21:00")
    expect(dashboard.answer).to_have_text("End must be later than Start.")
    expect(dashboard.page.locator("#when .duration")).to_have_value("")

    dashboard.set_times(End="", Start="2090-03-26T02:30")
    expect(dashboard.answer).to_contain_text("Start does not exist here")
    dashboard.set_times(Start="2090-10-29T02:30")
    expect(dashboard.answer).to_contain_text("Start comes twice here")
    dashboard.press_at_once(dashboard.submit)
    with previews(start_at="2090-10-29T01:30:00.000Z"):
        dashboard.answer.get_by_role("button", name="02:30 GMT+1").click()
    assert dashboard.changes == []

    good, bad = ["90", "1.5h", "2d 3h", "45 min", "1H30M10S"], ["1h30", "5ms", "-1h", "0", "soon"]
    script = "async (texts) => texts.map((await import('/static/time/moments.js')).parseSeconds)"
    assert dashboard.page.evaluate(script, good + bad) == [*map(parse_span, good), *[None] * 5]
