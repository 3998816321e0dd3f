"""The reference tables are what ``scripts/update-docs`` makes of the code."""

import runpy
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "docs/reference"


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "scripts/update-docs"))


@pytest.fixture
def update_docs(script, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["update-docs", *map(str, arguments)])
        return script["main"]()

    return run


def test_every_table_is_in_the_manual_and_up_to_date(script, update_docs):
    text = "".join(page.read_text() for page in REFERENCE.glob("*.md"))
    assert sorted(name for _, name in script["REGION"].findall(text)) == sorted(script["TABLES"])
    assert update_docs("--check") == 0, "run scripts/update-docs"


def test_an_outdated_table_is_named_and_then_rewritten(update_docs, tmp_path, capsys):
    page = Path(shutil.copy(REFERENCE / "settings.md", tmp_path))
    update_docs(tmp_path)
    right = page.read_text()
    page.write_text(right.replace("`hold_down`", "`hold_up`"))
    assert update_docs("--check", tmp_path) == 1
    assert "settings.md is out of date" in capsys.readouterr().out
    assert "`hold_up`" in page.read_text()
    assert update_docs(tmp_path) == 0
    assert page.read_text() == right
