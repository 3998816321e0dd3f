"""Previewing, booking and cancelling a maintenance window."""

from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

HOUR = timedelta(hours=1)


@pytest.mark.long
def test_a_window_is_previewed_put_off_booked_seen_and_cancelled(site, api, dashboard):
    answer, book = dashboard.page.locator("#drain-answer"), dashboard.button("Book window")
    start = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + 2 * HOUR
    free = start + 3 * HOUR
    api.request_flow("h1", "h2", "80M", id="big", end_at=free.isoformat()).expect(201)
    api.request_flow("h2", "h1", "20M", id="small").expect(201)
    dashboard.open(site.url)
    dashboard.tab("Maintenance").click()
    dashboard.button("Switch s3").click()
    dashboard.set_times(**{"Start": start, "Or duration": "1h"})
    expect(answer).to_contain_text("These would move: small.These would have to wait: big.")
    dashboard.expect_marked("limit", "s1 s3", "s2 s3")

    dashboard.button("Find a time").click()
    expect(answer).not_to_contain_text("big")
    dashboard.overtake_next_change(
        lambda: api.request_flow("h4", "h3", "70M", id="new").expect(201)
    )
    book.click()
    expect(answer).to_contain_text("Nothing was done")
    expect(answer).to_contain_text("have to wait: new")
    assert api.get("/v1/maintenance")["windows"] == []
    book.click()

    dashboard.tab("Bookings").click()
    expect(dashboard.bookings.first).to_contain_text("Maintenance s3")
    [window] = api.get("/v1/maintenance")["windows"]
    assert datetime.fromisoformat(window["start_at"]) == free
    dashboard.tab("Flows").click()
    dashboard.button("small").click()
    expect(dashboard.details).to_contain_text("Detourss2 > s5 > s4 > s1")

    dashboard.tab("Bookings").click()
    dashboard.bookings.first.click()
    dashboard.button("Cancel the maintenance of s3").click()
    dashboard.confirm("Cancel window")
    expect(dashboard.page.locator("#timeline")).not_to_contain_text("Maintenance")
    assert api.get("/v1/maintenance")["windows"] == []
