"""The client commands against a controller in the simulator."""

import json

import pytest

pytestmark = pytest.mark.usefixtures("served")

H1_H2, H3_H4 = "10.0.0.1 10.0.0.2", "10.0.0.3 10.0.0.4"


def test_every_field_of_a_request_arrives(fitroute):
    line = (
        f"flows add {H1_H2} auto --min-rate 2M --max-rate 40M --reverse-rate 1M --id all "
        "--proto 17 --src-port 0 --dst-port 53 --src-prefix 10.1.0.0/16 --dst-prefix 10.2.0.0/16 "
        "--max-hops 3 --avoid s1-s2 --metric latency --max-latency-ms 90000 --protect "
        "--priority -2 --duration 600"
    )
    flow = fitroute(f"{line} --json").json
    prefixes = {"src_prefix": "10.1.0.0/16", "dst_prefix": "10.2.0.0/16"}
    assert flow["match"] == {"proto": "udp", "src_port": 0, "dst_port": 53, **prefixes}
    expected = {
        "min_rate_bps": 2e6,
        "max_rate_bps": 40e6,
        "reverse_rate_bps": 1e6,
        "auto": True,
        "max_hops": 3,
        "avoid": ["s1-s2"],
        "metric": "latency",
        "max_latency_ms": 90000,
        "protected": True,
        "priority": -2,
    }
    assert {key: flow[key] for key in expected} == expected
    shown = fitroute("flows show all").out
    assert all(word in shown for word in ("active, protected", "Backup", "Expires", "auto, from"))
    flow = fitroute("flows set all --no-protect --reset duration --rate 3M --json").json
    assert (flow["protect"], flow["expires_at"], flow["auto"]) == (False, None, False)


def test_a_dry_run_shows_who_would_be_displaced_and_changes_nothing(fitroute):
    fitroute(f"flows add {H1_H2} 90M --id low")
    shown = fitroute(f"flows add {H3_H4} 90M --priority 1 --dry-run").lines
    assert shown[-2:] == ["Displaces low, which waits", "Dry run: nothing was changed."]
    fitroute("flows set low --rate 1M --dry-run")
    [flow] = fitroute("flows list --state active --json").json["flows"]
    assert (flow["id"], flow["rate_bps"]) == ("low", 90e6)


def test_refusals_have_their_statuses(fitroute):
    assert fitroute("flows add s1 s2 1G --json", status=1).json["max_rate_bps"] == 100e6
    assert "needs min_rate" in fitroute("flows add s1 s2 auto", status=2).err
    assert "Did you mean s1" in fitroute("route s11 s2", status=3).err
    assert "--token" in fitroute("topology --token wrong", status=5).err


def test_a_file_of_demands_ends_up_as_the_plan_said(fitroute, write):
    rows = ["a,s1,s2,80M,0", "b,s3,s2,30M,0", "c,s1,s3,70M,1", "d,s4,s2,1G,0", "e,s2,s1,5M,0"]
    write("demands", "\n".join(["id,src,dst,rate,priority", *rows]))
    write("saved", fitroute("topology --json").out)
    planned = fitroute("plan demands --network saved --json", status=1).json["demands"]
    assert [x["id"] for x in planned if x["reason"] == "displaced"] == ["a"]
    # A batch is placed as if the demand that a later one displaces had never been in it.
    write("others", "\n".join(["id,src,dst,rate,priority", *rows[1:]]))
    planned = fitroute("plan others --network saved --json", status=1).json["demands"]
    for option in ("--dry-run", "--atomic"):
        fitroute(f"flows add --file demands {option}", status=1)
        assert fitroute("flows list --json").json == {"flows": []}
    assert fitroute("flows add --file demands", status=1).lines[-1] == "3 of 5 demands accepted."
    flows = fitroute("flows list --json").json["flows"]
    paths = {x["id"]: [f"s{int(dpid, 16)}" for dpid in x["route"]["switches"]] for x in flows}
    assert paths == {x["id"]: x["path"] for x in planned if x["accepted"]}


def test_a_saved_topology_answers_as_the_controller_does(fitroute, write):
    def comparable(text):
        """Measured latencies wander."""
        return json.loads(text, object_hook=lambda x: x | {"latency_ms": None})

    write("saved", fitroute("topology --json").out)
    for line in (
        "route s1 0x2 20M --protect",
        "route s1 s2 --avoid s1:3 --avoid s4-s5 --max-hops 2 --reverse-rate 1M",
        "route s1 s1",
        "bottleneck",
        "table",
    ):
        live, saved = (fitroute(f"{line} --json {x}").out for x in ("", "--network saved"))
        assert comparable(live) == comparable(saved)


