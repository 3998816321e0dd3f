"""What is remembered for the next flow between two hosts holds only while it is true."""

import topology
from controller.model.elements import Link, Port
from tests.flows.bench import Bench


def refresh_table(bench):
    bench.router.use_table(topology.all_pairs(bench.network.snapshot()), bench.network.version)


def test_a_new_table_gives_the_same_request_a_shorter_route():
    bench = Bench.plain((1, 2, 10), (2, 3, 10))
    refresh_table(bench)
    assert bench.submit(bench.request(1, 3, 1)).placement.switches == [1, 2, 3]
    bench.network.put_link(Link(Port(1, 9), Port(3, 9)), 10, 0)
    refresh_table(bench)
    assert bench.submit(bench.request(1, 3, 1)).placement.switches == [1, 3]


def test_a_host_that_has_gone_is_unknown_to_the_same_request():
    bench = Bench.plain((1, 2, 10))
    flow = bench.submit(bench.request(1, 2, 1))
    bench.network.drop_host(flow.selector.dst)
    assert bench.submit(bench.request(1, 2, 1)).code == "unknown_endpoint"
