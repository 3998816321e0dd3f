"""The map by itself: its layouts, and what it shows of a given network. No panel is running."""

import itertools
import math
import random

import networkx
import pytest
from playwright.sync_api import expect

from mininet_scenarios import wait_until
from tests.api.dashboard.replay import topology_of
from tests.long import long

SHOW = """async ([topology, marks, width, height]) => {
    const { NetworkMap } = await import("/static/map/map.js");
    const { Network } = await import("/static/network.js");
    const size = { width: `${width}px`, height: `${height}px`, minHeight: 0 };
    const card = document.getElementById("network");
    Object.assign(card.style, { position: "fixed", zIndex: 9, left: 0, top: 0, ...size });
    window.picked ??= [];
    window.shown ??= new NetworkMap((part) => picked.push(part.label ?? part.pair));
    shown.show(new Network(topology));
    shown.mark(marks);
    await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
}"""
BOXES = """(selector) => [...document.querySelectorAll(selector)].map((part) => {
    const { left, top, right, bottom } = part.getBoundingClientRect();
    return [part.closest("[aria-label]").ariaLabel + part.textContent, left, top, right, bottom];
})"""
LAPTOP, PHONE = (970, 370), (366, 340)
"""The map's card on screens of 1366x650 and 390x750."""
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


@pytest.fixture
def show(dashboard, replay):
    dashboard.page.route("**/static/main.js", lambda x: x.fulfill(content_type="text/javascript"))
    dashboard.page.goto(replay.url)
    return lambda network, size=LAPTOP, **marks: dashboard.page.evaluate(
        SHOW, [network, marks, *size]
    )


def with_hosts(network, each=1):
    switches = (switch for switch in network["switches"] for _ in range(each))
    for n, switch in enumerate(switches, 1):
        host = {"name": f"h{n}", "mac": f"00:00:00:00:00:{n:02x}", "ips": [], "port": 100 + n}
        rates = {"capacity_bps": 10**9, "reserved_in_bps": 0, "reserved_out_bps": 0}
        network["hosts"].append({"dpid": switch["dpid"], **host, **rates})
    return network


def backbone(seed):
    """34 cities, most of them close together, with 52 links of which six are down."""
    rng = random.Random(seed)
    spreads = [4] * 26 + [25] * 8
    places = {n: (rng.gauss(10, x), rng.gauss(48, x / 2)) for n, x in enumerate(spreads, 1)}
    graph = networkx.Graph()
    for a, b in itertools.combinations(places, 2):
        graph.add_edge(a, b, weight=math.dist(places[a], places[b]) * rng.uniform(1, 3))
    tree = networkx.minimum_spanning_tree(graph)
    others = sorted(networkx.difference(graph, tree).edges, key=lambda x: graph.edges[x]["weight"])
    network = with_hosts(topology_of([*tree.edges, *others[:57:3]]))
    for switch, (x, y) in zip(network["switches"], places.values(), strict=True):
        switch["position"] = {"x": x, "y": y}
    for link in rng.sample(network["links"][::2], 6):
        link["state"] = "down"
    return network


def assert_readable(page, selector):
    """Each is whole in the map, and none covers another."""
    [(_, *view)], boxes = (page.evaluate(BOXES, x) for x in ("#map", selector))
    for name, left, top, right, bottom in boxes:
        assert view[0] <= left < right <= view[2], name
        assert view[1] <= top < bottom <= view[3], name
    for a, b in itertools.combinations(boxes, 2):
        shared = min(a[3], b[3]) - max(a[1], b[1]), min(a[4], b[4]) - max(a[2], b[2])
        assert min(shared) <= 2, (a[0], b[0])  # a line of text is a little higher than its letters


