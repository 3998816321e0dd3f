"""The table and a flow's details: resizing, removing, finding, and what is measured."""

import re

import pytest
from playwright.sync_api import expect

from tests.api.dashboard.dashboard import TROUBLE

H1, H2, H3, H4 = (f"10.0.0.{number}" for number in range(1, 5))
M = 10**6


def test_a_resize_is_previewed_and_never_shown_as_the_flows_rate(site, api, dashboard):
    name, answer = "a/b?c#d", dashboard.page.locator("#resize-answer")
    api.request_flow("h1", "h2", "2M", id=name, priority=3).expect(201)
    api.request_flow("h3", "h4", "70M", id="big").expect(201)
    dashboard.open(site.url)
    resize = dashboard.resize(name, "500M")
    expect(answer).to_contain_text("at most 100 Mbit/s")
    dashboard.expect_marked("limit", "s1 s2", "s1 s3", "s1 s4")
    api.change_flow(name, rate="3M").expect(200)
    expect(dashboard.row(name).locator(".rate")).to_have_text("3M")
    expect(answer).to_contain_text("Somebody has changed this flow. It has 3 Mbit/s.")
    expect(dashboard.field("New rate")).to_have_value("500M")

    dashboard.field("New rate").fill("80M")
    expect(answer).to_contain_text("It would displace big.")
    dashboard.overtake_next_change(lambda: api.change_flow(name, rate="4M").expect(200))
    resize.click()
    expect(answer).to_contain_text("It has 4 Mbit/s.")
    assert api.flow(name)["rate_bps"] == 4 * M
    resize.click()
    expect(dashboard.row(name).locator(".rate")).to_have_text("80M")
    expect(dashboard.field("New rate")).to_have_value("")
    expect(answer).to_be_hidden()


@pytest.mark.parametrize("is_stored", [True, False])
@pytest.mark.long
def test_after_a_crash_the_page_finds_out_what_became_of_a_change(site, api, dashboard, is_stored):
    def crash(route):
        if is_stored:
            route.fetch()
        site.kill()
        route.abort()

    api.request_flow("h1", "h2", "2M", id="f").expect(201)
    dashboard.open(site.url)
    dashboard.intercept_next_change(crash)
    dashboard.resize("f", "20M").click()
    expect(dashboard.lost).to_contain_text("Resizing flow f to 20M: No answer came. Finding out")
    site.start()
    expect(dashboard.lost).to_contain_text("It was done" if is_stored else "It has not been done")
    expect(dashboard.row("f").locator(".rate")).to_have_text("20M" if is_stored else "2M")


@pytest.mark.long
def test_a_double_click_removes_nothing_nor_is_a_changed_flow_removed(site, api, dashboard):
    api.request_flow("h1", "h2", "2M", id="f").expect(201)
    dashboard.open(site.url)
    dashboard.button("Remove f").dblclick(delay=50)
    expect(dashboard.dialog).to_contain_text("2 Mbit/s, h1 → h2")
    assert dashboard.changes == []

    dashboard.overtake_next_change(lambda: api.change_flow("f", rate="3M").expect(200))
    dashboard.confirm("Remove")
    expect(dashboard.dialog).to_contain_text("Somebody has just changed this flow.")
    assert api.flow("f")["rate_bps"] == 3 * M
    dashboard.confirm("Remove")
    expect(dashboard.page.get_by_text("No flows yet")).to_be_visible()
    assert site.flows() == {}


@pytest.mark.long
def test_apply_makes_only_the_moves_that_were_listed(site, api, dashboard):
    def block(name, src, dst, **fields):
        """A flow on the direct link, which keeps another waiting that can go no other way."""
        api.request_flow(f"s{src}", f"s{dst}", "9M", id=f"strict{src}", max_hops=1).expect(201)
        api.request_flow(f"h{src}", f"h{dst}", "6M", id=name, max_hops=1, priority=1).expect(201)
        api.change_flow(name, max_hops=None, **fields).expect(200)

    block(TROUBLE, 1, 2)
    block("unlisted", 2, 1, pinned=True)
    dashboard.open(site.url)
    dashboard.button("Optimize…").click()
    expect(dashboard.dialog).to_contain_text("This would move 1 flow and admit 1.")
    expect(dashboard.dialog).to_contain_text(f"{TROUBLE}: s1 > s2 → s1 > s3 > s2")
    api.change_flow("unlisted", pinned=False).expect(200)
    dashboard.confirm("Apply")
    expect(dashboard.dialog).to_contain_text("Moved 1 flow and admitted 1.")
    assert (api.flow("strict1")["state"], api.flow("unlisted")["route"]["hops"]) == ("active", 1)

    dashboard.confirm("Close")
    dashboard.button("Optimize…").click()
    dashboard.overtake_next_change(lambda: api.remove_flow("unlisted").expect(204))
    dashboard.confirm("Apply")
    expect(dashboard.dialog).to_contain_text("Nothing was done")
    expect(dashboard.dialog).to_contain_text("No better arrangement was found.")


@pytest.mark.long
def test_old_figures_look_old(site, api, dashboard):
    page = dashboard.page
    api.request_flow("h1", "h2", "5M", id="f").expect(201)
    site.stream(H1, H2, 4 * M)
    dashboard.open(site.url)
    expect(dashboard.row("f")).to_contain_text("4 Mbit/s")
    site.do(lambda served: served.disconnect(1))
    site.skip(5)
    expect(dashboard.row("f").locator("s")).to_have_text("4 Mbit/s")
    expect(page.locator("#totals")).to_contain_text("1 switch fault")

    page.clock.install()
    dashboard.open(site.url)
    expect(dashboard.row("f")).to_be_visible()
    page.clock.pause_at(page.evaluate("Date.now() / 1000 + 1"))
    site.thawed.clear()
    for _ in range(10):  # five seconds by the page's clock, however busy the machine is
        page.clock.run_for(500)
    assert dashboard.status.text_content() == "Not answering"
    site.thawed.set()
    page.clock.resume()
    expect(dashboard.status).to_have_text("Live")


