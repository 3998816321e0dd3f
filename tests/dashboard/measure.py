"""Time the dashboard on a k=16 fat tree with 3,000 flows: ``python -m tests.dashboard.measure``."""

import itertools
import os
import random
import shutil
import statistics
import sys
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from mininet_scenarios import Lab, fat_tree, isolate

FLOWS = 3000
# One process plays all 320 switches, and falls behind if it is probed and audited as usual.
PATIENT = {"probe_interval": 60, "audit_interval": 600, "switch_timeout": 60, "switch_grace": 600}
# Each step does something, and ends with the first frame after the page has answered it.
STEPS = """async ([kind, count]) => {
    const frame = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    const [slider, map] = ["slider", "map"].map((id) => document.getElementById(id));
    const times = [];
    for (let step = 0; step < count; step++) {
        const started = performance.now();
        if (kind === "zoom") {
            const deltaY = step % 2 ? 20 : -20;
            map.dispatchEvent(new WheelEvent("wheel", { deltaY, clientX: 900, clientY: 300 }));
        } else {
            slider.value = step % 2 ? 0 : slider.max;
            slider.dispatchEvent(new Event("input"));
            while (!document.querySelector(step % 2 ? "#marks .route" : "#marks .limit")) {
                await frame();
            }
        }
        await frame();
        times.push(performance.now() - started);
    }
    return times;
}"""


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def busy(pid, seconds=5):
    before = cpu_seconds(pid)
    time.sleep(seconds)
    return f"{(cpu_seconds(pid) - before) / seconds:.0%} of a core"


def timed(what, page, action, selector):
    started = time.monotonic()
    action()
    page.locator(selector).first.wait_for(state="attached", timeout=30_000)
    print(f"{what}: {time.monotonic() - started:.2f} s")


def measure(lab, controller, page):
    print("controller alone:", busy(controller.pid))
    timed("first map", page, lambda: page.goto(controller.url), ".switch")
    print("controller with the page open:", busy(controller.pid))
    page.fill("[name=src]", "s1")
    page.fill("[name=dst]", "s100")
    page.locator("#marks .mark").first.wait_for(state="attached")
    if len(sys.argv) > 1:
        page.screenshot(path=sys.argv[1])
    for kind in ("slider", "zoom"):
        print(f"{kind}: median {statistics.median(page.evaluate(STEPS, [kind, 20])):.0f} ms")
    last = f"f{FLOWS - 1}"
    timed("search", page, lambda: page.fill("#flows-search", last), f".name:text-is('{last}')")
    page.fill("#flows-search", "")
    event = "#feed li:has-text('Link s1:1 > s129:1 is down')"
    timed("cut to event", page, lambda: lab.cut("s1", "s129"), event)
    print("load average:", *(f"{load:.1f}" for load in os.getloadavg()))


def main():
    isolate()
    with Lab(fat_tree(16, bw=None, hosts=0), patch=True) as lab, sync_playwright() as playwright:
        controller = lab.start_controller(discover=False, **PATIENT)
        try:
            lab.wait_for_discovery(controller, timeout=65)
        except TimeoutError as error:  # on a busy machine the last few links take minutes
            print(str(error).partition(" [")[0])
        edges = range(2, 129)  # s1 is left for the lookups
        pairs = random.Random(1).sample(list(itertools.permutations(edges, 2)), FLOWS)
        flows = [
            {"id": f"f{number}", "src": f"s{a}", "dst": f"s{b}", "rate": "50M"}
            for number, (a, b) in enumerate(pairs)
        ]
        controller.call("POST", "/v1/flows/batch", {"flows": flows}, timeout=60).expect(200)
        print("flows:", controller.get("/v1/flows", limit=1)["total"])
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-quic"]
        )
        measure(lab, controller, browser.new_page(viewport={"width": 1440, "height": 860}))


if __name__ == "__main__":
    main()
