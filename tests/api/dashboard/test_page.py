"""Serving the page, its arithmetic and its colours, and reaching the controller."""

import random

import pytest
import requests
from playwright.sync_api import expect

from tests.api.dashboard.dashboard import TROUBLE
from tests.long import long
from topology.rates import parse_rate
from topology.request_fields import ALL_FIELDS


@pytest.fixture
def unstarted(replay, dashboard):
    """The page, with its styles and modules at hand but nothing running."""
    dashboard.page.route("**/main.js", lambda route: route.fulfill(content_type="text/javascript"))
    dashboard.page.goto(replay.url)
    return dashboard.page


def fetch(url, **headers):
    with requests.Session() as session:
        session.trust_env = False
        return session.get(url, headers=headers, timeout=30)


def test_files_come_with_strict_headers_and_nothing_else_is_served(site):
    for path, kind in (("/", "text/html"), ("/static/map/map.js", "text/javascript")):
        reply = fetch(site.url + path)
        assert reply.headers["Content-Type"].startswith(kind)
        assert reply.headers["X-Content-Type-Options"] == "nosniff"
        policy = reply.headers["Content-Security-Policy"]
        assert {"default-src 'none'", "frame-ancestors 'none'"} <= set(policy.split("; "))
        assert "unsafe" not in policy
        again = fetch(site.url + path, **{"If-None-Match": reply.headers["ETag"]})
        assert again.status_code == 304
    for path in ("/static/", "/static/absent.js", "/static/..%2f__init__.py"):
        assert fetch(site.url + path).status_code == 404


def test_rates_are_read_as_the_controller_reads_them_and_written_exactly(unstarted):
    texts = ["50M", "2.5Gbps", "100 Mbit/s", "1e9", "7k", "1", "999999999", "1234567891234"]
    script = """async (texts) => {
        const { parseRate, exactRate } = await import("/static/units.js");
        return texts.map(parseRate).map((bps) => bps && [bps, exactRate(bps)]);
    }"""
    *read, bytes_, nonsense = unstarted.evaluate(script, [*texts, "5MB/s", "fast"])
    assert [bps for bps, _ in read] == [parse_rate(text) for text in texts]
    assert [bps for bps, _ in read] == [parse_rate(text) for _, text in read]
    assert (bytes_, nonsense) == (None, None)


def test_a_rate_that_is_shown_as_free_fits_when_it_is_typed_back(unstarted):
    rng = random.Random(0)
    rates = [66_666_666, 999_999_999, 10**15, *(int(10 ** rng.uniform(0, 15)) for _ in range(300))]
    script = """async (rates) => {
        const { formatLimit, shortLimit } = await import("/static/units.js");
        return rates.map((rate) => [formatLimit(rate), shortLimit(rate)]);
    }"""
    for rate, (full, short) in zip(rates, unstarted.evaluate(script, rates), strict=True):
        assert 0.99 * rate < parse_rate(short) <= parse_rate(full) <= rate


@pytest.mark.parametrize("scheme", ["light", long("dark")])
def test_text_has_a_contrast_of_four_and_a_half(unstarted, scheme):
    unstarted.emulate_media(color_scheme=scheme)

    def luminance(name):
        script = "name => getComputedStyle(document.body).getPropertyValue(`--${name}`)"
        digits = unstarted.evaluate(script, name).lstrip("#")
        digits = digits if len(digits) == 6 else "".join(2 * digit for digit in digits)
        parts = [value / 255 for value in bytes.fromhex(digits)]
        r, g, b = (x / 12.92 if x <= 0.04045 else ((x + 0.055) / 1.055) ** 2.4 for x in parts)
        return 0.2126 * r + 0.7152 * g + 0.0722 * b

    pairs = [(x, f"{x}-wash") for x in ("accent", "good", "bad", "warn")]
    pairs += [(x, "surface") for x in ("ink", "muted", "accent", "bad", "switch", "later")]
    for pair in [*pairs, ("muted", "page"), ("muted", "accent-wash")]:
        dark, light = sorted(map(luminance, pair))
        assert (light + 0.05) / (dark + 0.05) >= 4.5, pair


@pytest.mark.long
def test_every_field_of_a_request_has_a_control_that_reaches_the_flow(site, api, dashboard):
    dashboard.open(site.url)
    names = dashboard.page.eval_on_selector_all("#request [name]", "all => all.map(x => x.name)")
    elsewhere = {"start_at", "end_at", "duration_s", "min_rate"}  # under When, and Rate itself
    assert {field.name for field in ALL_FIELDS} - elsewhere <= set(names)

    dashboard.plan("h1", "h2", "500M", Name="f", Path="s1, s4, s5, s2", Protocol="47", DSCP="ef")
    expect(dashboard.answer).to_contain_text("“DSCP”: Input should be a valid integer")
    dashboard.field("DSCP").fill("46")
    dashboard.field("Reserve the rate").uncheck()
    dashboard.submit.click()
    expect(dashboard.row("f")).to_contain_text("explicit path, not reserved")
    flow = api.flow("f")
    assert (flow["route"]["hops"], flow["match"]) == (3, {"proto": 47, "dscp": 46})


