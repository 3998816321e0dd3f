"""What needs no switches: serving, layouts, and states that are slow to bring about for real."""

import itertools
import math
import random
import re

import networkx
import pytest
import requests
from playwright.sync_api import expect

from tests.api.dashboard.replay import topology_of
from topology.rates import parse_rate

LAY_OUT = """async (topologies) => {
    const { Layout } = await import("/static/map/layout.js");
    const { Network } = await import("/static/network.js");
    const layout = new Layout();
    return topologies.map((topology, minute) => {
        layout.update(new Network(topology), minute * 60_000);
        const points = [...layout.points].map(([dpid, { x, y }]) => [parseInt(dpid, 16), [x, y]]);
        return { layered: layout.isLayered, points };
    });
}"""


def lay_out(dashboard, *networks):
    """Whether each is in layers, and where its switches are, as one page shows them in turn."""
    drawings = dashboard.page.evaluate(LAY_OUT, [topology_of(list(x)) for x in networks])
    return [(each["layered"], dict(each["points"])) for each in drawings]


def fat_tree(k):
    """Its links, and each switch's layer and pod. The numbers are shuffled, to give no hint."""
    half = range(k // 2)
    links = []
    for pod, a, b in itertools.product(range(k), half, half):
        links += [((0, pod, a), (1, pod, b)), ((1, pod, b), (2, None, (b, a)))]
    nodes = list(dict.fromkeys(itertools.chain(*links)))
    random.Random(k).shuffle(nodes)
    number = {node: n for n, node in enumerate(nodes, 1)}
    return [(number[a], number[b]) for a, b in links], {n: x[:2] for x, n in number.items()}


def fetch(url, **headers):
    with requests.Session() as session:
        session.trust_env = False
        return session.get(url, headers=headers, timeout=30)


def test_files_come_with_strict_headers_and_nothing_else_is_served(replay):
    for path, kind in (("/", "text/html"), ("/static/map/map.js", "text/javascript")):
        reply = fetch(replay.url + path)
        assert reply.headers["Content-Type"].startswith(kind)
        assert reply.headers["X-Content-Type-Options"] == "nosniff"
        policy = reply.headers["Content-Security-Policy"]
        assert {"default-src 'none'", "frame-ancestors 'none'"} <= set(policy.split("; "))
        assert "unsafe" not in policy
        again = fetch(replay.url + path, **{"If-None-Match": reply.headers["ETag"]})
        assert again.status_code == 304
    for path in ("/static/", "/static/absent.js", "/static/..%2f__init__.py"):
        assert fetch(replay.url + path).status_code == 404


def test_a_frontier_that_was_cut_short_is_not_taken_for_the_widest(replay, dashboard):
    replay.answers["/v1/topology"] = network = topology_of([(1, 2)])
    link = {end: network["links"][0][end] for end in ("src", "dst")}
    switches = [end["dpid"] for end in link.values()]
    route = {"hops": 1, "switches": switches, "links": [link], "bottleneck_bps": 10**6}
    replay.answers["/v1/routes"] = answer = {"route": None, "frontier": [route]}
    replay.answers["/v1/availability"] = {"periods": [], "next": None}
    between_switches = {"results": [{"code": "invalid_request"}]}
    dashboard.page.route("**/v1/flows/batch*", lambda call: call.fulfill(json=between_switches))
    dashboard.open(replay.url)
    dashboard.plan("s1", "s2", "5M")
    expect(dashboard.answer).to_contain_text("The widest has room for 1 Mbit/s")
    answer["omitted"] = ["frontier"]
    dashboard.plan("s1", "s2", "6M")
    expect(dashboard.answer).to_contain_text("There may be wider routes")
    expect(dashboard.answer).not_to_contain_text("The widest")


def test_layered_networks_are_drawn_in_layers_and_meshes_are_not(replay, dashboard):
    dashboard.open(replay.url)
    for k, missing in ((4, 0), (4, 1), (8, 3)):
        links, roles = fat_tree(k)
        [(layered, points)] = lay_out(dashboard, links[missing:])
        assert layered
        assert {n: -y for n, (_, y) in points.items()} == {n: x[0] for n, x in roles.items()}
        row = sorted((n for n in points if roles[n][0] < 2), key=points.get)
        assert len(list(itertools.groupby(roles[n][1] for n in row))) == k  # pods keep together

    grid = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(5, 5))
    for graph, in_layers in (
        (networkx.complete_bipartite_graph(3, 8), True),
        (networkx.balanced_tree(2, 3), True),
        (networkx.path_graph(2), False),
        (networkx.path_graph(7), False),
        (networkx.cycle_graph(6), False),
        (networkx.petersen_graph(), False),
        (networkx.disjoint_union(networkx.cycle_graph(3), networkx.path_graph(4)), False),
        (grid, False),
    ):
        [(layered, points)] = lay_out(dashboard, graph.edges)
        assert layered == in_layers, graph.edges
        gaps = itertools.starmap(math.dist, itertools.combinations(points.values(), 2))
        assert min(gaps) > 0.5, graph.edges


