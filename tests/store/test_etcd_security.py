"""TLS and login, on real etcd: they work, and each mistake in setting them up is named."""

import io
import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
import requests

from controller.store import EtcdCredentials, StoreError, open_store
from controller.store.etcd import election
from controller.store.etcd.gateway import Gateway, RefusedError, deadline_in, encode, get, put
from controller.store.location import parse_location
from mininet_scenarios import wait_until
from mininet_scenarios.etcd import EtcdCluster
from tests.store.driving import lead
from tests.store.secured import (
    PASSWORD,
    administer,
    as_settings,
    credentials,
    issue_certificates,
    require_login,
    secured_etcd,
    set_password,
)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = issue_certificates(tmp_path_factory.mktemp("keys"))
    locking = ["-in", "client.key", "-out", "locked.key", "-aes128", "-passout", "pass:1234"]
    subprocess.run(["openssl", "pkey", *locking], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def secured(etcd_installed, keys):
    with secured_etcd(keys) as cluster:
        yield cluster


@pytest.fixture
def place(secured, prefix):
    return secured.location(f"fitroute/{prefix}")


@pytest.fixture
def logins(monkeypatch):
    """The status of each attempt to log in."""
    statuses, post = [], requests.Session.post

    def record(session, url, **options):
        response = post(session, url, **options)
        if url.endswith("authenticate") and options["json"]["name"] != "root":
            statuses.append(response.status_code)
        return response

    monkeypatch.setattr(requests.Session, "post", record)
    return statuses


@pytest.fixture(params=["installed", "code", "grpc_code"])
def release(request, monkeypatch):
    """etcd as installed, or as later releases: their streaming calls want a token, even to renew a
    lease, and nest a refusal under "error". Its status has either name, and once a stream has
    begun, HTTP's is 200."""
    post = requests.Session.post

    def stand_in(session, url, **options):
        if url.endswith(("lease/keepalive", "watch")):
            read = options | {"json": {"key": encode("/fitroute/x")}, "stream": False}
            if not (check := post(session, url.partition("/v3/")[0] + "/v3/kv/range", **read)).ok:
                status, refusal = check.json(), requests.Response()
                nested = {"error": {request.param: status["code"], "message": status["message"]}}
                refusal.status_code = check.status_code if request.param == "code" else 200
                refusal.raw = io.BytesIO(json.dumps(nested).encode() + b"\n")
                return refusal
        return post(session, url, **options)

    if request.param != "installed":
        monkeypatch.setattr(requests.Session, "post", stand_in)


def connect(location, given):
    return closing(Gateway(parse_location(location, given).members))


def test_a_role_with_only_the_prefix_can_lead_and_commit_at_any_size(place, keys, opened):
    store = opened(place, "", credentials(keys))
    lead(store)
    records = {f"flow/{number}": "1" for number in range(2500)}
    store.commit(records)
    assert opened(place, "", credentials(keys)).load() == records


def test_one_file_may_hold_the_certificate_and_its_key(place, keys, opened, tmp_path):
    both = tmp_path / "both.pem"
    both.write_text((keys / "client.pem").read_text() + (keys / "client.key").read_text())
    assert lead(opened(place, "", replace(credentials(keys), cert=str(both), key="")))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ca": "stranger.pem"}, "etcd_ca, .*stranger.pem, does not vouch for its certificate"),
        ({"ca": ""}, "etcds:// needs etcd_ca"),
        ({"ca": "gone.pem"}, "Cannot read etcd_ca, .*gone.pem: No such file"),
        ({"ca": "client.key"}, "etcd_ca, .* holds no certificate"),
        ({"cert": "gone.pem"}, "Cannot read etcd_cert, .*gone.pem: No such file"),
        ({"key": "."}, "Cannot read etcd_key, .*: Is a directory"),
        ({"key": "stranger.key"}, "not a certificate and its own key"),
        ({"key": ""}, r"unset\) are not a certificate and its own key"),
        ({"key": "locked.key"}, "locked.key is encrypted"),
        ({"cert": ""}, "Set etcd_cert too"),
        ({"cert": "", "key": ""}, "It wants a client certificate"),
        ({"cert": "stranger.pem", "key": "stranger.key"}, "does not accept etcd_cert"),
        ({"cert": "named.pem", "key": "named.key"}, "only an etcd_cert with no CN"),
        ({"user": "", "password": ""}, "It wants a login: set etcd_user"),
        ({"user": ""}, "Set both etcd_user and etcd_password"),
        ({"password": ""}, "Set both etcd_user and etcd_password"),
        ({"password": PASSWORD + "x"}, r"Check etcd_user \('fitroute'\) and etcd_password"),
        ({"user": "nobody"}, r"Check etcd_user \('nobody'\)"),
        ({"user": "reader"}, "Give the user 'reader' a role with readwrite"),
    ],
)
def test_a_mistake_in_the_credentials_is_named_on_opening(place, keys, changes, words):
    files = {x: str(keys / changes[x]) for x in ("ca", "cert", "key") if changes.get(x)}
    given = replace(credentials(keys), **changes | files)
    with pytest.raises(StoreError, match=words) as error:
        open_store(place, credentials=given)
    assert PASSWORD not in f"{error.value} {given}"


