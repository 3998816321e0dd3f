"""``fitroute plan --policy``."""

import pytest

DEMANDS = "id,src,dst,rate\nweb,s1,s2,8M\nbulk,s1,s2,8M\n"
MINE = """
def choose(network, demand):
    print("asked")
    return {"web": network.routes(demand, k=3)[-1]}[demand.id]
"""


def test_a_policy_from_a_file_places_and_repairs_and_its_failures_are_reported(fitroute, write):
    demands, policy = write("demands.csv", DEMANDS), write("mine.py", MINE)
    run = fitroute(f"plan {demands} --network ladder --policy {policy}:choose --failures --json")
    web, bulk = run.json["demands"]
    assert (web["hops"], web["stand_in"], bulk["hops"]) == (3, None, 1)
    assert "For bulk, the policy raised KeyError: 'bulk' (mine.py, line 4)." in run.err
    assert "stood in for 1 repair, first since the policy raised KeyError" in run.err


def test_a_comparison_sets_the_given_policies_beside_the_default(fitroute, write):
    demands = write("demands.csv", DEMANDS)
    run = fitroute(f"plan {demands} --network ladder --compare --policy hops --policy ospf --json")
    rows = [(x["policy"], x["accepted"], x["mean_hops"]) for x in run.json["results"]]
    assert rows == [("fitroute", 2, 1.5), ("hops", 1, 1), ("ospf", 2, 3)]


def test_columns_give_a_path_and_overload_a_link(fitroute, write):
    rows = "src,dst,rate,path,reserve\ns1,s2,8M,s1 > s3 > s2,\ns1,s2,25M,s1;s2,no\n"
    report = fitroute(f"plan {write('demands.csv', rows)} --network ladder --json").json
    assert [demand["hops"] for demand in report["demands"]] == [2, 1]
    fullest = report["links"][0]
    assert (fullest["unreserved_bps"], fullest["capacity_bps"]) == (25 * 10**6, 10**7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--policy best", "'best' is no policy"),
        ("--policy hops --policy ospf", "go with --compare"),
        ("--policy hops --optimize", "go with --compare"),
    ],
)
def test_a_policy_that_cannot_be_used_is_refused(fitroute, write, options, cause):
    run = fitroute(f"plan {write('demands.csv', DEMANDS)} --network ladder {options}", status=2)
    assert cause in run.err