def test_a_capacity_is_overridden_and_restored(fitroute):
    fitroute("capacity set s1:3 200M")
    assert "s1 > s2 (1 hop)" in fitroute("route s1 s2 150M").out
    fitroute("capacity rm s1-s2")
    fitroute("route s1 s2 150M", status=1)
    assert "such as s1:1" in fitroute("capacity set s1 1G", status=2).err
    assert "no port 99" in fitroute("capacity set s1:99 1G", status=3).err


def test_draining_tells_the_flows_that_moved_from_those_that_cannot(fitroute):
    # Unpinned, it would return to s3 at some moment after the undrain, and so be off s4 already.
    fitroute(f"flows add {H1_H2} 20M --id small --pinned")
    fitroute(f"flows add {H3_H4} 70M --id large")
    assert fitroute("drain s1-s3 --json", status=1).json == {"moved": ["small"], "stuck": ["large"]}
    fitroute("undrain s1:4")
    assert fitroute("drain s4", status=0).lines == ["s4 is drained.", "Moved small"]
    fitroute("undrain s4")
    assert "drained" not in fitroute("topology").out
    assert "no link s3-s4" in fitroute("drain s3-s4", status=3).err
    assert "Switch s4 is back in service" in fitroute("events -n 200").out


def test_a_change_or_removal_can_depend_on_the_revision(fitroute, served):
    read = fitroute("flows add s1 s2 1M --id f --json").json["revision"]
    assert f"Revision {read}" in fitroute("flows show f").lines
    current = fitroute(f"flows set f --rate 2M --if-revision {read} --json").json["revision"]

    for command in ("set f --rate 3M", "set f --rate 3M --dry-run", "rm f"):
        refused = fitroute(f"flows {command} --if-revision {read} --json", status=7)
        assert (refused.json["code"], refused.json["revision"]) == ("revision_mismatch", current)
    assert "one id" in fitroute(f"flows rm f g --if-revision {current}", status=2).err
    assert served.api.flow("f")["rate_bps"] == 2_000_000

    fitroute(f"flows rm f --if-revision {current}")
    gone = fitroute(f"flows rm f --if-revision {current} --json", status=3)
    assert gone.json == {"removed": [], "unknown": ["f"]}


def test_the_list_has_every_page(fitroute, monkeypatch):
    monkeypatch.setattr("controller.client.client.PAGE", 2)
    for port in range(5):
        fitroute(f"flows add {H1_H2} 1M --proto udp --dst-port {port} --id {port}")
    assert [flow["id"] for flow in fitroute("flows list --json").json["flows"]] == list("01234")


def test_flows_are_moved_for_a_request_and_optimize_brings_them_back(fitroute):
    fitroute(f"flows add {H1_H2} 8M --id small")
    assert "--rearrange" in fitroute(f"flows add {H3_H4} 9M --max-hops 1", status=1).err
    added = fitroute(f"flows add {H3_H4} 9M --max-hops 1 --id large --rearrange --pinned")
    assert {"Moves small to s1 > s3 > s2", "Pinned yes"} <= set(added.lines)
    assert fitroute("optimize").lines == ["No flow moves: no better arrangement was found."]
    fitroute("flows set small --pinned")
    fitroute("flows rm large")
    assert fitroute("optimize --json --time-limit 5").json["moved"] == []
    assert "time_limit_s" in fitroute("optimize --time-limit 61", status=2).err


def test_hosts_are_named_and_then_go_by_their_names(fitroute, write):
    told = fitroute("route h1 h2 5M", status=3).err
    assert "To name one: `fitroute hosts name ADDRESS NAME`." in told
    odd = "a/b [red]?"
    assert fitroute("hosts name 10.0.0.1 h1").lines == ["10.0.0.1 is called h1."]
    fitroute("hosts name 10.0.0.2", odd)
    fitroute("hosts name 10.0.0.99 away")
    assert fitroute("route h1", odd, "50M").lines[0].endswith("s1 > s3 > s2 (2 hops)")
    fitroute("flows add --file", write("demands.csv", f"id,src,dst,rate\nf,h1,{odd},5M\n"))
    assert fitroute("flows list").lines[1].startswith(f"f h1 {odd} 5 Mbit/s")
    shown = fitroute("topology").lines
    assert any(line.startswith("h1 00:00:00:00:00:01 s1:") for line in shown)
    assert shown[-1] == "Named, but not seen: away (10.0.0.99)"
    for host in ("h1", odd, "10.0.0.99"):
        fitroute("hosts unname", host)
    assert fitroute("flows show f").lines[0] == "Flow f: 10.0.0.1 to 10.0.0.2"
    assert "No host is called h1" in fitroute("hosts unname h1", status=3).err
