"""The form: it previews what it would send, sends what it previewed, and then follows the flow."""

import re

import pytest
from playwright.sync_api import expect

from tests.api.dashboard.dashboard import TROUBLE


def test_a_flow_is_looked_up_requested_and_followed_until_it_is_gone(site, api, dashboard):
    page = dashboard.page
    dashboard.open(site.url)
    dashboard.button("Host h1").click()
    dashboard.button("Host h2").click()
    dashboard.expect_marked("route", "h1", "s1 s2", "h2")
    expect(page.locator("#frontier")).to_have_accessible_name(
        "Frontier: 1 hop up to 10 Mbit/s; 2 hops up to 100 Mbit/s"
    )
    chart = page.locator("#frontier .step").last.bounding_box()
    slider = dashboard.field("Rate slider").bounding_box()
    page.mouse.move(slider["x"] + 20, slider["y"] + slider["height"] / 2)
    page.mouse.down()
    page.mouse.move(chart["x"] + chart["width"] / 2, slider["y"], steps=4)
    page.mouse.up()
    expect(dashboard.field("Rate")).to_have_value("32M")  # midway from 10M to 100M, by logarithm
    dashboard.expect_marked("route", "h1", "s1 s3", "s2 s3", "h2")

    dashboard.submit.dblclick(delay=100)
    expect(dashboard.answer).to_contain_text("Reserved 32 Mbit/s")
    [flow_id] = site.flows()
    assert len(dashboard.changes) == 1

    places = dashboard.places()
    site.cut("s1", "s3")
    expect(page.get_by_role("img", name="s1 to s3: down")).to_be_visible()
    for panel in (dashboard.row(flow_id), dashboard.answer):
        expect(panel).to_contain_text("s1 > s4 > s5 > s2")
    dashboard.expect_marked("route", "h1", "s1 s4", "s4 s5", "s2 s5", "h2")
    expect(dashboard.feed).to_contain_text(f"Flow {flow_id} moved to 32 Mbit/s on s1 > s4")
    assert dashboard.places() == places

    site.cut("s4", "s5")
    expect(dashboard.answer).to_contain_text(f"Flow {flow_id} is waiting")
    api.remove_flow(flow_id).expect(204)
    expect(dashboard.answer).to_contain_text(f"Flow {flow_id} has ended, or was removed.")
    assert dashboard.loads == 1
    assert all(url.startswith(f"{site.url}/") for url in dashboard.requests)


def test_a_press_sends_nothing_that_has_not_been_shown(site, api, dashboard):
    api.request_flow("h3", "h4", "70M", id="big").expect(201)
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "80M", Name="new")
    expect(dashboard.answer).to_contain_text("No path from s1 to s2 has room")
    hasty = """() => {
        const { priority, submit } = document.forms.request.elements;
        priority.focus();
        document.execCommand("insertText", false, "5");
        submit.click();
    }"""
    dashboard.page.evaluate(hasty)
    expect(dashboard.answer).to_contain_text("It would displace big.")
    expect(dashboard.submit).to_have_text("Request flow, displace 1")
    assert dashboard.changes == []

    def replace_the_victim():
        api.remove_flow("big").expect(204)
        api.request_flow("h3", "h4", "70M", id="unannounced").expect(201)

    dashboard.overtake_next_change(replace_the_victim)
    dashboard.submit.click()
    expect(dashboard.answer).to_contain_text("Nothing was done")
    expect(dashboard.answer).to_contain_text("It would displace unannounced.")
    assert api.flow("unannounced")["state"] == "active"
    dashboard.submit.click()
    expect(dashboard.answer).to_contain_text("It displaced unannounced.")


@pytest.mark.long
def test_what_would_be_refused_previews_as_refused(site, api, dashboard):
    refusal = dashboard.answer.locator(".problem")
    api.request_flow("h1", "h2", "1M", id="whole").expect(201)
    api.request_flow("h3", "h4", "1M", id="part", match={"dscp": 46}).expect(201)
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "1M")
    expect(refusal).to_contain_text("whole")
    dashboard.expect_marked("route")
    dashboard.plan("h3", "h4", "1M", Protocol="udp")
    expect(refusal).to_contain_text("part")
    dashboard.plan("h2", "h1", "1M", **{"Protocol": "", "Source port": "80"})
    expect(refusal).to_have_text("A port needs “Protocol” to be tcp, udp or sctp")
    expect(dashboard.submit).to_be_disabled()


