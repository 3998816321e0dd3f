"""``fitroute flows check``, and a flow's delivery as the commands show it."""

from controller.rules.items import Rule, match


def test_a_check_prints_each_hop_and_exits_with_0(served, fitroute):
    fitroute("flows add 10.0.0.1 10.0.0.2 50M --id a/check --reverse-rate 1M")
    lines = fitroute("flows check a/check").lines
    assert lines[2:5] == [
        "s1 1 4 20 of 20 arrived",
        "s3 1 2 20 of 20 arrived",
        "s2 4 1 20 of 20 arrived",
    ]
    assert {"Path MTU 1500", "Host's port s2:1 is reached", "Flow a/check, in reverse"} < set(lines)
    assert lines[-1] == "Flow a/check delivers."
    assert fitroute("flows show a/check --json").json["id"] == "a/check"


def test_a_check_names_the_rule_that_takes_the_packets_and_exits_with_1(served, fitroute):
    fitroute("flows add 10.0.0.1 10.0.0.2 50M --id f")
    served.fabric.switches[3].foreign = (Rule(3, 0, 1000, match(in_port=1)),)
    lines = fitroute("flows check f", status=1).lines
    assert {"s2 4 1 none sent", "Host's port s2:1 is not reached"} < set(lines)
    assert lines[-1] == (
        "Flow f is dead: 100% of its packets are lost in switch s3, to another application's "
        "rule: table=0,priority=1000,in_port=1 actions=drop"
    )
    assert fitroute("flows check f --json", status=1).json["delivery"]["where"]["name"] == "s3"


def test_a_check_names_the_link_that_loses_the_packets(served, fitroute):
    fitroute("flows add 10.0.0.1 10.0.0.2 50M --id f")
    served.fabric.lossy.update(x for x in served.fabric.links() if x.src == (3, 2))
    assert fitroute("flows check f", status=1).lines[-1].endswith("lost on link s3:2 > s2:4")


def test_only_an_active_flow_can_be_checked(served, fitroute):
    fitroute("flows add 10.0.0.1 10.0.0.2 50M --id later --start +1h --duration 1h")
    assert "is scheduled, so it has no path" in fitroute("flows check later", status=1).err
    assert "Did you mean later?" in fitroute("flows check late", status=3).err
    assert served.api.call("POST", "/v1/flows/later").status == 405
