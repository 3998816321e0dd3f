"""Whatever a policy does, its demand gets a path that fits, and says who chose it."""

import os
import sys

import pytest

from controller.planning.offline import OfflineNetwork
from controller.planning.outages import try_outages
from controller.planning.plan import Planner
from controller.runtime import policy_process
from controller.runtime.policy_process import load_policy
from topology import Demand, load
from topology.examples import EXAMPLES

M = 10**6
LONG_WAY = ["s1", "s4", "s5", "s2"]


@pytest.fixture
def ladder():
    return OfflineNetwork(load(EXAMPLES["ladder.csv"]))


def results(network, policy, *options, rate=20 * M):
    demands = [Demand("s1", "s2", rate, each) for each in options or [{}]]
    return Planner(network, demands).place(policy).results


def switches(network, result):
    return list(map(network.name, result.placement.switches))


class Unprintable:
    def __repr__(self):
        return "\ud800\n"


@pytest.mark.parametrize(
    ("answer", "options", "reason"),
    [
        (7, {}, "returned 7, which is no route"),
        ("s1", {}, "returned 's1', which is no route"),
        ([], {}, "returned [], which is no route"),
        (["s1", 3, "s2"], {}, "which is no route"),
        (Unprintable(), {}, "returned   , which"),
        (["s1", "s9", "s2"], {}, "named the switch 's9', and there is none"),
        (["s1", "s5", "s2"], {}, "went from s1 to s5, which no link joins"),
        (["s1"], {}, "does not lead from s1 to s2"),
        (["s3", "s2"], {}, "does not lead from s1 to s2"),
        (["s1", "s4", "s1", "s3", "s2"], {}, "passes s1 twice"),
        (["s1", "s2"], {}, "chose s1 > s2, which has no room"),
        (LONG_WAY, {"avoid": ("s5",)}, "chose s4 > s5, which must be avoided"),
        (LONG_WAY, {"max_hops": 2}, "breaks via, max_hops or max_latency_ms"),
        (LONG_WAY, {"via": ("s3",)}, "breaks via, max_hops or max_latency_ms"),
    ],
)
def test_the_built_in_choice_stands_in_for_a_wrong_answer(ladder, answer, options, reason):
    [result] = results(ladder, load_policy(lambda network, demand: answer), options)
    assert switches(ladder, result) == ["s1", "s3", "s2"]
    assert reason in result.stand_in


@pytest.mark.parametrize("does", [lambda *_: 1 / 0, lambda *_: sys.exit(3)])
def test_an_exception_is_reported_with_its_line(ladder, does):
    [result] = results(ladder, load_policy(does))
    assert result.placement
    assert result.stand_in.startswith("the policy raised ")
    assert result.stand_in.endswith(f"(test_answers.py, line {does.__code__.co_firstlineno})")


def test_a_refusal_says_that_it_is_the_policys_unless_nothing_fits(ladder):
    never = load_policy(lambda network, demand: None)
    assert results(ladder, never)[0].code == "policy_refused"
    assert results(ladder, never, rate=500 * M)[0].code == "no_capacity"


def test_a_protected_demand_gets_the_policys_path_and_the_shortest_backup(ladder):
    [result] = results(ladder, load_policy(lambda *_: LONG_WAY), {"protect": True})
    assert (switches(ladder, result), len(result.placement.backup)) == (LONG_WAY, 2)


def test_an_explicit_path_is_taken_or_refused_and_no_policy_is_asked(ladder):
    paths = LONG_WAY, ["s1", "s2"], ["s1", "s5", "s2"], ["s3", "s2"], ["s1", "s3", "s1", "s2"]
    taken, *refused = results(ladder, load_policy(lambda *_: 7), *({"path": x} for x in paths))
    assert (switches(ladder, taken), taken.stand_in) == (LONG_WAY, None)
    assert [x.code for x in refused] == ["constraint", "unreachable", *["invalid_request"] * 2]
    assert refused[0].max_rate == 10 * M


def test_a_failure_is_repaired_by_the_policy(ladder):
    def longest(network, demand):
        return network.routes(demand, k=9)[-1] if "s4" in network.graph()["s1"] else None

    plan = Planner(ladder, [Demand("s1", "s2", M)]).place(load_policy(longest))
    outages = {x["name"]: (x["lost"], x["moved"]) for x in try_outages(plan, ladder)}
    assert (outages["s1 - s4"], outages["s4 - s5"], outages["s1 - s2"]) == ((1, 0), (0, 1), (0, 0))


MOODY = """
import os
import beside

def choose(network, demand):
    print("thinking")
    while demand.id.startswith("loop"):
        pass
    if demand.id == "crash":
        os._exit(9)
    if demand.id == "pid":
        raise ValueError(os.getpid())
    return beside.longest(network.routes(demand, k=9))
"""


def test_a_policy_in_a_file_is_killed_when_it_hangs_and_rests_if_it_keeps_failing(
    ladder, tmp_path, monkeypatch, capfd
):
    monkeypatch.setattr(policy_process, "FAILURES_IN_A_ROW", 2)
    (tmp_path / "mine.py").write_text(MOODY)
    (tmp_path / "beside.py").write_text("def longest(routes): return routes[-1]")
    policy = load_policy(f"{tmp_path}/mine.py:choose", timeout=1)
    try:
        ids = "first", "pid", "loop", "again", "crash", "loop2", "resting"
        found = results(ladder, policy, *({"id": each} for each in ids), rate=M)
    finally:
        policy.close()
    first, pid, loop, again, crash, _, resting = found
    assert [switches(ladder, x) for x in (first, again)] == [LONG_WAY, LONG_WAY]
    assert loop.stand_in == "the policy gave no answer in 1 s"
    assert crash.stand_in == "the policy ended its process, with status 9"
    assert resting.stand_in.startswith("the policy is not asked for 30 s, since it gave no answer")
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid.stand_in.split()[4]), 0)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("best", "", "'best' is no policy: write FILE.py:FUNCTION, or one of fit, hops"),
        ("{}/other.py:choose", "", "there is no file"),
        ("{}/mine.py:choose", "choose = 3", "mine.py has no function choose"),
        ("{}/mine.py:choose", "\ndef choose(:", r"SyntaxError: .* \(line 2\)"),
    ],
)
def test_a_policy_that_cannot_be_loaded_says_why(tmp_path, name, text, cause):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(ValueError, match=cause):
        load_policy(name.format(tmp_path))
