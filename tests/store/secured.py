"""Certificates, users and roles for an etcd of the tests' own."""

import subprocess
from contextlib import closing, contextmanager
from dataclasses import asdict

from controller.store import EtcdCredentials
from controller.store.etcd.gateway import Gateway, deadline_in, key_range
from controller.store.location import parse_location
from mininet_scenarios.etcd import QUICK_ELECTIONS, EtcdCluster

PASSWORD = "pä$$ #word: 'x"


def issue_certificates(folder):
    """NAME.pem and NAME.key for a CA, those whom it vouches for, and a stranger."""

    def issue(name, subject, *options):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes")
        files = ("-keyout", f"{name}.key", "-out", f"{name}.pem")
        command = ["openssl", "req", "-x509", *key, *files, "-subj", subject, *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    signed = ("-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    issue("ca", "/CN=ca")
    issue("stranger", "/CN=stranger")
    issue("etcd", "/O=etcd", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("client", "/O=fitroute", *signed)
    issue("named", "/CN=fitroute", *signed)
    return folder


def credentials(keys, certificate="client", user="fitroute", password=PASSWORD):
    files = (keys / "ca.pem", keys / f"{certificate}.pem", keys / f"{certificate}.key")
    return EtcdCredentials(*map(str, files), user, password)


def administer(cluster, keys, path, **body):
    """Make one call as root."""
    root = credentials(keys, user="root")
    with closing(Gateway(parse_location(cluster.location(), root).members)) as gateway:
        return gateway.call(path, body, deadline_in(20), 20)


def set_password(cluster, keys, password=PASSWORD):
    """Of the user fitroute. Even if it is the same, this ends that user's tokens."""
    administer(cluster, keys, "auth/user/changepw", name="fitroute", password=password)


def require_login(cluster, keys):
    """The user fitroute may read and write below /fitroute/, and the user reader only read."""
    for name, permission in {"root": None, "fitroute": "READWRITE", "reader": "READ"}.items():
        administer(cluster, keys, "auth/user/add", name=name, password=PASSWORD)
        administer(cluster, keys, "auth/role/add", name=name)
        administer(cluster, keys, "auth/user/grant", user=name, role=name)
        if permission:
            allowed = {"permType": permission, **key_range("/fitroute/")}
            administer(cluster, keys, "auth/role/grant", name=name, perm=allowed)
    administer(cluster, keys, "auth/enable")


@contextmanager
def secured_etcd(keys, *flags, size=1):
    """With TLS, client certificates and logins, whose passwords are quick to check."""
    with EtcdCluster(size, [*QUICK_ELECTIONS, "--bcrypt-cost=4", *flags], tls=keys) as cluster:
        require_login(cluster, keys)
        yield cluster


def as_settings(given):
    return {f"etcd_{name}": value for name, value in asdict(given).items()}
