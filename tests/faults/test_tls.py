"""OpenFlow over TLS, with and without certificates for the switches."""

import socket
import ssl
import subprocess
from contextlib import suppress

import pytest

from mininet_scenarios import Lab, line, wait_until
from mininet_scenarios.lab.controller import RYU
from tests.faults.watching import PATIENCE, QUICK, eventually, switch_states

pytestmark = [pytest.mark.lab, pytest.mark.slow]

TARGET = "ssl:127.0.0.1:6653"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def issue(name, *signer):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes")
        files = ("-keyout", f"{name}.key", "-out", f"{name}.pem")
        command = ["openssl", "req", "-x509", *key, *files, "-subj", f"/CN={name}", *signer]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    issue("ca")
    issue("stranger")
    for name in ("controller", "switch"):
        issue(name, "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    return folder


@pytest.fixture
def lab():
    with Lab(line(3)) as lab:
        yield lab


def start(lab, keys, *flags):
    own = ("--ctl-privkey", f"{keys}/controller.key", "--ctl-cert", f"{keys}/controller.pem")
    command = [*RYU, *own, "--ofp-ssl-listen-port", "6653", *flags]
    return lab.start_controller(command, connect=False, **QUICK)


def present(lab, keys, name):
    lab.vsctl("set-ssl", keys / f"{name}.key", keys / f"{name}.pem", keys / "ca.pem")


def check_service(lab, controller):
    lab.wait_for_discovery(controller)
    assert controller.request_flow("h1", "h2", "5M").expect(201)["route"]["hops"] == 2
    assert lab.ping("h1", "h2", timeout=5) == 1
    assert "Traceback" not in controller.log()


def test_without_a_ca_any_switch_is_served_but_only_over_tls(lab, keys):
    controller = start(lab, keys)
    present(lab, keys, "stranger")
    lab.connect(controller.target)
    wait_until(lambda: "OpenFlow: TLS with 127.0.0.1 failed" in controller.log(), "a refusal")
    assert switch_states(controller) == {}
    lab.connect(TARGET)
    check_service(lab, controller)

    with socket.create_connection(("127.0.0.1", 6653), PATIENCE) as raw:
        context = ssl.create_default_context(cafile=keys / "ca.pem")
        with context.wrap_socket(raw.dup(), server_hostname="controller") as secured:
            secured.recv(8)
            raw.sendall(b"a record that was damaged on the way")
            with suppress(ConnectionResetError):
                while raw.recv(1024):  # until it hangs up
                    pass
    assert set(switch_states(controller).values()) == {"up"}

    lab.ovs.stop()  # no goodbye, in TLS or otherwise
    eventually(lambda: set(switch_states(controller).values()), {"disconnected"})


def test_with_a_ca_a_stranger_is_refused(lab, keys):
    controller = start(lab, keys, "--ca-certs", f"{keys}/ca.pem")
    present(lab, keys, "stranger")
    lab.connect(TARGET)
    wait_until(lambda: "certificate verify failed" in controller.log(), "a refusal", PATIENCE)
    assert switch_states(controller) == {}
    assert lab.rules("s1") == []
    present(lab, keys, "switch")
    check_service(lab, controller)
