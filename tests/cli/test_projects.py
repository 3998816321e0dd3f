"""``fitroute projects``, a project's own commands, and projects in backups."""

import json
from contextlib import closing
from pathlib import Path

import pytest

from controller.store import open_store
from controller.store.records import read_records


def test_a_project_s_life(served, fitroute):
    assert fitroute("projects list").lines == ["There are no projects."]
    made = fitroute("projects add physics --max-rate 20M --hosts 10.0.0.1,10.0.0.2")
    assert "only now" in made.err
    token = "--token", made.lines[-1].removeprefix("Token ")
    assert "Project physics" in fitroute("flows add 10.0.0.1 10.0.0.2 15M --id a", *token).lines
    assert "leave 5 Mbit/s" in fitroute("flows add 10.0.0.2 10.0.0.1 6M", *token, status=1).err
    fitroute("flows add 10.0.0.3 10.0.0.1 1M", *token, status=5)
    assert "15 Mbit/s now" in fitroute("projects show", *token).out
    assert "10.0.0.3" not in fitroute("topology", *token).out
    fitroute("flows add s2 s1 1M --id mine")
    assert [x.split()[:2] for x in fitroute("flows list").lines[1:]] == [
        ["a", "physics"],
        ["mine", "-"],
    ]
    assert len(fitroute("flows list --project physics --json").json["flows"]) == 1

    assert "need 15 Mbit/s" in fitroute("projects change physics --max-rate 1M", status=1).err
    fitroute("projects change physics --max-rate 1G --any-rate", status=2)
    fitroute("projects change physics --any-host --max-priority 3")
    fitroute("projects revoke physics")
    fitroute("flows list", *token, status=5)
    assert (
        fitroute("projects list").lines[1]
        == "physics 1 15 Mbit/s 15 Mbit/s 20 Mbit/s 3 revoked any"
    )
    fitroute("flows show a --token", fitroute("projects token physics --json").json["token"])

    assert "--with-flows" in fitroute("projects remove physics", status=1).err
    fitroute("projects remove physics --with-flows")
    fitroute("projects show physics", status=3)


@pytest.fixture
def backup(served, fitroute):
    """Of a store in which a project uses all its quota."""
    fitroute("projects add physics --max-rate 5M --hosts 10.0.0.0/30")
    fitroute("flows add 10.0.0.1 10.0.0.2 5M --id a --project physics")
    save(served, "old.db")
    fitroute("store export backup.json --store old.db")
    return json.loads(Path("backup.json").read_text())


def save(served, location):
    with closing(open_store(location)) as store:
        store.commit(served.store.records)


def project_in(location):
    with closing(open_store(location)) as store:
        return read_records(store.load()).projects["physics"]


def test_a_backup_holds_projects_but_brings_no_revoked_token_back(served, fitroute, backup):
    fitroute("store import backup.json --store new.db")
    assert project_in("new.db") == (before := served.ledger.projects.named["physics"])
    fitroute("projects change physics --max-rate 9M")
    fitroute("projects revoke physics")
    save(served, "old.db")
    assert not fitroute("store import backup.json --replace --store old.db").err
    assert project_in("old.db") == before._replace(token_hash=None)


def test_a_backup_that_breaks_a_project_s_limits_is_refused(fitroute, write, backup):
    record = json.loads(backup["records"].pop("project/physics"))
    for fields, cause in [
        (None, "physics, which has no record"),
        ({"max_rate": 4_000_000}, "need 5 Mbit/s, which is above 4 Mbit/s"),
        ({"hosts": ["10.0.0.1"]}, "Flow a would be outside"),
        ({"hosts": ["h1"]}, "h1 is no IP address"),
        ({"token_hash": "project.physics.x"}, "token_hash"),
    ]:
        edited = {"project/physics": json.dumps(record | fields)} if fields else {}
        write("edited.json", json.dumps(backup | {"records": backup["records"] | edited}))
        assert cause in fitroute("store import edited.json --store new.db", status=6).err
        assert not Path("new.db").exists()
