"""The controller as a service: TLS, reloading, limits, dying tasks and the systemd unit."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import requests

from mininet_scenarios import Lab, three_paths, wait_until
from mininet_scenarios.lab.controller import RYU
from mininet_scenarios.lab.rest import Client
from tests.faults.watching import PATIENCE, QUICK, eventually, link, meet_hosts, wait_for_path
from tests.store.secured import issue_certificates

UNIT = Path(__file__).parents[2] / "packaging" / "fitroute.service"
WITH_BUG = [*RYU, str(Path(__file__).with_name("bug.py"))]


@pytest.fixture(scope="module")
def lab():
    with Lab(three_paths()) as lab:
        yield lab


@pytest.fixture
def start(lab):
    yield lab.start_controller
    lab.controllers[-1].kill()


def reload(controller, *replacements):
    """Return what the controller has logged about it."""
    file, before = controller.folder / "fitroute.conf", len(controller.log())
    for old, new in replacements:
        file.write_text(file.read_text().replace(old, new))
    os.kill(controller.pid, signal.SIGHUP)
    wait_until(lambda: "eloaded" in controller.log()[before:], "the reload", PATIENCE)
    return controller.log()[before:]


@pytest.mark.lab
def test_sighup_reads_tokens_and_capacities_again_or_nothing(lab, start, tmp_path):
    port = lab.port("s1", "s3").number
    (capacities := tmp_path / "capacities").write_text(f"s1 {port} 90M\n")
    controller = start(token="first", capacities=capacities, **QUICK)
    meet_hosts(lab, controller)
    controller.request_flow("h1", "h2", "50M", id="f").expect(201)
    second = Client(controller.url, "second")

    capacities.write_text(f"s1 {port} fast\n")
    assert "Nothing was reloaded" in reload(controller, ("first", "second"))
    capacities.write_text(f"s1 {port} 40M 7\n")
    assert "conf:5 is malformed" in reload(controller, ("probe_interval =", "hunter2\nx ="))
    assert "hunter2" not in controller.log()
    second.call("GET", "/v1/flows").expect(401)
    assert link(lab, controller, "s1", "s3")["capacity_bps"] == 90e6

    headers = {"Authorization": "Bearer first"}
    with requests.get(f"{controller.url}/v1/events", headers=headers, stream=True, timeout=20) as r:
        said = reload(controller, ("hunter2\nx =", "damping ="))
        assert r.content.startswith(b"retry")  # it ends, since its token is revoked
    assert "A change of damping, probe_interval needs a restart" in said
    controller.call("GET", "/v1/flows").expect(401)
    wait_for_path(lab, second, "f", ["s1", "s4", "s5", "s2"])
    eventually(lambda: link(lab, second, "s1", "s3")["latency_ms"], 7)

    reload(controller, (f"capacities = {capacities}", ""))
    assert link(lab, second, "s1", "s3")["capacity_source"] == "shaper"


@pytest.mark.lab
def test_it_speaks_tls_and_takes_a_new_certificate_at_sighup(start, tmp_path):
    keys = issue_certificates(tmp_path)
    (old_ca := tmp_path / "old.pem").write_bytes((keys / "ca.pem").read_bytes())
    tls = {"tls_cert": keys / "etcd.pem", "tls_key": keys / "etcd.key"}
    controller = start(connect=False, ready=None, token="t", **tls)
    url = controller.url.replace("http:", "https:")
    wait_until(lambda: "REST at https://0.0.0.0" in controller.log(), "the server", PATIENCE)

    def ask(ca, method="GET", path="/v1/flows", **options):
        return Client(url, "t").call(method, path, verify=ca, **options)

    with pytest.raises(requests.ConnectionError):
        controller.get("/healthz")
    assert ask(old_ca).expect(200)["flows"] == []
    ask(old_ca, "POST", "/v1/flows/batch", body={"flows": [{}] * 5000}).expect(200)

    issue_certificates(keys)
    reload(controller)
    ask(keys / "ca.pem").expect(200)
    with pytest.raises(requests.exceptions.SSLError):
        ask(old_ca)
    assert "Traceback" not in controller.log()


@pytest.mark.lab
def test_it_raises_its_limit_of_open_files(start):
    controller = start(["prlimit", "--nofile=256:4096", *RYU], connect=False)
    limits = Path(f"/proc/{controller.pid}/limits").read_text()
    assert re.search(r"Max open files +4096 +4096", limits)


@pytest.mark.lab
@pytest.mark.long
def test_an_engine_that_keeps_failing_is_not_ready_and_is_replaced(lab, start):
    controller = start(WITH_BUG, **QUICK)
    meet_hosts(lab, controller)
    controller.request_flow("h1", "h2", "50M", id="f").expect(201)
    controller.get("/readyz")

    os.kill(controller.pid, signal.SIGUSR1)
    eventually(
        lambda: "Repairs fail." in controller.call("GET", "/readyz").body.get("detail", ""), True
    )
    assert controller.get("/healthz")["status"] == "ok"
    lab.cut("s1", "s3")
    try:
        wait_until(lambda: "starts afresh" in controller.log(), "a new engine", PATIENCE)
        wait_for_path(lab, controller, "f", ["s1", "s4", "s5", "s2"])
    finally:
        lab.restore("s1", "s3")
    controller.get("/readyz")


TASKS = """
import itertools, eventlet
from controller.daemon import tasks
tasks.RETRY, runs = 0, itertools.count(1)
def work():
    print(run := next(runs), flush=True)
    raise MemoryError if run < 3 else SystemExit
tasks.{start}(work)
eventlet.sleep(60)
"""


@pytest.mark.parametrize(("start", "runs"), [("repeat", "123"), ("start_os_thread", "1")])
def test_a_task_that_dies_runs_again_or_ends_the_process(start, runs):
    command = [sys.executable, "-c", TASKS.format(start=start)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert (done.returncode, done.stdout.split()) == (70, list(runs))
    assert done.stderr.endswith("one of its tasks has died.\n")


def test_systemd_accepts_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed: run scripts/setup dev")
    text = UNIT.read_text().replace("/opt/fitroute/.venv", sys.prefix)
    (unit := tmp_path / UNIT.name).write_text(text)
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    complaints = [line for line in done.stderr.splitlines() if "fitroute" in line]
    assert (done.returncode, complaints) == (0, [])