def test_a_mistake_in_the_location_is_named_on_opening(etcd, secured, place, keys):
    right, plain = credentials(keys), place.replace("etcds:", "etcd:")
    for location, given, words in [
        (place.replace("127.0.0.1", "localhost"), right, "not for the name localhost"),
        (plain, None, "It speaks TLS: write etcds://"),
        (plain, right, "etcd:// is plain HTTP"),
        (etcd.location().replace("etcd:", "etcds:"), right, "It speaks plain HTTP"),
        (secured.location("elsewhere"), right, "readwrite on the store's whole prefix"),
    ]:
        with pytest.raises(StoreError, match=words):
            open_store(location, credentials=given)


def test_a_member_that_is_set_up_wrongly_is_passed_over_and_named_if_none_answers(
    etcd, secured, keys, opened
):
    wrong, right = etcd.addresses[0], secured.addresses[0]
    assert opened(f"etcds://{wrong},{right}/fitroute/none", "", credentials(keys)).load() == {}
    with EtcdCluster(1) as stopped:
        location = f"etcds://{wrong},{stopped.addresses[0]}"
    with (
        connect(location, credentials(keys)) as gateway,
        pytest.raises(StoreError, match=f"No answer .* at {wrong}. It speaks plain HTTP"),
    ):
        gateway.call("kv/txn", {}, deadline_in(1))


def test_a_certificate_can_be_replaced_while_running(place, keys, tmp_path):
    def install(name):
        for suffix in ("pem", "key"):
            shutil.copy(keys / f"{name}.{suffix}", tmp_path / f"ours.{suffix}")

    install("stranger")
    shutil.copy(keys / "ca.pem", tmp_path)
    with connect(place, credentials(tmp_path, "ours")) as gateway:
        read = {"success": [get("/fitroute/x")]}
        (tmp_path / "ours.key").unlink()
        with pytest.raises(RefusedError, match="Cannot read etcd_key"):
            gateway.call("kv/txn", read, deadline_in(10))
        install("client")
        assert gateway.call("kv/txn", read, deadline_in(10))["succeeded"]


def test_tokens_that_expire_or_are_outdated_cost_neither_the_lead_nor_a_write(
    etcd_installed, keys, opened, logins
):
    """A JWT expires however much it is used, and with any change to etcd's users."""
    signing = f"priv-key={keys / 'etcd.key'},sign-method=ES256"
    with secured_etcd(keys, f"--auth-token=jwt,{signing},ttl=1s") as cluster:
        store = opened(cluster.location(), "", credentials(keys))
        generation, written = lead(store), {}

        def keeps_leading():
            written[f"flow/{len(written)}"] = "1"
            store.commit({f"flow/{len(written) - 1}": "1"})
            assert store.campaign() == generation
            return logins.count(200) >= 3

        wait_until(keeps_leading, "two tokens to expire")
        administer(cluster, keys, "auth/role/add", name="another")
        keeps_leading()
        assert store.load() == written
        assert len(logins) < len(written)
        store.close()


def test_the_lease_is_renewed_with_a_token_that_is_missing_or_stale(
    release, long_lease, secured, place, keys, opened, monkeypatch
):
    store = opened(place, "", credentials(keys))
    generation = lead(store)
    monkeypatch.setattr(election, "_RENEW_AFTER_SECONDS", 0)
    for renew in (store.renew_lead, store.campaign, store.renew_lead):  # two threads, two tokens
        set_password(secured, keys, PASSWORD)
        began = time.monotonic()
        renew()
        assert store._election.term.expires > began + election.LEASE_SECONDS
    assert store.campaign() == generation


