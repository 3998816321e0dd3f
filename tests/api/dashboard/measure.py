"""Time the page alone, on stand-in answers for a k=16 fat tree with 10,000 bookings.

Run it as ``python -m tests.api.dashboard.measure [SCREENSHOT]``.
"""

import os
import random
import shutil
import statistics
import sys
import time
from datetime import UTC, datetime, timedelta

from playwright.sync_api import sync_playwright

from mininet_scenarios import fat_tree
from tests.api.dashboard.replay import serve, topology_of

FLOWS = 10_000
# Each step ends with the first frame after it.
STEPS = """async (id) => {
    const target = document.getElementById(id);
    const times = [];
    for (let step = 0; step < 30; step++) {
        const started = performance.now();
        if (id.endsWith("slider")) target.value = step;
        const wheel = new WheelEvent("wheel", { deltaY: -10, clientX: 900, clientY: 300 });
        const key = new KeyboardEvent("keydown", { key: "PageDown" });
        const input = new Event("input", { bubbles: true });
        target.dispatchEvent({ map: wheel, timeline: key }[id] ?? input);
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        times.push(performance.now() - started);
    }
    return times;
}"""


def fill(replay):
    pairs = [(int(a[1:]), int(b[1:])) for a, b in fat_tree(16, bw=None, hosts=0).links()]
    network, chance = topology_of(pairs), random.Random(1)
    for link in network["links"]:
        link["reserved_bps"] = chance.randrange(link["capacity_bps"])
    dpids = [f"{number:016x}" for number in (1, 129, 257, 225, 100)]
    between = {(link["src"]["dpid"], link["dst"]["dpid"]): link for link in network["links"]}
    links = [between[dpids[hop], dpids[hop + 1]] for hop in range(4)]
    route = {"hops": 4, "switches": dpids, "links": links, "bottleneck_bps": 10**8}
    flow = {"state": "scheduled", "src": "s1", "dst": "s100", "match": {}, "rate_bps": 10**6}
    for number in range(FLOWS):
        start = datetime.now(UTC) + timedelta(hours=chance.uniform(1, 168))
        window = {"start_at": str(start), "end_at": str(start + timedelta(hours=2))}
        replay.flows.append({"id": f"f{number}", "route": route, **flow, **window})
    replay.answers |= {
        "/v1/topology": network,
        "/v1/whoami": {"role": "admin"},
        "/v1/maintenance": {"windows": []},
        "/v1/history": {"events": []},
        "/v1/routes": {"route": route, "frontier": [route]},
        "/v1/availability": lambda span: {"periods": [span | {"frontier": [route]}], "next": None},
    }


def measure(page, replay):
    url, route = replay.url, replay.answers["/v1/routes"]["route"]

    def timed(what, action, selector):
        started = time.monotonic()
        action()
        page.locator(selector).first.wait_for(state="attached")
        print(f"{what}: {time.monotonic() - started:.1f} s")

    page.route("**/v1/flows?dry_run=true", lambda call: call.fulfill(json={"route": route}))
    timed("first map", lambda: page.goto(url), ".switch")
    timed("all bookings", lambda: page.click("#bookings-tab"), "#timeline [role=option]")
    page.fill("[name=src]", "s1")
    page.fill("[name=dst]", "s100")
    page.locator("#marks .route").first.wait_for(state="attached")
    if len(sys.argv) > 1:
        page.screenshot(path=sys.argv[1])
    for target in ("slider", "map", "timeline", "time-slider"):
        print(f"{target} step: median {statistics.median(page.evaluate(STEPS, target)):.0f} ms")
    print(f"load average: {os.getloadavg()[0]:.0f}")


if __name__ == "__main__":
    with serve() as replay, sync_playwright() as playwright:
        fill(replay)
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-quic"]
        )
        measure(browser.new_page(viewport={"width": 1440, "height": 860}), replay)
