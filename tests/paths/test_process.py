"""What only a fresh interpreter can show: imports, compilation and the cache."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import topology

ROOT = Path(topology.__file__).parent.parent


def run(program, cwd=ROOT, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(program)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_importing_the_package_loads_nothing_heavy():
    program = """
        import sys, topology, topology.network, topology.rates
        topology.Network([topology.Edge(1, 2, topology.parse_rate("1G"))])
        print(*{"numba", "numpy", "networkx"} & sys.modules.keys())
    """
    assert run(program).stdout.split() == []


def test_every_public_name_can_be_had():
    assert all(getattr(topology, name) for name in topology.__all__)
    assert set(topology.__all__) <= set(dir(topology))
    with pytest.raises(AttributeError, match="no attribute 'nothing'"):
        _ = topology.nothing


def test_after_warming_up_a_server_under_eventlet_compiles_and_loads_nothing():
    program = """
        import eventlet, eventlet.tpool
        eventlet.monkey_patch(thread=False)
        import gc, random
        from numba.core.dispatcher import Dispatcher
        from tests.paths import samples
        from topology import Edge, Network, all_pairs, network_bottleneck
        from topology.paths import warm_up

        def compiled():
            kernels = [o for o in gc.get_objects() if type(o).__mro__.count(Dispatcher)]
            return {(k.py_func, s) for k in kernels for s in k.signatures}

        def serve(net):
            table = all_pairs(net)
            for seed in range(2):
                table = table.updated(samples.changed(table.network, "tied", random.Random(seed)))
                table.routes(net.nodes[0], net.nodes[-1])
                network_bottleneck(table.network)
            return table.method

        warm_up()
        before = compiled()
        for net in (
            Network([], [1]),
            samples.network("undirected", 0, 1100),
            samples.network("real", 0, 200),
            Network(samples.chain(600)),
            Network([Edge(0, 1, capacity) for capacity in range(1, 70_000)]),
        ):
            print(eventlet.tpool.execute(serve, net))
        assert before and compiled() == before, compiled() - before
    """
    assert run(program).stdout.split() == ["bitset", "bitset", "maxmin", "maxmin", "maxmin"]


@pytest.fixture
def read_only_install(tmp_path):
    """Permissions do not stop root, but a file in the place of the cache folder does."""
    shutil.copytree(
        ROOT / "topology", tmp_path / "topology", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "topology/paths/__pycache__").touch()
    return tmp_path


SORT_EDGES = """
    from topology import Edge, Network
    from topology.paths import graph
    heads = graph.Graph(Network([Edge(0, 1, 1)])).leaving.others
    print(heads, len(graph._sort_by_end.stats.cache_hits))
"""


@pytest.mark.slow
def test_a_read_only_install_caches_in_the_users_folder(read_only_install):
    places = {"XDG_CACHE_HOME": str(read_only_install / "cache"), "NUMBA_CACHE_DIR": ""}
    runs = [run(SORT_EDGES, read_only_install, **places).stdout for _ in range(2)]
    assert runs == ["[1] 0\n", "[1] 1\n"]


@pytest.mark.slow
def test_without_any_writable_folder_it_warns_once_and_works(read_only_install):
    blocked = read_only_install / "topology/paths/__pycache__/cache"
    places = {"XDG_CACHE_HOME": str(blocked), "NUMBA_CACHE_DIR": ""}
    done = run(SORT_EDGES, read_only_install, PYTHONWARNINGS="", **places)
    assert done.stdout == "[1] 0\n"
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1
