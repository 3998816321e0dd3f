"""The tutorial's commands are typed in, and print what it shows."""

import re
import shlex
import sys

import pytest

from tests.mininet_plugin.sandbox import CHECKOUT
from tests.mininet_plugin.terminal import MININET, SHELL, received_mbps, terminal

pytestmark = [pytest.mark.lab, pytest.mark.slow]

STEP = re.compile(r"^(\$|mininet>) (.*<<END\n(?s:.*?)END|.*)\n((?:(?!\$ |mininet> ).*\n)*)", re.M)
VARYING = [
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d",
    r"^\[1\] \d+$",  # a background job, which Mininet hides only some of the time
    r"(, )?[\d.]+ ms\b|Latency| - ",
    r"Measured|(?<=Mbit/s) +[\d.]+ [kM]?bit/s",
    r"(?<=: link ).*(?= is down)",  # either direction may be missed first
]
FETCH = "import urllib.request as r; print(r.urlopen('{}').read())"


def steps(page):
    blocks = re.findall(r"^```console\n(.*?)^```", (CHECKOUT / page).read_text(), re.M | re.S)
    return [step for block in blocks for step in STEP.findall(block)]


def steady(text):
    """Its lines, without what differs from run to run."""
    lines = (" ".join(re.sub("|".join(VARYING), "", x).split()) for x in text.splitlines())
    return [line for line in lines if line]


def assert_prints(printed, shown):
    if "receiver" in shown:
        assert 0.6 < received_mbps(printed) / received_mbps(shown) < 1.25
        return
    pattern = "".join(r"(.*\n)*" if x == "..." else re.escape(x) + "\n" for x in steady(shown))
    assert re.fullmatch(pattern, "".join(f"{x}\n" for x in steady(printed))), printed


def test_the_tutorial_does_what_it_shows(tmp_path):
    install, *others = steps("docs/tutorial.md")
    assert install == ("$", "scripts/setup", "")  # which needs the network, and has made this:
    (tmp_path / ".venv").symlink_to(sys.prefix)
    [dashboard] = re.findall(r"Open <(.*?)>", (CHECKOUT / "docs/tutorial.md").read_text())
    with terminal(tmp_path) as user:
        user.type(f"export VIRTUAL_ENV_DISABLE_PROMPT=1 PYTHONPATH={shlex.quote(str(CHECKOUT))}")
        for prompt, command, shown in others:
            assert user.prompt == (SHELL if prompt == "$" else MININET)
            if command == "exit":
                page = user.type(f'sh python3 -c "{FETCH.format(dashboard)}"')
                assert "<title>fitroute</title>" in page
                shown = "..."
            assert_prints(user.type(command), shown)
        assert user.leave() == ""


def test_the_readme_shows_what_the_tutorial_does():
    tutorial = {command: shown for _, command, shown in steps("docs/tutorial.md")}
    quoted = [step for step in steps("README.md") if step[0] == "mininet>"]
    assert len(quoted) == 2
    for _, command, shown in quoted:
        assert tutorial[command].startswith(shown)