def test_a_network_has_one_layout_which_stays_as_links_come_and_go(replay, dashboard):
    dashboard.open(replay.url)
    links = list(networkx.connected_watts_strogatz_graph(30, 4, 0.2, seed=1).edges)
    extra = next(pair for pair in itertools.combinations(range(30), 2) if pair not in links)
    first, *later = lay_out(dashboard, links, links[5:], [], links, [*links, extra])
    assert later == [first] * 4
    assert lay_out(dashboard, links[:9], reversed(links))[1] == first


def test_rates_are_read_as_the_controller_reads_them_and_written_exactly(replay, dashboard):
    dashboard.open(replay.url)
    texts = ["50M", "2.5Gbps", "100 Mbit/s", "1e9", "7k", "1", "999999999", "1234567891234"]
    script = """async (texts) => {
        const { parseRate, exactRate } = await import("/static/units.js");
        return texts.map(parseRate).map((bps) => bps && [bps, exactRate(bps)]);
    }"""
    *read, bytes_, nonsense = dashboard.page.evaluate(script, [*texts, "5MB/s", "fast"])
    assert [bps for bps, _ in read] == [parse_rate(text) for text in texts]
    assert [bps for bps, _ in read] == [parse_rate(text) for _, text in read]
    assert (bytes_, nonsense) == (None, None)


def test_it_leads_from_a_standby_to_an_empty_network_to_one_in_trouble(replay, dashboard):
    page, leader = dashboard.page, "http://127.0.0.1:1"
    replay.answers["/healthz"] = {"status": "ok", "role": "standby", "leader": leader}
    page.goto(replay.url)
    expect(dashboard.banner).to_contain_text("This controller is a standby.")
    expect(dashboard.banner.get_by_role("link")).to_have_attribute("href", leader)
    assert not any("/v1/" in url for url in dashboard.requests)

    replay.answers["/healthz"] = {"status": "ok", "role": "leader"}
    expect(page.get_by_text("No switch is connected yet")).to_be_visible()
    expect(dashboard.banner).to_be_hidden()

    network = topology_of([(1, 2), (1, 2), (2, 3), (3, 4)])
    network["links"][0]["state"] = "down"  # one way, on one of two parallel links
    network["links"][4]["state"] = "damped"
    network["links"][6]["drained"] = True
    network["switches"][3]["state"] = "stalled"
    replay.answers["/v1/topology"] = network
    for name in ("s1 to s2: down", "s2 to s3: damped", "s3 to s4: drained"):
        expect(page.get_by_role("img", name=name)).to_be_visible()
    expect(dashboard.button("Switch s4, stalled")).to_be_visible()
    down, twin = (page.locator(f"#badges {x}").bounding_box() for x in (".down", ".caption"))
    assert abs(down["y"] - twin["y"]) > 20


def test_a_link_that_falls_short_says_by_how_much(replay, dashboard):
    network = replay.answers["/v1/topology"] = topology_of([(1, 2), (2, 3)])
    network["links"][0] |= {"capacity_bps": 80_000_000, "shortfall_bps": 20_000_000}
    dashboard.open(replay.url)
    expect(dashboard.page.get_by_role("img", name="s1 to s2: short")).to_be_visible()
    expect(dashboard.page.locator("#totals")).to_contain_text("1 link falling short")
    dashboard.button("Switch s1").hover()
    expect(dashboard.tip).to_contain_text("up, 20M short")


def test_a_link_is_painted_by_capacity_and_by_what_is_reserved_each_way(replay, dashboard):
    network = replay.answers["/v1/topology"] = topology_of([(1, 2), (2, 3)])
    network["links"][0]["reserved_bps"] = 90_000_000
    network["links"][2] |= {"capacity_bps": 10**7, "reserved_bps": 10**6}
    dashboard.open(replay.url)
    expect(dashboard.page.locator(".switch")).to_have_count(3)
    full, light, half = dashboard.page.evaluate("""() => {
        const canvas = document.querySelector("canvas");
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const pixels = [...new Uint32Array(data.buffer)].filter(Boolean);
        return [4, 1, 2].map((band) => {
            const hex = getComputedStyle(canvas).getPropertyValue(`--reserved-${band}`);
            const bgr = parseInt(hex.match(/\\w\\w/g).reverse().join(""), 16);
            return pixels.filter((pixel) => pixel === 0xff000000 + bgr).length;
        });
    }""")
    assert full > 2 * light > 0
    assert half == 0


