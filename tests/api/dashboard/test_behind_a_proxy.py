"""The page through the manual's nginx block, over TLS, on a real controller."""

import pytest
from playwright.sync_api import expect

from mininet_scenarios import Lab, line
from tests.api.dashboard.dashboard import Dashboard
from tests.api.test_access import nginx_as_in_the_manual
from tests.store.secured import issue_certificates

pytestmark = [pytest.mark.lab, pytest.mark.long]


def test_a_user_signs_in_requests_a_flow_and_hears_events(browser, tmp_path):
    with Lab(line()) as lab:
        controller = lab.start_controller(token="main")
        with (
            nginx_as_in_the_manual(issue_certificates(tmp_path), controller) as url,
            browser.new_context(ignore_https_errors=True) as context,  # the test's own CA
        ):
            dashboard = Dashboard(context.new_page())
            dashboard.page.goto(url)
            dashboard.sign_in("main")
            expect(dashboard.status).to_have_text("Live")
            dashboard.plan("s1", "s2", "5M", Name="remote")
            dashboard.submit.click()
            expect(dashboard.row("remote")).to_be_visible()
            assert controller.flow("remote")["rate_bps"] == 5_000_000

            lab.cut(
                "s1", "s2"
            )  # only the stream of events feeds this list, so nginx holds none back
            expect(dashboard.feed).to_contain_text("is down")
            expect(dashboard.page.get_by_role("img", name="s1 to s2: down")).to_be_visible()
            assert all(each.startswith(f"{url}/") for each in dashboard.requests)
            assert dashboard.errors == []
