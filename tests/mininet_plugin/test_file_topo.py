"""What Mininet is asked to build from a file, and as whom fitroute runs."""

import subprocess

import pytest

from fitroute_mininet import FileTopo, installation
from fitroute_mininet.file_topo import SilentIntf
from tests.mininet_plugin.sandbox import CHECKOUT


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.setattr(
        installation, "current", installation.current._replace(python_path=str(CHECKOUT))
    )

    def from_text(text, **options):
        (file := tmp_path / "network.csv").write_text(text, encoding="utf-8")
        return FileTopo(file, **options)

    return from_text


def shapers(topo):
    """Each direction of each shaped link, with its parameters."""
    return [
        (link[f"node{near}"], link[f"node{3 - near}"], link[f"params{near}"])
        for *_, link in topo.links(withInfo=True)
        for near in (1, 2)
        if "params1" in link
    ]


def test_a_file_s_own_hosts_numbers_and_options_are_kept(build):
    topo = build("src,dst,capacity\nh7,s9,1M\ns9,s2,\ns9,s2,3M\ns2,h1,1M\n", default_capacity="5M")
    assert (topo.hosts(), topo.switches()) == (["h1", "h7"], ["s2", "s9"])
    assert topo.nodeInfo("s9")["dpid"] == "9"
    assert sorted(x["bw"] for *ends, x in shapers(topo) if ends == ["s2", "s9"]) == [3, 5]


def test_labels_become_safe_names_and_rates_such_as_mininet_shapes(build):
    topo = build(
        "src,dst,capacity,delay_ms\n"
        "São Paulo de Olivença,lo,10G,2\nlo,$(reboot);x,40G,1\n$(reboot);x,s1,1M,1\n"
    )
    long = "Sao_Paulo_de_Ol"
    assert set(topo.switches()) == {long, "s3", "reboot_x", "s1"}
    assert topo.hosts() == ["h1", "h2", "h3", "h4"]
    assert (long, "s3", {"bw": 100, "delay": "2.000000ms"}) in shapers(topo)
    assert {x["bw"] for *_, x in shapers(topo)} == {100, 400, 0.032}
    assert topo.linkInfo(long, "s3")["intfName1"] == "s2-eth2"


def test_a_node_keeps_its_number_and_no_switch_takes_another_node_s_name(build):
    topo = build("src,dst,capacity\nNew York,2,1M\n2,0,1M\n0,New_York,1M\n")
    assert {x: int(topo.nodeInfo(x)["dpid"], 16) for x in topo.switches() if x != "s0"} == {
        "s1": 1,
        "s2": 2,
        "New_York": 3,
    }
    assert {frozenset(x) for x in topo.links()} >= {frozenset((f"h{n}", f"s{n}")) for n in (0, 2)}


def test_an_option_can_be_denied(build):
    for options, silent in (({}, 1), ({"directed": "no"}, 0)):
        links = build("a -> b 1M", **options).links(withInfo=True)
        assert sum(info.get("cls2") is SilentIntf for *_, info in links) == silent


def test_a_scale_that_leaves_links_unshaped_is_refused(build):
    with pytest.raises(SystemExit, match="a scale like 10 or more"):
        build("src,dst,capacity\na,b,10G\n", scale=2)


@pytest.mark.lab
def test_fitroute_runs_as_the_user_who_asked_for_the_plugin(tmp_path):
    tmp_path.joinpath("python").write_text("#!/bin/sh\nid -u; id -G\n")
    tmp_path.joinpath("python").chmod(0o755)
    with (tmp_path / "python").open() as python:  # whose folder only root may enter
        users = installation.Installation(f"/dev/fd/{python.fileno()}", "", 65534, 65533)
        process = users.start([], stdout=subprocess.PIPE, pass_fds=[python.fileno()])
        assert process.communicate()[0].split() == ["65534", "65533"]