def test_logins_can_be_turned_on_and_off_under_a_leader(etcd_installed, keys, opened):
    with EtcdCluster(1, ["--bcrypt-cost=4"], tls=keys) as cluster:
        store = opened(cluster.location(), "", credentials(keys))
        generation = lead(store)
        with ThreadPoolExecutor(1) as pool:  # on a busy machine this can outlast a lease
            turning_on = pool.submit(require_login, cluster, keys)
            wait_until(lambda: (store.campaign(), turning_on.done())[1], "logins", 60, 0.1)
            turning_on.result()
        store.commit({"flow/a": "1"})
        assert store.campaign() == generation
        administer(cluster, keys, "auth/disable")
        store.commit({"flow/b": "2"})
        assert (store.campaign(), len(store.load())) == (generation, 2)
        store.close()


def test_a_refused_password_is_not_tried_at_every_call(secured, place, keys, logins):
    with connect(place, credentials(keys, password="old")) as gateway:
        for _ in range(5):
            with pytest.raises(RefusedError, match="etcd_password"):
                gateway.call("kv/txn", {"success": [get("/fitroute/x")]}, deadline_in(10))
    assert logins == [400]


def test_a_leader_whose_password_is_changed_steps_down_says_why_and_returns(
    secured, place, keys, opened, caplog
):
    store = opened(place, "", credentials(keys))
    generation = lead(store)
    set_password(secured, keys, "another")
    try:
        with pytest.raises(StoreError, match="etcd_password"):
            store.commit({"flow/a": "1"})
        assert store.campaign() is None
    finally:
        set_password(secured, keys, PASSWORD)
    assert lead(store) > generation
    assert store.load() == {}
    assert "Check etcd_user" in caplog.text
    assert PASSWORD not in caplog.text


def test_a_token_from_before_etcd_was_restored_is_given_up(secured, keys):
    """A token names the place in etcd's history where it was issued, and etcd waits to reach it."""
    with connect(secured.location(), credentials(keys)) as gateway:
        gateway._token, read = "abc.1000000", {"success": [get("/fitroute/x")]}
        with pytest.raises(StoreError, match="timed out"):
            gateway.call("kv/txn", read, deadline_in(0.2))
        assert gateway.call("kv/txn", read, deadline_in(10))["succeeded"]


def test_a_watch_logs_in_when_it_has_no_token_or_a_stale_one(release, secured, place, keys):
    def watch(key):
        return closing(gateway.stream("watch", {"create_request": {"key": encode(key)}}, 10))

    with connect(place, credentials(keys)) as gateway:
        for _ in range(2):
            with watch("/fitroute/watched") as results:
                assert "canceled" not in next(results)
                gateway.call("kv/txn", {"success": [put("/fitroute/watched", "")]}, deadline_in(10))
                assert len(next(results)["events"]) == 1
            set_password(secured, keys, PASSWORD)
        with watch("/elsewhere") as results, pytest.raises(RefusedError, match="Give the user"):
            next(results)
    with (
        connect(place, replace(credentials(keys), user="", password="")) as gateway,
        watch("/fitroute/watched") as results,
        pytest.raises(RefusedError, match="It wants a login"),
    ):
        next(results)


def test_sqlite_ignores_the_credentials(in_sqlite, opened):
    assert opened(in_sqlite, "", EtcdCredentials(ca="gone.pem", user="me")).load() == {}


@pytest.mark.long
def test_the_store_commands_take_the_credentials_from_the_settings(place, keys, opened, tmp_path):
    def fitroute(*words, user, password=PASSWORD, extra=""):
        settings = as_settings(credentials(keys, user=user, password=password))
        lines = [f"{name} = {value}".replace("$", "$$") for name, value in settings.items()]
        (tmp_path / "f.conf").write_text("\n".join(["[fitroute]", *lines, extra]))
        command = [sys.executable, "-m", "controller.cli", "store", *words]
        command += ["--config-file", tmp_path / "f.conf"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert PASSWORD[:4] not in done.stdout + done.stderr
        return done.returncode, " ".join((done.stdout + done.stderr).split())

    store, backup = opened(place, "", credentials(keys)), tmp_path / "backup.json"
    lead(store)
    store.commit({"drain/0000000000000001": "{}"})
    assert fitroute("export", backup, user="reader", extra=f"store = {place}")[0] == 0

    importing = ("import", backup, "--store", f"{place}-copy")
    status, said = fitroute(*importing, user="reader")
    assert (status, "Give the user 'reader' a role" in said) == (6, True), said
    status, said = fitroute(*importing, user="fitroute", extra="etcd_password pä$$")
    assert (status, "f.conf:7 is malformed: write NAME" in said) == (2, True), said
    assert fitroute(*importing, user="fitroute")[0] == 0
    assert opened(f"{place}-copy", "", credentials(keys)).load() == store.load()
