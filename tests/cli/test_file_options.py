"""Saying how to read a file, seeing what was understood, and files that are large."""

import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

import topology
from controller.cli import table


def test_inspect_shows_what_was_understood_and_every_guess(fitroute, write):
    write("net", "u,v,bw,delay\nk,m,5,2\nm,p,7.5,4\n")
    result = fitroute("inspect net --unit M --directed")
    assert result.lines[:6] == [
        "Format edge list",
        "Nodes 3",
        "Links 2 one-way",
        "Units Mbit/s, ms",
        "Capacity 5 Mbit/s to 7.5 Mbit/s",
        "Delay 2 ms to 4 ms",
    ]
    assert "line 1 is a header" in result.lines[6]
    assert fitroute("inspect coast-demands --demands --json").json["demands"] == 10


@pytest.mark.parametrize("command", ["route k m", "table", "topology", "bottleneck"])
def test_every_command_reads_stdin_as_its_options_say(fitroute, monkeypatch, command):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"digraph { m -> k [w=2.5] }")))
    result = fitroute(f"{command} --network - --unit G --capacity-column w --undirected")
    assert ("2.5 Gbit/s" in result.out, result.err) == (True, "")


def test_a_plan_takes_a_unit_for_both_files_and_one_of_several_matrices(fitroute, write):
    write("net", "2 1 50\n1 0 50\n")
    write("traffic", "0 1 0 0 0 0 0 0 0\n0 0 30 0 0 0 0 0 0\n")
    plan = "plan traffic --network net --unit M --json"
    (demand,) = fitroute(f"{plan} --matrix 2").json["demands"]
    assert (demand["src"], demand["dst"], demand["rate_bps"]) == ("0", "2", 30_000_000)
    assert fitroute(f"{plan} --demands-unit k").json["summary"]["offered_bps"] == 1000
    assert "give --demands-unit M" in fitroute("plan traffic --network net").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("topology --undirected", "--undirected goes with --network"),
        ("flows add a b 5M --unit M", "--unit goes with --file"),
        ("table --network ladder --unit MB", "not a unit of bit rate"),
        ("table --network ladder --capacity-column 0", "a number from 1"),
        ("inspect coast-demands --demands --delay-column 3", "--delay-column is for a network"),
        ("plan - --network -", "cannot both be stdin"),
    ],
)
def test_a_misplaced_option_is_refused(fitroute, line, message):
    assert message in fitroute(line, status=2).err


def test_a_small_rate_without_a_unit_gets_a_warning(fitroute):
    assert "for Mbit/s write 40M" in fitroute("route s1 s2 40 --network ladder").err
    for rate in ("40bps", "40k", "4e7"):
        assert fitroute(f"route s1 s2 {rate} --network ladder").err == ""


@pytest.mark.parametrize(("option", "column"), [("--from", "src"), ("--to", "dst")])
def test_one_end_needs_no_whole_table(fitroute, write, monkeypatch, option, column):
    write("net", "a -> c 1G\na -> b 5G\nb -> c 7G\nc -> a 2G\n")
    whole = fitroute("table --network net --json")
    assert whole.out == json.dumps(whole.json, indent=2) + "\n"
    monkeypatch.setattr(topology, "all_pairs", None)
    for node in "abc":
        part = fitroute(f"table --network net {option} {node} --json").json["entries"]
        assert part == [entry for entry in whole.json["entries"] if entry[column] == node]


@pytest.mark.parametrize("form", ["--csv -", "--json", ""])
def test_a_long_table_is_printed_while_it_is_made(fitroute, write, monkeypatch, form):
    write("net", "".join(f"hub n{number} 1G\n" for number in range(40)))
    routes = topology.Table.routes

    def interrupted(self, src, dst):
        if src == 40:
            raise KeyboardInterrupt
        return routes(self, src, dst)

    monkeypatch.setattr(topology.Table, "routes", interrupted)
    monkeypatch.setattr(table, "_ALIGNED_ROWS", 100)
    assert len(fitroute(f"table --network net {form}", status=130).lines) >= 1000
    fitroute("table --network net --csv out.csv", status=130)
    assert [path.name for path in Path().iterdir()] == ["net"]


def test_a_file_too_large_for_a_memory_cap_is_refused_before_it_is_parsed(write):
    write("net", "a b 1G\n" * 3_000_000)
    capped = 'ulimit -v 1000000 && exec "$0" -m controller.cli route a b --network net'
    done = subprocess.run(["sh", "-c", capped, sys.executable], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("error: net: too large: reading it takes about")


def test_running_out_of_memory_is_no_bug(fitroute, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(topology, "all_pairs", exhausted)
    assert "Out of memory" in fitroute("table --network ladder", status=2).err
    monkeypatch.setattr("topology.formats.edge_list.read_network", exhausted)
    assert "too large for the memory" in fitroute("table --network ladder", status=2).err