@pytest.mark.long
def test_a_refusal_marks_its_links_offers_a_rate_and_goes_with_its_cause(site, api, dashboard):
    api.request_flow("h3", "h4", "70M", id="big").expect(201)
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "80M")
    expect(dashboard.answer).to_contain_text("Ask for at most 60 Mbit/s")
    dashboard.expect_marked("limit", "s1 s2", "s1 s3", "s1 s4")
    dashboard.button("Use 60M").click()
    expect(dashboard.answer).to_contain_text("3 hops, room for 60 Mbit/s")

    dashboard.field("Rate").fill("80M")
    expect(dashboard.answer).to_contain_text("Ask for at most 60 Mbit/s")
    dashboard.press_at_once(dashboard.submit)
    api.remove_flow("big").expect(204)
    expect(dashboard.answer).to_contain_text("2 hops, room for 100 Mbit/s")
    dashboard.expect_marked("limit")


@pytest.mark.long
def test_the_frontier_is_that_of_the_request_with_its_backup(site, dashboard):
    frontier = dashboard.page.locator("#frontier")
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "80M", Name="f")
    dashboard.field("Protect with a backup route").check()
    expect(dashboard.answer).to_contain_text("no link-disjoint backup with room. Drop “Protect”")
    expect(frontier).to_have_accessible_name(
        "Frontier: 1 hop up to 10 Mbit/s; 2 hops up to 60 Mbit/s"
    )
    expect(frontier.locator("circle")).to_have_count(0)


@pytest.mark.long
def test_the_frontier_is_that_of_the_request_with_its_metric(site, dashboard):
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "1M", Name="f")
    dashboard.page.get_by_label("Shortest by").select_option("cost")
    expect(dashboard.answer).to_contain_text("2 hops")
    expect(dashboard.page.locator("#frontier")).to_have_accessible_name(
        "Frontier: 2 hops up to 100 Mbit/s"
    )


@pytest.mark.long
def test_a_frontier_that_was_cut_short_is_not_taken_for_the_widest(site, dashboard):
    def cut_short(route):
        route.fulfill(json=route.fetch().json() | {"omitted": ["frontier"]})

    dashboard.open(site.url)
    dashboard.field("Time slider").fill("10")
    dashboard.plan("s1", "s2", "500M")
    expect(dashboard.answer).to_contain_text("The widest has room for 100 Mbit/s")
    dashboard.page.route("**/v1/routes*", cut_short)
    dashboard.plan("s2", "s1", "500M")
    expect(dashboard.answer).to_contain_text("There may be wider routes")
    expect(dashboard.answer).not_to_contain_text("The widest")
    dashboard.page.unroute_all(behavior="wait")


@pytest.mark.long
def test_enter_sends_nothing_and_likely_slips_are_questioned(site, dashboard):
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "5M")
    expect(dashboard.answer).to_contain_text("1 hop")
    expect(dashboard.submit).to_be_enabled()
    dashboard.field("To").press("Enter")
    expect(dashboard.submit).to_be_focused()

    dashboard.field("Rate").fill("20")
    expect(dashboard.answer).to_contain_text("20 has no unit, and would mean 20 bit/s.")
    dashboard.button("Use 20M").click()
    dashboard.set_times(Start="2020-01-01T12:00")
    expect(dashboard.answer).to_contain_text("Start has passed.")
    dashboard.press_at_once(dashboard.submit)
    dashboard.button("Start now").click()
    expect(dashboard.answer).to_contain_text("2 hops")
    assert dashboard.changes == []


@pytest.mark.long
def test_messages_use_the_labels_of_the_page_and_the_names_of_hosts(site, api, dashboard):
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "5M", **{"Grow up to": "1M"})
    expect(dashboard.answer).to_have_text("“Rate” is above “Grow up to”")
    dashboard.plan("h1", "h2", "5M", **{"Grow up to": "", "Avoid": "nowhere"})
    expect(dashboard.answer).to_have_text("No switch is called nowhere.")
    dashboard.plan("h1", "nobody", "5M", Avoid="")
    expect(dashboard.answer).to_contain_text("No switch is called nobody, and no host.")
    expect(dashboard.answer).not_to_contain_text("/v1/")
    expect(dashboard.feed).to_contain_text("Host h1 is on s1")
    expect(dashboard.feed).not_to_contain_text(api.topology()["hosts"][0]["mac"])