@pytest.mark.long
def test_a_flow_that_cannot_leave_a_drained_switch_says_so(site, api, dashboard):
    api.request_flow("h1", "h2", "80M", id="f").expect(201)
    assert api.call("PUT", "/v1/switches/s3/drain").expect(200)["stuck"] == ["f"]
    dashboard.open(site.url)
    expect(dashboard.row("f")).to_contain_text("Stuck on s3, which is drained")
    expect(dashboard.totals).to_contain_text("2 drained links in use")


@pytest.mark.long
def test_details_show_delivery_where_it_fails_a_check_the_rate_and_the_past(site, api, dashboard):
    def spoil(served):
        links = served.fabric.links()
        served.fabric.lossy.update(x for x in links if (x.src.dpid, x.dst.dpid) == (3, 2))
        served.run(4)

    api.request_flow("h1", "h2", "80M", id="f").expect(201)
    site.stream(H1, H2, 4 * M)
    site.skip(4)
    dashboard.open(site.url)
    dashboard.button("f").click()
    expect(dashboard.details).to_contain_text("DeliveryIts packets arrive")
    expect(dashboard.details.get_by_role("img")).to_have_accessible_name(re.compile("up to 4M"))
    expect(dashboard.details.locator("#history")).to_contain_text("Flow f has 80 Mbit/s")
    dashboard.button("Check").click()
    expect(dashboard.details).to_contain_text("s1 20/20, s3 20/20, s2 20/20")

    site.do(spoil)
    expect(dashboard.details).to_contain_text(re.compile(r"DeliveryLoses .* at s3:\d > s2:\d"))
    expect(dashboard.details).not_to_contain_text("Its packets arrive")


@pytest.mark.long
def test_a_links_details_say_how_it_is_shared_and_whether_its_capacity_is_sure(site, dashboard):
    site.api.request_flow("h1", "h2", "80M").expect(201)
    dashboard.open(site.url)
    expect(dashboard.page.locator(".switch")).to_have_count(5)
    places = dashboard.places()
    dashboard.page.mouse.click(
        *(0.7 * a + 0.3 * b for a, b in zip(places["s1"], places["s3"], strict=True))
    )
    expect(dashboard.tab("Link s1")).to_have_attribute("aria-selected", "true")
    for words in ("Reserved80 Mbit/s", "IsolationA meter", "verified", "Load"):
        expect(dashboard.details).to_contain_text(words)


@pytest.mark.long
def test_a_search_puts_exact_matches_first_pages_and_hides_the_rest(site, api, dashboard):
    def udp(name, src, dst, port):
        match = {"proto": "udp", "dst_port": port}
        return {"id": name, "src": src, "dst": dst, "rate": "10k", "match": match}

    names, search = dashboard.rows.locator(".name"), dashboard.field("Find flows")
    api.call("PUT", f"/v1/hosts/{H3}/name", {"name": "h10"}).expect(200)
    flows = [udp(f"web-{number}", H3, H4, number) for number in range(300)]
    api.call("POST", "/v1/flows/batch", {"flows": [*flows, udp("web", H1, H2, 1)]}).expect(200)
    dashboard.open(site.url)
    expect(dashboard.rows).to_have_count(50)
    dashboard.button("web-7").click()
    for text in ("h1", "web"):
        search.fill("none")
        expect(dashboard.rows).to_have_count(0)
        search.fill(text)
        expect(names.first).to_have_text("web")
    dashboard.button("Next page").click()
    expect(names.first).to_have_text("web-49")
    expect(dashboard.page.locator("#flows-range")).to_contain_text("100 of 301")
    search.fill(next(x["mac"] for x in api.topology()["hosts"] if x["name"] == "h1"))
    expect(names).to_have_text(["web"])
    asked = " ".join(url for url in dashboard.requests if "/v1/flows" in url)
    assert set(re.findall(r"limit=(\d+)", asked)) == {"1", "50", "250"}  # the timeline's, once


@pytest.mark.long
@pytest.mark.parametrize("size", [(1366, 650), (1280, 800), (390, 750)])
def test_nothing_that_matters_is_cut_off_or_out_of_sight(site, api, dashboard, size):
    page, name = dashboard.page, "nightly-backup-of-the-telescope-archive-to-the-second-site"
    api.request_flow("h4", "h3", "auto", id=name, min_rate=1_234_567, max_rate="5M").expect(201)
    for port in range(12):
        api.request_flow("h3", "h4", "1M", match={"proto": "udp", "dst_port": port}).expect(201)
    page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "500M", Priority="1")
    expect(dashboard.answer).to_contain_text("at most")
    dashboard.field("DSCP").focus()
    dashboard.submit.scroll_into_view_if_needed()
    for part in (dashboard.answer, dashboard.submit):
        expect(part).to_be_in_viewport(ratio=0.9)
    dashboard.field("Rate slider").focus()
    for part in (dashboard.field("Rate slider"), page.locator("#map")):
        expect(part).to_be_in_viewport(ratio=0.9)

    for cell in (dashboard.button(name), dashboard.row(name).locator(".rate")):
        assert cell.evaluate("cell => cell.scrollWidth <= cell.clientWidth")
    dashboard.button("Enlarge").click()
    assert page.locator("#flows-table").bounding_box()["height"] > 0.7 * size[1]
    assert page.evaluate("document.documentElement.scrollWidth") <= size[0]
