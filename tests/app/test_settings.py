import re
from dataclasses import fields
from pathlib import Path

import pytest
from oslo_config import cfg

from controller.settings import Settings
from controller.settings_file import SettingsError, read_settings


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
        ("[DEFAULT]\ntoken = x", "token would be ignored under [DEFAULT]. Put it under [fitroute]"),
        ("[fitrout]\ntoken = x", "token would be ignored under [fitrout]"),
        ("[api]\nstore = x", "store would be ignored under [api]"),
        ("store = x\n  token = y", "token is indented, so it would be read as part of store"),
        ("tls_key = x", "tls_key: it protects nothing unless tls_cert is set"),
    ],
)
def test_a_bad_value_is_named(read, text, words):
    with pytest.raises(SettingsError, match=re.escape(words)):
        read(text)


def test_a_mistyped_variable_is_named(read, monkeypatch):
    monkeypatch.setenv("OS_FITROUTE__TOKN", "x")
    with pytest.raises(SettingsError, match="no setting tokn"):
        read("")


@pytest.mark.parametrize(
    "variable",
    ["OS_FITROUTE_TOKEN", "OS_FITROUT__TOKEN", "OS_DEFAULT__TOKEN", "OS_FITROUTE__token"],
)
def test_a_variable_that_would_be_ignored_is_named(read, monkeypatch, variable):
    monkeypatch.setenv(variable, "x")
    with pytest.raises(SettingsError, match=f"{variable} would be ignored"):
        read("")


def test_what_belongs_to_other_programs_is_left_alone(read, monkeypatch):
    for variable in ("FITROUTE_TOKEN", "OS_TOKEN", "OS_AUTH_TOKEN", "DEFAULT_STORE"):
        monkeypatch.setenv(variable, "x")
    assert read("token =\n[other_app]\ntoken = theirs\ncolour = red") == Settings()


@pytest.mark.parametrize("line", ["hunter2==", "token hunter2=", "store = a\n hunter2=b"])
def test_a_stray_password_is_not_quoted(read, line):
    with pytest.raises(SettingsError) as caught:
        read(line)
    assert "hunter2" not in str(caught.value)


def test_a_folder_of_settings_is_checked_too(tmp_path):
    (tmp_path / "access.conf").write_text("[fitroute]\ntokn = x\n")
    (conf := cfg.ConfigOpts())(["--config-dir", str(tmp_path)])
    with pytest.raises(SettingsError, match="Did you mean token"):
        read_settings(conf)


def test_the_manual_lists_every_setting():
    manual = (Path(__file__).parents[2] / "docs/reference/settings.md").read_text()
    listed = re.findall(r"^\| `([a-z_]+)` \|", manual, re.MULTILINE)
    assert sorted(listed) == sorted(each.name for each in fields(Settings))
