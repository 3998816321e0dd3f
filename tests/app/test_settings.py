import re
from dataclasses import fields
from pathlib import Path

import pytest
from oslo_config import cfg

from controller.settings import Settings, SettingsError, read_settings


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "f.conf").write_text(f"[fitroute]\n{text}\n")
        conf = cfg.ConfigOpts()
        conf(["--config-file", str(tmp_path / "f.conf")])
        return read_settings(conf)

    return read


def test_the_environment_outranks_the_file(read, monkeypatch):
    monkeypatch.setenv("OS_FITROUTE__STORE", "from-env.db")
    settings = read("store = from-file.db\ndefault_capacity = 2.5G\novsdb = tcp:a:1, tcp:b:2")
    assert settings == Settings(
        store="from-env.db", default_capacity=2_500_000_000, ovsdb=("tcp:a:1", "tcp:b:2")
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hold_down = soon", "hold_down: 'soon' is not a positive number of seconds"),
        ("hold_down = nan", "not a positive number"),
        ("max_flows = 100001", "from 1 to 100000"),
        ("trusted_networks = 10.0.0.1/8", "trusted_networks: 10.0.0.1/8 has host bits set"),
        ("token = a$b", "token: write $$ for a dollar sign"),
        ("etcd_password a=b", "] etcd_password: write NAME = VALUE."),
        ("read_token = x", "read_token: it protects nothing unless token is set"),
        ("read_token = x\ntoken = x", "and differs from it"),
        ("Token = x", "Did you mean token?"),
    ],
)
def test_a_bad_value_is_named(read, text, words):
    with pytest.raises(SettingsError, match=re.escape(words)):
        read(text)


def test_a_mistyped_variable_is_named(read, monkeypatch):
    monkeypatch.setenv("OS_FITROUTE__TOKN", "x")
    with pytest.raises(SettingsError, match="no setting tokn"):
        read("")


def test_the_manual_lists_every_setting():
    manual = (Path(__file__).parents[2] / "docs/reference/settings.md").read_text()
    listed = re.findall(r"^\| `([a-z_]+)` \|", manual, re.MULTILINE)
    assert sorted(listed) == sorted(each.name for each in fields(Settings))