@pytest.mark.parametrize("seeds", [range(1), long(range(1, 12))])
def test_a_backbone_is_readable_with_its_names_and_faults(dashboard, show, seeds):
    page = dashboard.page
    for seed, size, is_placed in itertools.product(seeds, (LAPTOP, PHONE), (True, False)):
        network = backbone(seed)
        for switch in [] if is_placed else network["switches"]:
            switch["position"] = None
        show(network, size)
        names = page.locator(".switch text")
        assert (names.count(), page.locator("#badges .down").count()) == (34, 6)
        assert float(names.first.get_attribute("font-size")) >= (10 if size == LAPTOP else 8.5)
        assert page.locator(".address").count() >= (30 if size == LAPTOP else 10)
        assert_readable(page, ".switch rect, #badges circle, .address")


def test_switches_keep_to_their_positions(dashboard, show):
    network = topology_of([(1, 2), (2, 3), (3, 4), (4, 1), (1, 5), (3, 5)])
    corners = [(-9, 38), (25, 38), (25, 60), (-9, 60)]
    for turned in (corners, corners[::-1]):
        for switch, (x, y) in zip(network["switches"], turned, strict=False):
            switch["position"] = {"x": x, "y": y}
        show(network)
        places = dashboard.places()
        middle = places["s5"]  # it has none, so it is amid its neighbours
        for n, (x, y) in enumerate(turned, 1):
            left, top = places[f"s{n}"]
            assert (left > middle[0], top < middle[1]) == (x > 0, y > 50)


