"""``fitroute experiment``: the guide, the files that it writes, and what it refuses."""

import csv
import os
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

from controller.experiments import plots
from controller.experiments.results import FILES

GUIDE = (Path(__file__).parents[2] / "docs/guides/experiments.md").read_text()
SMALL = 'network = "triangle.csv"\nduration = 9\n[traffic]\nmodel = "uniform"\n'
ARRIVALS = 'arrivals = "4/s"\nholding = "3s"\nrate = "1M"\n'


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def table(path):
    with Path(path).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def sndlib(nodes, links=(), demands=()):
    def ends(a, b):
        return f' id="{a}_{b}"><source>{a}</source><target>{b}</target>'

    module = "<preInstalledModule><capacity>9920</capacity></preInstalledModule>"
    parts = [
        '<network xmlns="http://sndlib.zib.de/network"><meta><unit>MBITPERSEC</unit></meta>',
        "<networkStructure><nodes>",
        *(f'<node id="{node}"/>' for node in nodes),
        "</nodes><links>",
        *(f"<link{ends(a, b)}{module}</link>" for a, b in links),
        "</links></networkStructure><demands>",
        *(f"<demand{ends(a, b)}<demandValue>{x}</demandValue></demand>" for a, b, x in demands),
        "</demands></network>",
    ]
    return "\n".join(parts)


@pytest.mark.long
def test_the_guide_runs_on_a_small_network(fitroute, write, monkeypatch):
    nodes, rng = ["KSCYng", "IPLSng", "north", "south", "east"], random.Random(1)
    ring = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
    write("abilene.xml", sndlib(nodes, [*ring, ("KSCYng", "south")]))
    Path("day").mkdir()
    for hour in range(0, 24, 6):
        demands = [(a, b, rng.randrange(100, 2000)) for a in nodes for b in nodes if a != b]
        write(f"day/matrix-20040301-{hour:02}00.xml", sndlib(nodes, demands=demands))
    policy, from_python, learning = blocks("python")
    assert len(policy.splitlines()) < 10
    write("mine.py", policy)
    write("day.toml", blocks("toml")[0].replace("seeds = 3", "seeds = 1"))
    [command] = re.findall(r"\$ fitroute (experiment day.*)", GUIDE)

    shown = fitroute(command)
    assert [line.split()[0] for line in shown.lines[1:5]] == [
        "ospf",
        "ecmp",
        "fit",
        "mine.py:choose",
    ]
    assert "modelled" in shown.out
    assert sorted(x.name for x in Path("results").iterdir()) == sorted(FILES)
    assert Path("results/summary.png").read_bytes().startswith(b"\x89PNG")
    ospf, *_, mine = table("results/summary.csv")
    assert mine["fallbacks"] == mine["blocked"] == "0"
    utilisations = [
        mine["mean_best_utilisation"],
        *(x["mean_max_utilisation"] for x in (mine, ospf)),
    ]
    assert float(utilisations[0]) <= float(utilisations[1]) < float(utilisations[2])

    monkeypatch.setattr(plots, "pictures", lambda *_: ())
    exec(from_python, {})
    assert [row["policy"] for row in table("results/summary.csv")] == ["ospf", "longest"]
    exec(learning, names := {})
    assert 0 < names["info"]["summary"]["blocking"] < 1


@pytest.mark.long
def test_two_processes_write_the_same_bytes(write):
    write(
        "mine.py", "import random\ndef choose(n, d): return random.choice(n.routes(d, 3) + [None])"
    )
    policies = '["fit", "ecmp", "widest", "least-loaded", "mine.py:choose"]'
    head = f'network = "campus"\npolicies = {policies}\nseeds = 2\nloads = [1, 3]\nduration = 30\n'
    nodes = 'model = "gravity"\n' + ARRIVALS.replace("1M", "200M")
    write("e.toml", f"{head}[traffic]\n{nodes}")
    for out in "12":
        command = [sys.executable, "-m", "controller.cli", "experiment", "e.toml", "--out", out]
        subprocess.run(command, check=True, env=os.environ | {"PYTHONHASHSEED": out})
    for name in FILES:
        assert Path("1", name).read_bytes() == Path("2", name).read_bytes(), name


def test_names_stay_text_and_paths_start_from_the_file(fitroute, write, monkeypatch):
    monkeypatch.setattr(plots, "pictures", lambda *_: ())
    Path("in").mkdir()
    write("in/triangle.csv", "from,to,capacity\n=1+1,Zürich,10M\n")
    write("in/e.toml", "\ufeff" + SMALL.replace("\n", "\r\n"))
    assert fitroute("experiment in/e.toml --out a/b --json").json["summary"][0]["blocking"] == 0
    assert [row["src"] for row in table("a/b/links.csv")] == ["'=1+1", "Zürich"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("network = ", "not TOML"),
        ("", "network: missing; traffic: missing"),
        ("policy = 'fit'\n" + SMALL, "no key 'policy'. Did you mean policies?"),
        (SMALL + "seeds = 2", "seeds belongs at the top"),
        ("seeds = 0\n" + SMALL, "seeds from 1 to 1,000"),
        ("seeds = true\n" + SMALL, "seeds: "),
        ("loads = nan\n" + SMALL, "loads #1: "),
        ("policies = ['fit', 'fit']\n" + SMALL, "fit is listed twice"),
        ("policies = ['fit', 'best']\n" + SMALL, "'best' is no policy"),
        ("policies = ['gone.py:choose']\n" + SMALL, "there is no file"),
        ("policies = [3]\n" + SMALL, "write 3 as text"),
        ("warmup = '1m'\n" + SMALL, "warmup is 60 s, and the duration only 9"),
        (SMALL.replace("triangle", "none"), "none.csv"),
        (SMALL.replace("9", "'soon'"), "duration: 'soon' is not a length of time"),
        (SMALL + "demands = 'triangle.csv'", "either demands"),
        (SMALL + "rate = '1M'", "rate goes with arrivals"),
        (SMALL + "nodes = ['a', 'z']", "'z'"),
        (SMALL + "nodes = ['a', 'a']", "no path joins any two"),
        (SMALL + "matrices = 1000000", "100,000 matrices"),
        (SMALL + ARRIVALS + "size = '2MB'", "either holding or size"),
        (SMALL + ARRIVALS.replace('holding = "3s"', "size = '2Mb'"), "write bytes"),
        (SMALL + ARRIVALS.replace("4/s", "4 per s"), 'like "4/s"'),
        (SMALL + ARRIVALS.replace("4/s", "1e7/s"), "10,000,000 arrivals"),
        (SMALL.replace("duration = 9\n", "") + ARRIVALS, "need a duration"),
        (SMALL + "[[faults]]\nlink = 'a-z'\nat = 1", "a-z"),
        (SMALL + "[[faults]]\nlink = 'a-b'\nat = 2\nuntil = 1", "faults #1: until must be later"),
        (SMALL + "[[faults]]\nlink = 'a-b'\nat = '1h'", "at is 3600 s"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(fitroute, write, triangle, text, cause):
    assert cause in fitroute("experiment --out results", write("e.toml", text), status=2).err
    assert not Path("results").exists()


def test_no_input_is_overwritten(fitroute, write, triangle):
    Path(triangle).rename("links.csv")
    write("e.toml", SMALL.replace("triangle", "links"))
    assert "links.csv is an input" in fitroute("experiment e.toml --out .", status=6).err
    assert "Cannot write to" in fitroute("experiment e.toml --out e.toml/results", status=6).err