@pytest.mark.long
def test_a_standby_leads_to_the_leader_and_asks_for_nothing_else(site, dashboard):
    page, standby = dashboard.page, {"status": "ok", "role": "standby", "leader": site.url + "/x"}
    page.route("**/healthz", lambda route: route.fulfill(json=standby))
    page.goto(site.url)
    expect(dashboard.banner).to_contain_text("This controller is a standby.")
    expect(dashboard.banner.get_by_role("link")).to_have_attribute("href", standby["leader"])
    assert not any("/v1/" in url for url in dashboard.requests)
    page.route("**/v1/topology", lambda route: route.fulfill(json={"switches": [], "links": []}))
    page.unroute("**/healthz")
    expect(page.get_by_text("No switch is connected yet")).to_be_visible()
    expect(dashboard.status).to_have_text("Live")
    expect(dashboard.banner).to_be_hidden()


@pytest.mark.long
@pytest.mark.parametrize("settings", [{"token": "main", "read_token": "s3cret-ü"}])
def test_a_reader_is_marked_can_preview_and_can_sign_out(site, api, dashboard):
    page = dashboard.page
    api.request_flow("h1", "h2", "50M", id="kept").expect(201)
    page.goto(site.url)
    dashboard.sign_in("wrong")
    expect(page.get_by_text("That token was refused.")).to_be_visible()
    dashboard.sign_in("s3cret-ü")
    expect(page.get_by_text("Read only")).to_be_visible()
    expect(dashboard.row("kept").get_by_role("button")).to_have_text(["kept"])
    dashboard.plan("s1", "s2", "500M")
    expect(dashboard.answer).to_contain_text("free")
    dashboard.plan("s1", "s2", "5M")
    expect(dashboard.answer).to_contain_text("1 hop")
    expect(dashboard.submit).to_have_attribute("title", "This token may only read")

    places = dashboard.places()
    site.kill()
    expect(dashboard.banner).to_contain_text("The controller does not answer")
    site.start()
    expect(dashboard.status).to_have_text("Live")
    assert (dashboard.places(), dashboard.loads) == (places, 1)
    expect(dashboard.submit).to_be_disabled()

    dashboard.button("Sign out").click()
    dashboard.sign_in("main")
    expect(dashboard.button("Remove kept")).to_be_visible()
    expect(page.get_by_text("Read only")).to_be_hidden()
    dashboard.open(site.url)  # the tab remembers it
    assert not any("s3cret" in url for url in dashboard.requests)


@pytest.mark.long
@pytest.mark.parametrize("settings", [{"token": "main"}])
def test_a_project_sees_its_own_flows_and_its_quota(site, api, dashboard):
    page = dashboard.page
    token = api.call("POST", "/v1/projects", {"name": "lab", "max_rate": "30M"}).expect(201)[
        "token"
    ]
    api.request_flow("h3", "h4", "5M", id="foreign").expect(201)
    page.goto(site.url)
    dashboard.sign_in(token)
    dashboard.plan("h1", "h2", "20M", Name="ours")
    dashboard.submit.click()
    expect(page.locator("#caller")).to_have_text("Project lab: 20 Mbit/s of 30 Mbit/s")
    expect(dashboard.rows).to_have_count(1)
    dashboard.plan("h2", "h1", "20M")
    expect(dashboard.answer.locator(".problem")).to_contain_text("10 Mbit/s")
    expect(dashboard.button("Optimize…")).to_be_hidden()
    expect(page.locator("body")).not_to_contain_text("foreign")


def test_names_written_as_html_show_as_text(site, api, dashboard):
    page, name = dashboard.page, "<b>bold<i>"

    def rename(served):
        served.disconnect(3)
        served.fabric.switches[3].name = name
        served.connect(3)
        served.run(3)

    site.do(rename)
    api.request_flow("h3", "h4", "50M", id=TROUBLE).expect(201)
    dashboard.open(site.url)
    expect(dashboard.row(TROUBLE)).to_contain_text(f"s1 > {name} > s2")
    dashboard.button(f"Switch {name}").hover()
    expect(dashboard.tip).to_contain_text(f"Switch {name}")

    dashboard.button("Host h2").click()
    dashboard.tab("Host h2").click()
    dashboard.field("Host's name").fill(TROUBLE)
    dashboard.button("Name host").click()
    expect(dashboard.button(f"Host {TROUBLE}")).to_have_count(1)
    expect(dashboard.feed).to_contain_text(f"is called {TROUBLE}")
    dashboard.button(TROUBLE).click()
    expect(dashboard.details).to_contain_text(f"Flow {TROUBLE} has")
    expect(page.locator("main img, main b > i")).to_have_count(0)
    assert api.topology()["host_names"]["10.0.0.2"] == TROUBLE


@pytest.mark.long
def test_a_burst_of_events_causes_few_refreshes(site, dashboard):
    def tell(served):
        for number in range(1, 2001):
            served.events.add(served.now, "link.up", f"Event {number}.")

    dashboard.open(site.url)
    expect(dashboard.totals).to_contain_text("5 switches")
    before = len(dashboard.requests)
    site.do(tell)
    expect(dashboard.feed.locator("li").first).to_contain_text("Event 2000.")
    expect(dashboard.feed.locator("li")).to_have_count(100)
    assert len(dashboard.requests) - before < 100