@pytest.mark.long
@pytest.mark.long
def test_a_network_too_large_for_names_keeps_its_shape(dashboard, show):
    grid = networkx.grid_2d_graph(24, 16)
    network = topology_of([(a * 16 + b + 1, c * 16 + d + 1) for (a, b), (c, d) in grid.edges])
    for n, switch in enumerate(network["switches"]):
        switch |= {"name": f"a long name {n}", "position": {"x": n // 16, "y": n % 16}}
    show(network)
    places = list(dashboard.places().values())
    assert all(a[0] < b[0] for a, b in zip(places, places[16:], strict=False))
    assert_readable(dashboard.page, ".switch rect")


@pytest.mark.long
def test_every_host_of_a_fat_tree_has_its_name_below_it(dashboard, show):
    links, roles = fat_tree(4)
    network = with_hosts(topology_of(links), 2)
    network["hosts"] = [x for x in network["hosts"] if roles[int(x["dpid"], 16)][0] == 0]
    show(network)
    expect(dashboard.page.locator(".address")).to_have_text([x["name"] for x in network["hosts"]])
    assert_readable(dashboard.page, ".switch rect, .host circle, .address")


def test_each_fault_has_a_badge_and_a_key_in_the_legend(dashboard, show):
    page, network = dashboard.page, topology_of([(1, 2), (1, 2), (2, 3), (3, 4), (4, 5)])
    show(network)
    expect(page.locator("#badge-keys")).to_be_empty()
    places = dashboard.places()
    network["links"][0]["state"] = "down"  # one way, on one of two parallel links
    network["links"][4]["state"] = "damped"
    network["links"][6]["drained"] = True
    network["links"][8] |= {"capacity_bps": 80_000_000, "shortfall_bps": 20_000_000}
    network["switches"][3]["state"] = "stalled"
    show(network)
    for name in ("s1 to s2: down", "s2 to s3: damped", "s3 to s4: drained", "s4 to s5: short"):
        expect(page.get_by_role("img", name=name)).to_be_visible()
    expect(dashboard.button("Switch s4, stalled")).to_be_visible()
    expect(page.locator("#badge-keys")).to_have_text("DownDampedFalls shortDrainedSwitch fault")
    assert_readable(page, ".switch rect, #badges circle, .pill rect")
    assert dashboard.places() == places
    dashboard.button("Switch s4, stalled").hover()
    expect(dashboard.tip).to_contain_text("up, 20M short")


def test_it_says_where_flows_lose_packets_and_where_they_are_stuck(dashboard, show):
    page, network = dashboard.page, with_hosts(topology_of([(1, 2), (2, 3), (3, 4)]))
    links, notes = network["links"], page.locator("#tags .note")
    network["switches"][1]["drained"] = True
    for link in links[:4]:
        link["drained"] = True
    show(network)
    expect(notes).to_have_count(0)
    links[0]["reserved_bps"] = links[2]["reserved_bps"] = 10**6
    show(network)
    expect(notes).to_have_text(["s2 still carries flows"])

    route = {"switches": [], "links": [links[0], links[2]]}
    flow = {"state": "active", "route": route, "delivery": {"where": {"link": links[4]}}}
    flows = [{"id": name, **flow} for name in ("<b>video", "voice")]
    show(network, flows=flows, fault={"link": None, "switch": f"{1:016x}"})
    expect(notes).to_have_text(
        [
            "s1 loses packets",
            "s3\N{EN DASH}s4 loses packets of <b>video and 1 more",
            "s2 still carries <b>video and 1 more",
        ]
    )
    expect(page.get_by_role("img", name="s3 to s4: loss")).to_be_visible()
    assert_readable(page, ".switch rect, #badges circle, .pill rect, .address")


def test_a_link_tells_of_its_capacity_isolation_and_risks(dashboard, show):
    page, network = dashboard.page, topology_of([(1, 2), (2, 3), (3, 4)])
    for link in network["links"][:2]:
        link |= {"verified": False, "isolation": "queue", "risks": ["duct"], "load_bps": 5 * 10**7}
    for link in network["links"][2:4]:
        link |= {"capacity_bps": 1, "capacity_source": "pending"}
    for link in network["links"][4:]:
        link["risks"] = ["duct", "river"]
    show(network)
    expect(page.locator(".caption")).to_have_text(["100M? · duct", "?", "100M · duct river"])
    expect(page.locator("#badge-keys")).to_have_text("Unverified")
    expect(page.locator("#widths")).to_have_text("100M")
    places = dashboard.places()
    page.mouse.click(*((a + b) / 2 for a, b in zip(places["s1"], places["s2"], strict=True)))
    for words in ("default, unverified", "other links of: duct", "50Mup, queue for flows"):
        expect(dashboard.tip).to_contain_text(words)
    dashboard.expect_marked("risk", "s1 s2", "s3 s4")
    assert page.evaluate("picked") == [f"{1:016x} {2:016x}"]


@pytest.mark.long
def test_it_pans_and_zooms(dashboard, show):
    page, mouse = dashboard.page, dashboard.page.mouse
    show(topology_of([(1, 2), (2, 3), (3, 1)]))
    before = dashboard.places()
    x, y = before["s1"]
    mouse.move(x, y)
    mouse.down()
    mouse.move(x + 60, y + 30, steps=3)
    mouse.up()
    assert dashboard.places()["s1"] == pytest.approx([x + 60, y + 30], abs=1)
    assert page.evaluate("picked") == []

    panned = dashboard.places()
    mouse.wheel(0, -200)
    wait_until(lambda: dashboard.places() != panned, "the zoom")
    assert dashboard.places()["s1"] == pytest.approx(panned["s1"], abs=2)
    dashboard.button("Fit").click()
    assert dashboard.places() == before
    dashboard.button("Switch s1").click()
    assert page.evaluate("picked") == ["s1"]


@pytest.mark.usefixtures("show")
def test_layered_networks_are_drawn_in_layers_and_meshes_are_not(dashboard):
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


@pytest.mark.usefixtures("show")
@pytest.mark.long
def test_a_network_has_one_layout_which_stays_as_links_come_and_go(dashboard):
    links = list(networkx.connected_watts_strogatz_graph(30, 4, 0.2, seed=1).edges)
    extra = next(pair for pair in itertools.combinations(range(30), 2) if pair not in links)
    first, *later = lay_out(dashboard, links, links[5:], [], links, [*links, extra])
    assert later == [first] * 4
    assert lay_out(dashboard, links[:9], reversed(links))[1] == first


def test_a_link_is_painted_by_capacity_and_by_what_is_reserved_each_way(dashboard, show):
    network = topology_of([(1, 2), (2, 3)])
    network["links"][0]["reserved_bps"] = 90_000_000
    network["links"][2] |= {"capacity_bps": 10**7, "reserved_bps": 10**6}
    show(network)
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
