"""Who is served. The lab's own loopback gets a second address, to stand for another machine."""

import subprocess

import pytest
import requests

from mininet_scenarios import Lab, line

pytestmark = pytest.mark.lab

ELSEWHERE = "192.0.2.1"
LOOKUP = "/v1/routes?src=s1&dst=s2"  # the server has a short cut for these
FLOW = '{"src": "s1", "dst": "s2", "rate": "1M"}'


@pytest.fixture(scope="module")
def lab():
    subprocess.run(["ip", "address", "add", f"{ELSEWHERE}/32", "dev", "lo"], check=True)
    with Lab(line()) as lab:
        yield lab
    subprocess.run(["ip", "address", "del", f"{ELSEWHERE}/32", "dev", "lo"], check=True)


def status(controller, path="/v1/topology", at="127.0.0.1", method="GET", data=None, **headers):
    url = f"http://{at}:{controller.rest_port}{path}"
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return requests.request(method, url, data=data, headers=headers, timeout=10).status_code


def test_without_a_token_only_this_machine_is_served_and_no_web_page(lab):
    controller = lab.start_controller()

    assert status(controller) == 200
    assert status(controller, Host="localhost:1234") == 200
    assert status(controller, at=ELSEWHERE) == 403
    assert status(controller, "/", at=ELSEWHERE) == 403
    assert status(controller, LOOKUP) == 200
    assert status(controller, LOOKUP, at=ELSEWHERE) == 403
    assert status(controller, LOOKUP, Host="rebound.example") == 403
    assert status(controller, at=ELSEWHERE, X_Forwarded_For="127.0.0.1") == 403
    assert status(controller, Host="rebound.example:8080") == 403
    assert status(controller, Origin="http://other.example") == 403
    assert status(controller, Origin=controller.url) == 200
    for form in ("text/plain", "application/x-www-form-urlencoded", "text/plain; application/json"):
        assert status(controller, "/v1/flows", method="POST", data=FLOW, Content_Type=form) == 415
    assert controller.get("/v1/flows")["flows"] == []


def test_trusted_networks_and_allowed_hosts_widen_that(lab):
    controller = lab.start_controller(
        connect=False, trusted_networks="192.0.2.0/24", allowed_hosts="Controller.test"
    )
    assert status(controller, at=ELSEWHERE) == 200
    assert status(controller, Host="controller.test:8080") == 200
    assert status(controller, at=ELSEWHERE, Host="rebound.example") == 403


def test_with_a_token_all_but_health_and_the_dashboard_files_need_it(lab):
    controller = lab.start_controller(connect=False, token="s3$cret")

    for path in ("/v1/topology", "/v1/events?follow=false", "/metrics", "/openapi.json"):
        assert status(controller, path) == 401
        assert status(controller, path, Authorization="Bearer s3$cre") == 401
        assert status(controller, path, Authorization="Bearer é") == 401
        assert status(controller, path, ELSEWHERE, Authorization="Bearer s3$cret") == 200
    assert status(controller, LOOKUP) == 401
    assert status(controller, LOOKUP, Authorization="Bearer s3$cret") == 404  # it has no switches
    assert status(controller, "/healthz", ELSEWHERE) == 200
    assert status(controller, "/", ELSEWHERE) == 200
    assert status(controller, "/static/%2e%2e/v1/topology") in (401, 404)
    assert "s3$cret" not in controller.log()
