"""Who is served. The lab's own loopback gets a second address, to stand for another machine."""

import json
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import falcon.inspect
import pytest
import requests

from controller.api.application import build
from controller.settings import Settings
from controller.store.sqlite import read_file
from mininet_scenarios import Lab, line, wait_until
from mininet_scenarios.lab.controller import RYU, listens
from mininet_scenarios.lab.rest import Client
from tests.store.secured import issue_certificates

pytestmark = pytest.mark.lab

ELSEWHERE = "192.0.2.1"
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
    for header in ("Forwarded", "X_Forwarded_For", "X_Forwarded_Proto", "X_Real_IP", "Via"):
        assert status(controller, **{header: "127.0.0.1"}) == 403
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
        assert status(controller, path, Authorization="Bearer") == 401  # no read_token is set
        assert status(controller, path, ELSEWHERE, Authorization="Bearer s3$cret") == 200
    assert status(controller, "/readyz", ELSEWHERE, method="HEAD") in (200, 503)
    assert status(controller, "/healthz", ELSEWHERE, method="HEAD") == 200
    assert status(controller, "/healthz", ELSEWHERE) == 200
    assert status(controller, "/", ELSEWHERE) == 200
    assert status(controller, "/static/%2e%2e/v1/topology") in (401, 404)
    assert "s3$cret" not in controller.log()


@pytest.mark.parametrize("tokens", [{}, {"token": "main", "read_token": "looking"}])
def test_another_application_s_routes_are_guarded_like_ours(lab, tokens):
    apps = [*RYU, "ryu.app.ofctl_rest", "ryu.app.ws_topology"]
    controller = lab.start_controller(apps, connect=False, **tokens)
    clear, refused = "/stats/flowentry/clear/1", 401 if tokens else 403

    assert status(controller, clear, ELSEWHERE, "DELETE") == refused
    assert status(controller, "/stats/switches", ELSEWHERE) == refused
    assert status(controller, clear, method="DELETE", Origin="http://other.example") == refused
    main, reader = ({"Authorization": f"Bearer {x}"} for x in ("main", "looking"))
    assert status(controller, clear, method="DELETE", **main) == 404  # it knows no such switch
    assert status(controller, "/stats/switches", **reader) == 200
    assert status(controller, "/stats/flow/1", method="POST", data=bytes(5 << 20), **main) == 413
    socket_headers = {"Upgrade": "websocket", "Connection": "Upgrade"}
    socket_headers |= {"Sec-WebSocket-Key": "A" * 22 + "==", "Sec-WebSocket-Version": "13"}
    assert status(controller, "/v1.0/topology/ws", **main, **socket_headers) == 101
    if tokens:
        made = controller.call("POST", "/v1/projects", {"name": "p"}).expect(201)
        assert status(controller, "/stats/switches", Authorization=f"Bearer {made['token']}") == 403
        assert status(controller, f"{clear}?dry_run=true", method="DELETE", **reader) == 403
        assert status(controller, "/v1.0/topology/ws", **reader, **socket_headers) == 403
    controller.kill()


@contextmanager
def nginx_as_in_the_manual(folder, controller):
    manual = (Path(__file__).parents[2] / "docs/guides/running.md").read_text()
    [block] = re.findall(r"```nginx\n(.*?)```", manual, re.DOTALL)
    block = block.replace(":8080", f":{controller.rest_port}")
    block = block.replace("cert.pem", "etcd.pem").replace("key.pem", "etcd.key")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    text = f"pid nginx.pid; events {{}} http {{ access_log off; {paths} {block} }}"
    (folder / "nginx.conf").write_text(f"daemon off; master_process off; {text}")
    command = ["nginx", "-p", folder, "-c", folder / "nginx.conf", "-e", "stderr"]
    with subprocess.Popen(command) as nginx:
        try:
            wait_until(lambda: listens(nginx.pid, 443), "nginx")
            yield "https://127.0.0.1"
        finally:
            nginx.kill()


@pytest.mark.parametrize(("settings", "expected"), [({}, 403), ({"token": "main"}, 404)])
def test_the_manual_s_proxy_is_served_only_with_a_token(lab, tmp_path, settings, expected):
    controller = lab.start_controller(connect=False, **settings)
    with nginx_as_in_the_manual(issue_certificates(tmp_path), controller) as url:
        reply = Client(url, "main").call("DELETE", "/v1/flows/f", verify=tmp_path / "ca.pem")
    assert reply.status == expected
    controller.kill()


