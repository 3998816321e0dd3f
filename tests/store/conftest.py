import itertools
import shutil
import uuid
from contextlib import ExitStack, closing

import pytest
import requests
from etcd3gw.client import Etcd3Client

from controller.store import open_store
from controller.store.etcd import election
from mininet_scenarios.etcd import EtcdCluster


@pytest.fixture(scope="session")
def etcd_installed():
    if not shutil.which("etcd"):
        pytest.skip("etcd is not installed")


@pytest.fixture(scope="session")
def etcd(etcd_installed):
    """One member, which tests share and leave healthy."""
    with EtcdCluster(1) as cluster:
        yield cluster


@pytest.fixture
def restorable(etcd_installed):
    """A member for one test alone, quick to start again."""
    with EtcdCluster(1, ["--heartbeat-interval=20", "--election-timeout=200"]) as cluster:
        yield cluster


@pytest.fixture
def prefix():
    return uuid.uuid4().hex


@pytest.fixture
def in_etcd(etcd, prefix):
    return etcd.location(prefix)


@pytest.fixture
def in_sqlite(tmp_path):
    return str(tmp_path / "state" / "store.db")


@pytest.fixture(params=["in_sqlite", "in_etcd"])
def location(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def long_lease(monkeypatch):
    """Nothing renews a test's lease as a controller would, and a busy machine can take seconds."""
    monkeypatch.setattr(election, "LEASE_SECONDS", 120)


@pytest.fixture
def opened():
    """Like open_store, and closes the stores after the test."""
    with ExitStack() as stores:
        yield lambda *arguments: stores.enter_context(closing(open_store(*arguments)))


@pytest.fixture
def wire(monkeypatch):
    """``wire(fault)`` gives each write to ``fault(number, send)``, until ``wire(None)``."""
    post = requests.Session.post

    def install(fault):
        numbers = itertools.count()

        def intercept(session, url, json, **options):
            def send():
                return post(session, url, json=json, **options)

            return fault(next(numbers), send) if fault and "compare" in json else send()

        monkeypatch.setattr(requests.Session, "post", intercept)

    return install


@pytest.fixture
def raw(etcd):
    host, port = etcd.addresses[0].split(":")
    with requests.Session() as session:
        session.trust_env = False
        yield Etcd3Client(host, int(port), api_path="/v3/", session=session)
