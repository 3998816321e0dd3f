"""One headless Chromium for these tests, and pages that fail a test if they log an error."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from mininet_scenarios import three_paths
from tests.api.dashboard.dashboard import ZONE, Dashboard
from tests.api.dashboard.replay import serve
from tests.api.dashboard.site import Site

PATIENCE_MS = 30_000


@pytest.fixture(scope="package")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not on PATH: run scripts/setup dev")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def zone():
    return ZONE.key


@pytest.fixture
def dashboard(browser, zone):
    viewport = {"width": 1280, "height": 800}
    with browser.new_context(viewport=viewport, locale="en-GB", timezone_id=zone) as context:
        context.set_default_timeout(PATIENCE_MS)
        dashboard = Dashboard(context.new_page())
        yield dashboard
        assert dashboard.errors == []


@pytest.fixture
def settings():
    return {}


@pytest.fixture
def site(settings):
    """A simulated controller on ``three_paths``, whose hosts have their names."""
    site = Site(three_paths(), hold_down=0.2, damping=0.2, **settings)
    for number in range(1, 5):
        site.api.call("PUT", f"/v1/hosts/10.0.0.{number}/name", {"name": f"h{number}"}).expect(200)
    yield site
    site.close()


@pytest.fixture
def api(site):
    return site.api


@pytest.fixture
def replay():
    with serve() as replay:
        yield replay