# In an order in which each can be carried out. A new route that changes anything needs a line here.
CHANGES = [
    ("POST", "/v1/flows", {"id": "f", "src": "s1", "dst": "s2", "rate": "1M"}),
    ("POST", "/v1/flows/batch", {"flows": [{"src": "10.0.0.1", "dst": "10.0.0.2", "rate": "1M"}]}),
    ("PATCH", "/v1/flows/{id:path}", {"rate": "2M"}),
    ("POST", "/v1/flows/{id:path}/check", None),
    ("POST", "/v1/optimize", {}),
    ("DELETE", "/v1/ports/{dpid}/{port}/link", None),
    ("PUT", "/v1/ports/{dpid}/{port}/capacity", {"capacity": "50M"}),
    ("DELETE", "/v1/ports/{dpid}/{port}/capacity", None),
    ("PUT", "/v1/ports/{dpid}/{port}/vlans", {"access": 10}),
    ("DELETE", "/v1/ports/{dpid}/{port}/vlans", None),
    ("PUT", "/v1/hosts/{address}/name", {"name": "web"}),
    ("DELETE", "/v1/hosts/{address}/name", None),
    ("DELETE", "/v1/flows/{id:path}", None),
    ("PUT", "/v1/ports/{dpid}/{port}/drain", None),
    ("DELETE", "/v1/ports/{dpid}/{port}/drain", None),
    ("PUT", "/v1/switches/{dpid}/drain", None),
    ("DELETE", "/v1/switches/{dpid}/drain", None),
    ("PUT", "/v1/switches/{dpid}/drain", {"duration_s": 600}),
    ("DELETE", "/v1/maintenance/{window_id}", None),
    ("POST", "/v1/projects", {"name": "p"}),
    ("PATCH", "/v1/projects/{name}", {"max_rate": "1M"}),
    ("POST", "/v1/projects/{name}/token", None),
    ("DELETE", "/v1/projects/{name}/token", None),
    ("DELETE", "/v1/projects/{name}", None),
]
STORE_NOTHING = ("/check", "/optimize", "/link")
QUERIES = {
    "/v1/routes": "?src=s1&dst=s2",
    "/v1/availability": "?src=s1&dst=s2",
    "/v1/events": "?follow=false",
}


def every_route():
    """From the router itself, so that one which is mounted some other way counts too."""
    routes = falcon.inspect.inspect_routes(build(SimpleNamespace(settings=Settings())))
    return {(x.method, route.path) for route in routes for x in route.methods if not x.internal}


def test_a_read_token_reads_every_route_and_changes_nothing_through_any(lab):
    reads = {route for route in every_route() if route[0] in ("GET", "HEAD")}
    assert every_route() - reads == {(x, url.removesuffix("/check")) for x, url, _ in CHANGES}

    def filled(url):
        port = lab.port("s1", "h1" if url.endswith("/vlans") else "s2").number
        windows = [x["id"] for x in controller.get("/v1/maintenance")["windows"]]
        return url.replace(":path", "").format(
            id="f", dpid="s1", port=port, address="10.0.0.1", name="p", window_id="".join(windows)
        )

    def stored():
        """Without what is held, events, and flows' paths, which are stored in the background."""
        records = read_file(controller.settings["store"])
        records |= {
            x: json.loads(y)["revision"] for x, y in records.items() if x.startswith("flow/")
        }
        return {
            key: text for key, text in records.items() if not key.startswith(("held/", "history/"))
        }

    for other in lab.controllers:
        other.kill()  # the switches are for this one alone
    controller = lab.start_controller(token="main", read_token="looking")
    reader = Client(controller.url, "looking")
    for method, url, body in CHANGES:
        path, before = filled(url), stored()
        for query in ("", "?dry_run=false", "?dry_run=true&dry_run=false", "?dry_run="):
            refusal = reader.call(method, path + query, body).expect(403)
            assert "may only read" in refusal["detail"]
        reader.call(method, f"{path}?dry_run=true", body).expect(200, 400)
        assert stored() == before, (method, url)
        controller.call(method, path, body).expect(200, 201, 204)
        assert stored() != before or url.endswith(STORE_NOTHING), (method, url)

    controller.request_flow("h3", "h4", "1M", id="f").expect(201)
    controller.call("POST", "/v1/projects", {"name": "p"}).expect(201)
    before = stored()
    for method, url in reads:
        reader.call(method, filled(url) + QUERIES.get(url, "")).expect(200)
    assert stored() == before
    assert "looking" not in controller.log()