def test_thousands_of_flows_are_read_a_page_at_a_time(replay, dashboard):
    waiting = {"state": "waiting", "detail": "No path.", "route": None, "match": {}}
    waiting |= {"src": "s1", "dst": "s2", "rate_bps": 10**6, "measured": None}
    replay.flows = [{"id": f"f{number}", **waiting} for number in range(3000)]
    dashboard.open(replay.url)
    expect(dashboard.rows).to_have_count(50)
    expect(dashboard.page.locator("#totals")).to_contain_text("3,000 flows waiting")
    dashboard.button("Next page").click()
    expect(dashboard.rows.first).to_contain_text("f50")
    asked = " ".join(url for url in dashboard.requests if "/v1/flows" in url)
    assert set(re.findall(r"limit=(\d+)", asked)) == {"1", "50", "250"}  # the timeline's, once
    dashboard.field("Find flows").fill("f2999")
    expect(dashboard.rows).to_have_count(1)
    expect(dashboard.row("f2999")).to_contain_text("No path.")


def test_a_flow_shows_its_hint_as_text(replay, dashboard):
    replay.answers["/v1/topology"] = topology_of([(1, 2)])
    route = {"switches": [f"{x:016x}" for x in (1, 2)], "links": []}
    flow = {"id": "f", "state": "active", "route": route, "match": {}, "hint": "<b>Nothing</b>."}
    replay.flows = [flow | {"src": "s1", "dst": "s2", "rate_bps": 10**6, "measured": None}]
    dashboard.open(replay.url)
    expect(dashboard.row("f")).to_contain_text("s1 > s2<b>Nothing</b>.")


def test_a_burst_of_events_causes_few_refreshes(replay, dashboard):
    dashboard.open(replay.url)
    event = {"time": "2026-01-01T00:00:00.000+00:00", "type": "link.up"}
    before = len(dashboard.requests)
    replay.events = [{"id": n, "message": f"Event {n}.", **event} for n in range(1, 2001)]
    expect(dashboard.feed.locator("li").first).to_contain_text("Event 2000.")
    expect(dashboard.feed.locator("li")).to_have_count(100)
    assert len(dashboard.requests) - before < 100


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_text_has_a_contrast_of_four_and_a_half(replay, dashboard, scheme):
    dashboard.page.emulate_media(color_scheme=scheme)
    dashboard.open(replay.url)

    def luminance(name):
        script = "name => getComputedStyle(document.body).getPropertyValue(`--${name}`)"
        digits = dashboard.page.evaluate(script, name).lstrip("#")
        digits = digits if len(digits) == 6 else "".join(2 * digit for digit in digits)
        parts = [value / 255 for value in bytes.fromhex(digits)]
        r, g, b = (x / 12.92 if x <= 0.04045 else ((x + 0.055) / 1.055) ** 2.4 for x in parts)
        return 0.2126 * r + 0.7152 * g + 0.0722 * b

    pairs = [(x, f"{x}-wash") for x in ("accent", "good", "bad", "warn")]
    pairs += [(x, "surface") for x in ("ink", "muted", "accent", "bad", "switch", "later")]
    for pair in [*pairs, ("muted", "page"), ("muted", "accent-wash")]:
        dark, light = sorted(map(luminance, pair))
        assert (light + 0.05) / (dark + 0.05) >= 4.5, pair


def test_a_capacity_that_is_pending_is_not_shown_as_a_rate(dashboard, replay):
    replay.answers["/v1/topology"] = found = topology_of([(1, 2)])
    for link in found["links"]:
        link |= {"capacity_bps": 1, "capacity_source": "pending"}
    dashboard.open(replay.url)
    expect(dashboard.page.locator(".caption")).to_have_text(["?"])
    expect(dashboard.page.locator("#widths")).to_be_empty()


def test_a_rate_that_is_shown_as_free_fits_when_it_is_typed_back(dashboard, replay):
    dashboard.page.goto(replay.url)
    rng = random.Random(0)
    rates = [66_666_666, 999_999_999, 10**15, *(int(10 ** rng.uniform(0, 15)) for _ in range(300))]
    script = """async (rates) => {
        const { formatLimit, shortLimit } = await import("/static/units.js");
        return rates.map((rate) => [formatLimit(rate), shortLimit(rate)]);
    }"""
    for rate, (long, short) in zip(rates, dashboard.page.evaluate(script, rates), strict=True):
        assert 0.99 * rate < parse_rate(short) <= parse_rate(long) <= rate