@pytest.mark.long
def test_the_keyboard_alone_picks_ends_sets_the_rate_and_requests(site, dashboard):
    page, keys = dashboard.page, dashboard.page.keyboard
    dashboard.open(site.url)
    expect(page.locator(".switch")).to_have_count(5)

    def tab_to(selector):
        for _ in range(16):
            keys.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"Tab does not reach {selector}")

    tab_to(".switch")
    expect(dashboard.tip).to_contain_text("Switch s1")
    keys.press("Enter")
    for _ in range(8):  # past any hosts, to the far side of the map
        keys.press("ArrowRight")
    if page.locator(".host:focus").count():
        keys.press("ArrowLeft")
    keys.press("Space")
    expect(dashboard.field("From")).to_have_value("s1")
    expect(dashboard.field("To")).to_have_value(re.compile("^s[2-5]$"))

    expect(page.locator("#frontier .stairs")).to_have_count(1)
    tab_to("#slider")
    keys.press("Home")
    keys.press("ArrowRight")
    expect(page.locator("#slider")).to_have_attribute("aria-valuetext", "1.1 Mbit/s")
    tab_to("[name=rate]")
    keys.press("Enter")
    expect(dashboard.submit).to_be_enabled()
    keys.press("Enter")
    expect(dashboard.answer).to_contain_text("Reserved 1.1 Mbit/s")
    assert [flow["src"] for flow in site.flows().values()] == ["s1"]


@pytest.mark.long
def test_via_diversity_and_a_switch_disjoint_backup_are_asked_for(site, api, dashboard):
    api.request_flow("h3", "h4", "1M", id="a,b").expect(201)
    dashboard.open(site.url)
    dashboard.plan("h1", "h2", "1M", Name="apart", Via="s5, s3")
    expect(dashboard.page.locator("#tags .failing")).to_have_text(
        ["No way from s5", "No way to s3"]
    )
    dashboard.field("Via").clear()
    dashboard.page.get_by_label("Diverse from").fill("a,b\n")
    dashboard.field("Protect with a backup route").check()
    dashboard.page.get_by_label("The backup shares").select_option("switches")
    expect(dashboard.answer).to_contain_text("s1 > s3 > s2Backup: s1 > s4 > s5 > s2")
    dashboard.submit.click()
    expect(dashboard.row("apart")).to_contain_text("shares no switch, diverse from a,b")

    dashboard.field("Protect with a backup route").uncheck()  # and the kind of backup goes with it
    dashboard.plan("h2", "h1", "1M", Via="s4")
    expect(dashboard.answer).to_contain_text("3 hops")


@pytest.mark.long
def test_a_request_says_which_flows_it_moves(site, api, dashboard):
    api.request_flow("h1", "h2", "6M", id=TROUBLE).expect(201)
    dashboard.open(site.url)
    dashboard.plan("h3", "h4", "9M", **{"Most hops": "1"})
    expect(dashboard.answer).to_contain_text("ask again with “Move other flows”")
    dashboard.field("Move other flows to make room").check()
    expect(dashboard.answer).to_contain_text(f"It would move {TROUBLE}.")
    dashboard.submit.click()
    expect(dashboard.answer).to_contain_text(f"It moved {TROUBLE}.")


@pytest.mark.long
def test_heavy_pairs_are_listed_by_rate_and_reserved_whole_and_with_headroom(site, dashboard):
    def pair(src, dst, bps):
        ends = {"src": f"10.0.0.{src}", "dst": f"10.0.0.{dst}"}
        ends |= {f"{end}_mac": macs[ip] for end, ip in ends.items()}
        return ends | {"rate_bps": bps, "route": None, "steered": False}

    macs = {host["ips"][0]: host["mac"] for host in site.api.topology()["hosts"]}
    pairs, page = [pair(3, 4, 9_000_000), pair(1, 2, 4_000_000)], dashboard.page
    page.route("**/v1/traffic*", lambda route: route.fulfill(json={"pairs": pairs}))
    dashboard.open(site.url)
    dashboard.tab("Traffic").click()
    expect(page.locator("#pairs .name")).to_have_text(["h3 → h4", "h1 → h2"])
    pairs[:] = [pair(1, 2, 10_330_000), pairs[0]]
    expect(page.locator("#pairs .name")).to_have_text(["h1 → h2", "h3 → h4"])
    dashboard.button("Reserve h1 to h2").click()
    dashboard.submit.click()
    expect(dashboard.answer).to_contain_text("Reserved 12 Mbit/s")
    [flow] = site.flows().values()
    assert (flow["src"], flow["dst"]) == (macs["10.0.0.1"], macs["10.0.0.2"])
