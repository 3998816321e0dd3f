"""One headless Chromium for these tests, and pages that fail a test if they log an error."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.api.dashboard.dashboard import ZONE, Dashboard
from tests.api.dashboard.replay import serve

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
    viewport = {"width": 1440, "height": 860}
    with browser.new_context(viewport=viewport, locale="en-GB", timezone_id=zone) as context:
        context.set_default_timeout(PATIENCE_MS)
        dashboard = Dashboard(context.new_page())
        yield dashboard
        assert dashboard.errors == []


@pytest.fixture
def replay():
    with serve() as replay:
        yield replay
