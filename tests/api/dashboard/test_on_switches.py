"""The page against a real controller, for what takes real traffic or real switches."""

import re

import pytest
from playwright.sync_api import expect

from mininet_scenarios import Lab, three_paths

pytestmark = [pytest.mark.lab, pytest.mark.long]

H1, H2 = "10.0.0.1", "10.0.0.2"


@pytest.fixture(scope="module")
def lab():
    with Lab(three_paths()) as lab:
        controller = lab.start_controller(switch_grace=1.5)
        for src, dst in (("h1", "h2"), ("h3", "h4")):
            controller.route(src, dst)  # which makes it look for the hosts
        yield lab


@pytest.fixture
def controller(lab):
    [controller] = lab.controllers
    for flow in controller.get("/v1/flows")["flows"]:
        controller.remove_flow(flow["id"]).expect(204)
    lab.wait_for_discovery(controller)
    return controller


def test_a_steered_pair_is_listed_and_reserved(lab, controller, dashboard):
    page = dashboard.page
    dashboard.open(controller.url)
    dashboard.tab("Traffic").click()
    with lab.stream("h1", "h2", "15M"):
        expect(page.locator("#pairs")).to_contain_text("Steered by s1 > s3 > s2")
        dashboard.button(f"{H1} → {H2}").click()
        dashboard.expect_marked("route", H1, "s1 s3", "s2 s3", H2)
        dashboard.button(f"Reserve {H1} to {H2}").click()
        dashboard.submit.click()
        expect(dashboard.answer).to_contain_text("Reserved")
        [flow] = controller.get("/v1/flows")["flows"]
        assert 5 * 10**6 < flow["rate_bps"] < 25 * 10**6
        expect(page.locator("#pairs tr")).to_have_count(0)


def test_a_flow_shows_its_backup_and_its_drops_and_outlasts_a_restart(lab, controller, dashboard):
    dashboard.open(controller.url)
    dashboard.plan(H1, H2, "1M", Name="f", Priority="3")
    dashboard.field("Protect with a backup route").check()
    dashboard.submit.click()
    row = dashboard.row("f")
    expect(row).to_contain_text("protected, priority 3")
    dashboard.expect_marked("backup", "s1 s3", "s2 s3")

    resize = dashboard.resize("f", "20M")
    with lab.stream("h1", "h2", rate="3M"):
        expect(row).to_contain_text(re.compile(r"[kM]bit/s[\d,]+ packetsnow \d"))
        dashboard.button("Switch s1").hover()
        link = dashboard.tip.locator("tr", has_text="> s2")
        expect(link).to_contain_text(re.compile(r"10M1M[\d.]+[kM]up, queue for flows"))
    controller.kill()
    expect(dashboard.banner).to_contain_text("The controller does not answer")
    controller.start()
    expect(dashboard.feed).to_contain_text("Leading, with 1 stored flow")
    resize.click()  # what was typed has stayed
    expect(row).to_contain_text("backup s1 > s4 > s5 > s2")
    assert controller.flow("f")["rate_bps"] == 20_000_000


def test_a_switch_comes_without_links_and_goes(lab, controller, dashboard):
    lab.vsctl(
        *("add-br", "lone", "--", "set", "bridge", "lone", "datapath_type=netdev"),
        *("protocols=OpenFlow13", "fail_mode=secure", "other_config:datapath-id=0x99"),
        *("other_config:disable-in-band=true", "--", "set-controller", "lone", controller.target),
    )
    dashboard.open(controller.url)
    dashboard.button("Switch lone").click()
    dashboard.button("Switch s1").click()
    expect(dashboard.answer).to_contain_text("No path leads from lone to s1")
    lab.vsctl("del-br", "lone")
    expect(dashboard.feed).to_contain_text("Switch lone is gone")
    expect(dashboard.answer).to_contain_text("No switch is called lone")
