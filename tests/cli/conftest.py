import json
from typing import NamedTuple

import pytest
import requests

from controller.cli.app import run
from mininet_scenarios import three_paths
from simulator.served import URL, Served


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def lines(self):
        """The output, with one space between columns."""
        return [" ".join(line.split()) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def _away_from_the_users_own(monkeypatch, tmp_path):
    for name in ("FITROUTE_URL", "FITROUTE_TOKEN", "FITROUTE_CA_FILE"):
        monkeypatch.delenv(name, raising=False)
    for name in ("OS_FITROUTE__TOKEN", "OS_FITROUTE__STORE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fitroute(capsys):
    """Run a command line in this process. Words after the first argument are not split."""

    def command(line, *more, status=0):
        with pytest.raises(SystemExit) as ended:
            run([*line.split(), *map(str, more)])
        result = Result(ended.value.code, *capsys.readouterr())
        assert result.status == status, result
        return result

    return command


@pytest.fixture
def served(monkeypatch, _away_from_the_users_own):
    """A simulated controller, which gets every request that a command makes."""
    served = Served(three_paths(), token="s3cret")
    monkeypatch.setattr(requests.Session, "get_adapter", lambda *_, **__: served.adapter)
    monkeypatch.setenv("FITROUTE_URL", URL)
    monkeypatch.setenv("OS_FITROUTE__TOKEN", served.settings.token)
    yield served
    served.kill()


@pytest.fixture
def write(tmp_path):
    def save(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    return save
