"""The dashboard in Chromium, against a real controller and switches."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from mininet_scenarios import Lab, three_paths, wait_until
from tests.api.dashboard.dashboard import ZONE

pytestmark = pytest.mark.lab

H1, H2, H3, H4 = (f"10.0.0.{number}" for number in range(1, 5))
TROUBLE = '<img src=x onerror="document.title=1">'
HOUR = timedelta(hours=1)


@pytest.fixture(scope="module")
def lab():
    with Lab(three_paths()) as lab:
        controller = lab.start_controller(hold_down=0.2, damping=0.2, switch_grace=1.5)
        for src, dst in (("h1", "h2"), ("h3", "h4")):
            controller.route(src, dst)  # which makes it look for the hosts
        yield lab


@pytest.fixture
def controller(lab):
    [controller] = lab.controllers
    controller.settings.pop("read_token", None)
    if controller.settings.pop("token", None):
        controller.restart()
    for flow in controller.get("/v1/flows")["flows"]:
        controller.remove_flow(flow["id"]).expect(204)
    lab.wait_for_discovery(controller)
    return controller


@pytest.mark.long
def test_a_steered_pair_is_listed_and_one_click_reserves_it(lab, controller, dashboard):
    page = dashboard.page
    dashboard.open(controller.url)
    with lab.stream("h1", "h2", "15M"):
        expect(page.locator("#pairs")).to_contain_text("Steered by s1 > s3 > s2", timeout=20_000)
        dashboard.button(f"{H1} → {H2}").click()
        dashboard.expect_marked("route", H1, "s1 s3", "s2 s3", H2)
        assert sum(bool(link["steered_bps"]) for link in controller.topology()["links"]) == 2
        dashboard.button(f"Reserve {H1} to {H2}").click()
        expect(dashboard.rows).to_have_count(1)
    [flow] = controller.get("/v1/flows")["flows"]
    assert (flow["src"], flow["dst"]) == (H1, H2)
    assert 5 * 10**6 < flow["rate_bps"] < 20 * 10**6
    expect(page.locator("#traffic")).to_be_hidden(timeout=20_000)


def test_a_flow_is_looked_up_requested_and_seen_to_move_off_a_cut_link(lab, controller, dashboard):
    page = dashboard.page
    dashboard.open(controller.url)
    dashboard.button(f"Host {H1}").click()
    dashboard.button(f"Host {H2}").click()
    dashboard.expect_marked("route", H1, "s1 s2", H2)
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
    dashboard.expect_marked("route", H1, "s1 s3", "s2 s3", H2)

    dashboard.button("Request flow").click()
    expect(dashboard.rows).to_contain_text(["s1 > s3 > s2"])
    [flow] = controller.get("/v1/flows")["flows"]
    assert (flow["src"], flow["dst"], flow["rate_bps"]) == (H1, H2, 32_000_000)

    places = dashboard.places()
    lab.cut("s1", "s3")
    try:
        expect(page.get_by_role("img", name="s1 to s3: down")).to_be_visible()
        expect(dashboard.rows).to_contain_text(["s1 > s4 > s5 > s2"])
        dashboard.expect_marked("route", H1, "s1 s4", "s4 s5", "s2 s5", H2)
        expect(dashboard.feed).to_contain_text(f"Flow {flow['id']} moved to 32 Mbit/s on s1 > s4")
        assert dashboard.places() == places
    finally:
        lab.restore("s1", "s3")
    expect(page.locator("#badges .down")).to_have_count(0)
    assert dashboard.loads == 1
    assert all(url.startswith(f"{controller.url}/") for url in dashboard.requests)


def test_a_flow_shows_its_backup_and_traffic_and_is_resized_and_removed(lab, controller, dashboard):
    dashboard.open(controller.url)
    dashboard.plan(H1, H2, "1M", Name="a/b?c#d", Priority="3")
    dashboard.field("Protect with a backup route").check()
    dashboard.button("Request flow").click()
    row = dashboard.row("a/b?c#d")
    expect(row).to_contain_text("protected, priority 3")
    expect(row).to_contain_text("backup s1 > s3 > s2")
    dashboard.expect_marked("backup", "s1 s3", "s2 s3")

    rate = dashboard.field("Rate of a/b?c#d")
    rate.clear()
    rate.press_sequentially("20M")
    with lab.stream("h1", "h2", rate="3M"):
        expect(row).to_contain_text(re.compile(r"[kM]bit/s[\d,]+ packetsnow \d"))
        dashboard.button("Switch s1").hover()
        link = dashboard.tip.locator("tr", has_text="> s2").locator("td")
        load, state = re.compile(r"\d[kM]"), "up, queue for flows"
        expect(link).to_have_text([re.compile("s1:"), "10M", "1M", load, state])
    expect(rate).to_have_value("20M")  # the refreshes meanwhile left the typing alone
    rate.press("Enter")
    expect(row).to_contain_text("backup s1 > s4 > s5 > s2")
    assert controller.flow("a/b?c#d")["rate_bps"] == 20_000_000

    dashboard.button("Remove a/b?c#d").click()
    assert controller.get("/v1/flows")["total"] == 1
    dashboard.button("Confirm removing a/b?c#d").click()
    expect(dashboard.page.get_by_text("No flows yet")).to_be_visible()
    assert controller.get("/v1/flows")["total"] == 0


def test_a_refusal_gives_its_detail_and_marks_the_limiting_links(controller, dashboard):
    controller.request_flow("h3", "h4", "70M", id="big").expect(201)
    detail = controller.request_flow("h1", "h2", "80M").expect(409)["detail"]
    dashboard.open(controller.url)
    dashboard.plan(H1, H2, "80M")
    expect(dashboard.answer).to_contain_text(detail)
    dashboard.expect_marked("limit", "s1 s2", "s1 s3", "s1 s4")
    assert dashboard.errors == []  # so far it was only rehearsed

    with dashboard.page.expect_response(lambda response: response.status == 409):
        dashboard.button("Request flow").click()
    expect(dashboard.answer).to_contain_text(detail)
    dashboard.button("Use 60M").click()
    expect(dashboard.answer).to_contain_text("3 hops, room for 60 Mbit/s")
    dashboard.expect_marked("limit")

    dashboard.plan(H1, H2, "80M", Priority="1")
    expect(dashboard.answer).to_contain_text("It would displace big.")

    dashboard.field("Rate of big").fill("101M")
    dashboard.button("Resize big").click()
    expect(dashboard.page.locator("#flows-problem")).to_contain_text("at most 100 Mbit/s")
    dashboard.expect_marked("limit", "s1 s2", "s1 s3", "s1 s4")
    assert dashboard.forgive("409") == 2


@pytest.mark.long
def test_the_keyboard_alone_picks_ends_sets_the_rate_and_requests(controller, dashboard):
    page, keys = dashboard.page, dashboard.page.keyboard
    dashboard.open(controller.url)
    expect(page.locator(".switch")).to_have_count(5)

    def tab_to(selector, key="Tab"):
        for _ in range(12):
            keys.press(key)
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"{key} does not reach {selector}")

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

    tab_to("#slider", "Shift+Tab")
    keys.press("Home")
    keys.press("ArrowRight")
    expect(page.locator("#slider")).to_have_attribute("aria-valuetext", "1.1 Mbit/s")
    tab_to("[name=rate]")
    keys.press("Enter")
    expect(dashboard.answer).to_contain_text("Reserved 1.1 Mbit/s")
    assert [flow["src"] for flow in controller.get("/v1/flows")["flows"]] == ["s1"]


@pytest.mark.long
def test_the_map_pans_and_zooms(controller, dashboard):
    mouse = dashboard.page.mouse
    dashboard.open(controller.url)
    expect(dashboard.page.locator(".switch")).to_have_count(5)
    before = dashboard.places()
    x, y = before["s1"]
    mouse.move(x, y)
    mouse.down()
    mouse.move(x + 60, y + 30, steps=3)
    mouse.up()
    assert dashboard.places()["s1"] == pytest.approx([x + 60, y + 30], abs=1)
    expect(dashboard.field("From")).to_have_value("")  # a drag picks nothing

    panned = dashboard.places()
    mouse.wheel(0, -200)
    wait_until(lambda: dashboard.places() != panned, "the zoom")
    assert dashboard.places()["s1"] == pytest.approx(panned["s1"], abs=2)
    dashboard.button("Fit").click()
    assert dashboard.places() == before


def test_names_written_as_html_show_as_text(lab, controller, dashboard):
    page, name = dashboard.page, "<b>bold<i>"  # it names an interface, so no spaces or slashes
    lab.vsctl(
        *("add-br", name, "--", "set", "bridge", name, "datapath_type=netdev"),
        *("protocols=OpenFlow13", "fail_mode=secure", "other_config:datapath-id=0x99"),
        *("other_config:disable-in-band=true", "--", "set-controller", name, controller.target),
    )
    controller.request_flow("h1", "h2", "1M", id=TROUBLE).expect(201)
    dashboard.open(controller.url)
    switch = dashboard.button(f"Switch {name}")
    expect(switch).to_have_text(name)
    switch.click()
    expect(dashboard.tip).to_contain_text(f"Switch {name}")
    dashboard.button("Switch s1").click()
    expect(dashboard.answer).to_contain_text(f"No path leads from {name} to s1")
    expect(dashboard.row(TROUBLE)).to_be_visible()
    expect(dashboard.feed).to_contain_text(f"Flow {TROUBLE} has")
    expect(dashboard.feed).to_contain_text(f"Switch {name}")
    expect(page.locator("main img, main b > i")).to_have_count(0)

    dashboard.button("Switch s2").click()  # so that it stops asking about the switch
    lab.vsctl("del-br", name)
    expect(dashboard.button(f"Switch {name}, disconnected")).to_be_visible()
    expect(dashboard.feed).to_contain_text(f"Switch {name} is gone")


def test_it_outlasts_a_restart_that_brings_tokens_and_says_when_one_may_only_read(
    controller, dashboard
):
    page = dashboard.page
    controller.request_flow("h1", "h2", "50M", id="kept").expect(201)
    dashboard.open(controller.url)
    expect(dashboard.row("kept")).to_be_visible()
    places = dashboard.places()

    controller.kill()
    expect(dashboard.banner).to_contain_text("The controller does not answer")
    token = "s3cret-ü"
    controller.settings |= {"token": "main", "read_token": token}
    controller.start()
    dashboard.field("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_text("That token was refused.")).to_be_visible()
    dashboard.field("Token").fill(token)
    page.keyboard.press("Enter")

    expect(dashboard.status).to_have_text("Live")
    expect(dashboard.feed).to_contain_text("Leading, with 1 stored flows")
    expect(page.locator("#totals")).to_contain_text("5 switches6 links")
    assert dashboard.places() == places
    assert dashboard.loads == 1
    assert dashboard.forgive("401") == 2  # to learn that it needs one, and for the wrong one
    assert dashboard.forgive("net::ERR_")

    dashboard.open(controller.url)  # the tab remembers it

    dashboard.button("Remove kept").click()
    dashboard.button("Confirm removing kept").click()
    expect(page.locator("#flows-problem")).to_contain_text("This token may only read")
    dashboard.plan("s1", "s2", "500M")  # the reason for a refusal comes from a dry run
    expect(dashboard.answer).to_contain_text("free")
    dashboard.plan("s1", "s2", "5M")
    dashboard.button("Request flow").click()
    expect(dashboard.answer).to_contain_text("This token may only read")
    expect(dashboard.rows).to_have_count(1)

    dashboard.answer.get_by_role("button", name="Use another token").click()
    dashboard.field("Token").fill("main")
    page.keyboard.press("Enter")
    dashboard.button("Request flow").click()
    expect(dashboard.rows).to_have_count(2)
    assert dashboard.forgive("403") == 2
    assert dashboard.forgive("401")
    expect(dashboard.row("kept")).to_be_visible()
    assert not any("s3cret" in url for url in dashboard.requests)


@pytest.mark.long
def test_a_request_moves_another_flow_and_optimize_shows_its_moves_before_it_makes_them(
    lab, controller, dashboard
):
    controller.request_flow("h1", "h2", "6M", id=TROUBLE).expect(201)
    dashboard.open(controller.url)
    dashboard.plan(H3, H4, "9M", **{"Name": "strict", "Most hops": "1"})
    expect(dashboard.answer).to_contain_text("ask again with rearrange")
    dashboard.field("Move other flows to make room").check()
    expect(dashboard.answer).to_contain_text(f"It would move {TROUBLE}.")
    dashboard.button("Request flow").click()
    expect(dashboard.answer).to_contain_text(f"It moved {TROUBLE}.")

    direct = f"/v1/ports/s1/{lab.port('s1', 's2').number}/capacity"
    controller.call("PUT", direct, {"capacity": "8M"}).expect(200)
    wait_until(lambda: controller.get("/v1/flows")["flows"][0]["route"]["hops"] == 1, "its return")
    controller.call("DELETE", direct).expect(204)
    dashboard.button("Optimize…").click()
    preview = dashboard.page.locator("#optimize-answer")
    expect(preview).to_contain_text("This would move 1 flow and admit 1.")
    expect(preview).to_contain_text(f"{TROUBLE}: s1 > s2 → s1 > s3 > s2")
    assert controller.flow("strict")["state"] == "waiting"
    dashboard.button("Apply").click()
    expect(preview).to_contain_text("Moved 1 flow and admitted 1.")
    assert controller.flow("strict")["state"] == "active"


def whole_hour(ahead):
    return datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + ahead * HOUR


def window_of(flow):
    return tuple(datetime.fromisoformat(flow[name]) for name in ("start_at", "end_at"))


@pytest.mark.long
def test_a_booking_is_made_seen_on_the_timeline_and_cancelled(controller, dashboard):
    page, start = dashboard.page, whole_hour(3)
    dashboard.open(controller.url)
    dashboard.plan(H1, H2, "80M", Name=TROUBLE)
    dashboard.set_times(Start=start, End=start + 2 * HOUR)
    dashboard.button("Book flow").click()
    expect(dashboard.answer).to_contain_text("Booked 80 Mbit/s")
    flow = controller.flow(TROUBLE)
    assert (flow["state"], window_of(flow)) == ("scheduled", (start, start + 2 * HOUR))
    expect(dashboard.totals).to_contain_text("1 flow scheduled")

    # The page has gone to its start, where its bar begins, and lasts a twelfth of the day.
    row = dashboard.booking(TROUBLE)
    expect(row).to_contain_text(f"{start.astimezone(ZONE):%H:%M}")
    expect(dashboard.later).to_contain_text(f"{start.astimezone(ZONE):%H:%M}")
    bar, axis, cursor = page.evaluate("""() => ["[role=option] rect", "#time-chart", ".cursor"]
        .map((selector) => document.querySelector(selector).getBoundingClientRect().toJSON())""")
    assert (bar["x"], bar["width"]) == pytest.approx((cursor["x"], axis["width"] / 12), abs=2)

    link = dashboard.tip.locator("tr", has_text="> s3").locator("td").nth(2)
    dashboard.button("Switch s1").hover()
    expect(link).to_have_text("80M")
    dashboard.button("Back to now").click()
    expect(dashboard.later).to_be_hidden()
    dashboard.button("Switch s1").hover()
    expect(link).to_have_text("0")

    dashboard.tab("Flows").click()
    expect(dashboard.row(TROUBLE)).to_contain_text("scheduled")
    expect(dashboard.row(TROUBLE)).not_to_contain_text("not policed")
    dashboard.plan("", "", "80M")  # so that only the booking can put a route on the map
    dashboard.expect_marked("route")
    dashboard.tab("Bookings").click()
    row.click()
    dashboard.expect_marked("route", H1, "s1 s3", "s2 s3", H2)
    expect(page.locator("#route-note")).to_contain_text("This route applies")
    dashboard.button(f"Cancel booking {TROUBLE}").click()
    assert controller.get("/v1/flows")["total"] == 1
    dashboard.button(f"Confirm cancelling {TROUBLE}").click()
    expect(page.get_by_text("No bookings yet")).to_be_visible()
    assert controller.get("/v1/flows")["total"] == 0


@pytest.mark.long
def test_the_slider_shows_later_room_and_a_refusal_offers_the_earliest_start(controller, dashboard):
    page, start = dashboard.page, whole_hour(2)
    free = start + 2 * HOUR + timedelta(milliseconds=1500)
    times = {"start_at": start.isoformat(), "end_at": free.isoformat()}
    controller.request_flow("h3", "h4", "70M", id="big", **times).expect(201)
    dashboard.open(controller.url)
    dashboard.plan(H1, H2, "80M")
    expect(page.locator("#time-room")).to_contain_text("Room for 100 Mbit/s until")

    dashboard.field("Time slider").fill("10")  # quarters of an hour, so within the booking
    expect(page.locator("#frontier")).to_have_accessible_name(
        re.compile(
            "^Frontier at .*: 1 hop up to 10 Mbit/s; 2 hops up to 30 Mbit/s; 3 hops up to 60"
        )
    )
    expect(page.locator("#time-words")).to_have_text(
        re.compile("60 Mbit/s until .* 1 booking then")
    )
    dashboard.field("Time slider").press("End")
    expect(dashboard.answer).to_contain_text("2 hops, room for 100 Mbit/s at")
    page.keyboard.press("Escape")
    expect(dashboard.later).to_be_hidden()

    dashboard.set_times(Start=start, End=start + HOUR)
    dashboard.answer.get_by_role("button", name="Book from").filter(has_text=":01").click()
    expect(dashboard.answer).to_contain_text("2 hops, room for 100 Mbit/s")
    page.keyboard.press("Enter")
    expect(dashboard.bookings).to_have_count(2)
    assert window_of(controller.get("/v1/flows")["flows"][1]) == (free, free + HOUR)


@pytest.mark.long
def test_the_timeline_follows_bookings_that_start_give_way_and_no_longer_fit(controller, dashboard):
    def book(flow_id, src, dst, start, **fields):
        fields |= {"id": flow_id, "start_at": start.isoformat()}
        controller.request_flow(src, dst, "80M", **fields).expect(201)

    dashboard.open(controller.url)
    dashboard.tab("Bookings").click()
    book("running", "h2", "h1", datetime.now(UTC) + timedelta(seconds=0.5))
    expect(dashboard.feed).to_contain_text("Flow running has started")
    book("weak", "h1", "h2", whole_hour(2), duration_s=3600)
    book("strong", "h3", "h4", whole_hour(2), duration_s=3600, priority=1, reverse_rate="80M")
    expect(dashboard.booking("running")).to_have_accessible_name(re.compile("gives way .*active$"))
    dashboard.button("1 booking no longer fits").click()
    expect(dashboard.bookings).to_have_text([re.compile("^weak.*no longer fits")])
    expect(dashboard.totals).not_to_contain_text("waiting")
    dashboard.page.keyboard.press("ArrowDown")
    expect(dashboard.page.locator("#booking")).to_contain_text("has room for 80 Mbit/s")

    controller.remove_flow("strong").expect(204)
    expect(dashboard.page.locator("#booking")).to_contain_text("s1 > s3 > s2")
    expect(dashboard.totals).not_to_contain_text("no longer")


@pytest.mark.long
def test_via_diversity_and_a_switch_disjoint_backup_are_asked_for(controller, dashboard):
    controller.request_flow("h3", "h4", "1M", id="a,b").expect(201)
    dashboard.open(controller.url)
    dashboard.plan(H1, H2, "1M", Name="apart", Via="s5, s3")
    expect(dashboard.page.locator("#tags .failing")).to_have_text(
        ["No way from s5", "No way to s3"]
    )
    dashboard.field("Via").clear()
    dashboard.page.get_by_label("Diverse from").fill("a,b\n")
    dashboard.field("Protect with a backup route").check()
    dashboard.page.get_by_label("The backup shares").select_option("switches")
    expect(dashboard.answer).to_contain_text("s1 > s3 > s2Backup: s1 > s4 > s5 > s2")
    dashboard.button("Request flow").click()
    expect(dashboard.row("apart")).to_contain_text("shares no switch, diverse from a,b")

    dashboard.field("Protect with a backup route").uncheck()  # and the kind of backup goes with it
    dashboard.plan(H1, H2, "1M", Via="s4")
    expect(dashboard.answer).to_contain_text("3 hops")


@pytest.mark.long
def test_a_host_goes_by_its_name_which_stays_text(controller, dashboard, request):
    for address, name in ((H1, "h1"), (H2, TROUBLE)):
        path = f"/v1/hosts/{address}/name"
        controller.call("PUT", path, {"name": name}).expect(200)
        request.addfinalizer(lambda path=path: controller.call("DELETE", path).expect(204))
    dashboard.open(controller.url)
    dashboard.plan("h1", TROUBLE, "50M")
    expect(dashboard.answer).to_contain_text("s1 > s3 > s2")
    expect(dashboard.page.locator('#marks .route[data-between="h1"]')).to_have_count(1)
    dashboard.field("Rate").press("Enter")
    expect(dashboard.rows).to_contain_text([f"h1 → {TROUBLE}"])
    expect(dashboard.button(f"Host {TROUBLE}")).to_have_count(1)
    expect(dashboard.feed).to_contain_text(f"is called {TROUBLE}")
    expect(dashboard.page.locator("img[onerror]")).to_have_count(0)
