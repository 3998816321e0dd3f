"""The commands over TLS, against a small server with certificates from a private CA."""

import json
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import typer.main

from controller.cli.app import app

EMPTY = {"version": 1, "switches": [], "links": [], "hosts": [], "host_names": {}}
CA_SETTINGS = """
[ca]
default_ca = private
[private]
database = index
new_certs_dir = .
rand_serial = yes
unique_subject = no
default_md = sha256
copy_extensions = copy
policy = any
[any]
commonName = supplied
"""


@pytest.fixture(scope="module")
def pems(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pems")
    (folder / "settings").write_text(CA_SETTINGS)
    (folder / "index").touch()

    def openssl(line):
        subprocess.run(["openssl", *line.split()], cwd=folder, check=True, capture_output=True)

    new = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for name in ("ca", "stranger"):
        usage = "-addext keyUsage=keyCertSign"
        openssl(f"{new} -x509 -subj /CN={name} {usage} -keyout {name}.key -out {name}")
    address = "-addext subjectAltName=IP:127.0.0.1"
    openssl(f"{new} -subj /CN=controller {address} -keyout key -out request")
    openssl(f"req -x509 -key key -subj /CN=controller {address} -out self-signed")
    for name, dates in {
        "good": "-days 1",
        "expired": "-startdate 20000101000000Z -enddate 20010101000000Z",
        "early": "-startdate 20900101000000Z -enddate 20910101000000Z",
    }.items():
        signer = "-cert ca -keyfile ca.key"
        openssl(f"ca -batch -notext -config settings {signer} -in request {dates} -out {name}")
    return folder


@pytest.fixture
def serve(pems):
    """Start a server with this certificate, or without TLS. It notes the tokens that it gets."""
    servers = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.tokens.append(self.headers["Authorization"])
            status, body = self.server.answer
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", len(body := json.dumps(body).encode()))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    def start(certificate, leader=None):
        server = HTTPServer(("127.0.0.1", 0), Handler)
        server.handle_error = lambda *_: None
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(pems / certificate, pems / "key")
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.url = f"http{'s' * bool(certificate)}://127.0.0.1:{server.server_port}"
        redirect = {"code": "not_leader", "detail": "", "leader": leader}
        server.tokens, server.answer = [], (307, redirect) if leader else (200, EMPTY)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_every_command_with_a_url_takes_a_ca_file():
    pending, found = [typer.main.get_command(app)], []
    while pending:
        pending += getattr(command := pending.pop(), "commands", {}).values()
        found.append({flag for each in command.params for flag in each.opts})
    assert [x for x in found if "--url" in x] == [x for x in found if "--ca-file" in x] != []


def test_a_private_ca_is_trusted_by_option_or_environment(fitroute, serve, pems, monkeypatch):
    leader = serve("good")
    standby = serve("good", leader=leader.url)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(pems / "stranger"))
    monkeypatch.setenv("FITROUTE_CA_FILE", str(pems / "ca"))
    fitroute(f"topology --token secret --url {standby.url}")
    assert leader.tokens == ["Bearer secret"]
    fitroute(f"topology --url {serve(None).url}")
    fitroute(f"topology --url {serve('self-signed').url} --ca-file", pems / "self-signed")


@pytest.mark.parametrize(
    ("certificate", "host", "ca", "cause"),
    [
        ("good", "127.0.0.1", None, "is not trusted. Give its CA's certificate with --ca-file"),
        ("self-signed", "127.0.0.1", None, "is not trusted. Give"),
        ("good", "127.0.0.1", "stranger", "is not trusted: no CA in"),
        ("expired", "127.0.0.1", "ca", "has expired"),
        ("early", "127.0.0.1", "ca", "is not valid yet"),
        ("good", "localhost", "ca", "is not for localhost"),
        (None, "127.0.0.1", "ca", "does not speak TLS"),
    ],
)
def test_a_failed_handshake_names_its_cause(fitroute, serve, pems, certificate, host, ca, cause):
    server = serve(certificate)
    line = f"flows rm a --token secret --url https://{host}:{server.server_port}"
    message = fitroute(line, *(["--ca-file", pems / ca] if ca else []), status=4).err
    assert cause in message
    assert "fitroute serve" not in message
    assert server.tokens == []


@pytest.mark.parametrize("line", ["topology", "flows rm a", "events"])
def test_plain_http_to_a_tls_port_is_told_to_use_https(fitroute, serve, line):
    url = serve("good").url
    message = fitroute(f"{line} --url {url.removeprefix('https://')}", status=4).err
    assert f"speaks TLS: write the URL as {url}." in message


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent", "No such file"), (".", "Is a directory"), ("key", "holds no certificate")],
)
def test_a_bad_ca_file_is_named(fitroute, serve, pems, name, cause):
    message = fitroute(f"topology --url {serve('good').url} --ca-file", pems / name, status=2).err
    assert f"CA file {pems / name}" in message
    assert cause in message


def test_a_token_meant_for_tls_is_not_sent_in_the_clear(fitroute, serve, pems):
    plain, line = serve(None), f"topology --token secret --ca-file {pems / 'ca'} --url"
    assert "would not be encrypted" in fitroute(line, plain.url, status=2).err
    assert "in the clear" in fitroute(line, serve("good", leader=plain.url).url, status=4).err
    without_token = line.replace("--token secret ", "")
    fitroute(without_token, serve("good", leader=plain.url).url, status=4)
    assert plain.tokens == []
