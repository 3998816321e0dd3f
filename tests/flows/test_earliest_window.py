"""The search for a maintenance window keeps to its budget."""

import re
from functools import partial

from controller.flows.maintenance import earliest
from controller.model.budget import Budget
from controller.model.maintenance import Maintenance
from controller.model.problems import Problem
from tests.flows.bench import Bench
from topology.times import format_moment, parse_rfc3339


def test_a_search_that_runs_out_says_where_to_go_on_and_leaves_no_trace():
    """The only detour is booked by one flow after another, until 1,100."""
    bench = Bench.plain((1, 2, 10), (1, 3, 10), (3, 2, 10))
    bench.submit(bench.request(1, 2, 10))
    for start in range(100, 1100, 10):
        bench.submit(bench.request(1, 2, 10, start_at=format_moment(start), duration_s=10))
    flows, start, searches = dict(bench.ledger.flows), 100, 0
    direct = frozenset(flows["f1"].placement.links[0])
    while True:
        searches += 1
        search = partial(earliest, bench.lifecycle, Maintenance(direct, "it", start, start + 60))
        try:
            window, impact = bench.lifecycle.within(Budget(60_000), search)
            break
        except Problem as problem:
            before, start = start, parse_rfc3339(re.search(r"before (\S+),", problem.detail)[1])
        assert before < start <= 1100
    assert searches > 1
    assert (window.start, impact.moved, impact.broken) == (1100, ["f1"], [])
    assert bench.ledger.flows == flows
    assert not bench.network.calendar
