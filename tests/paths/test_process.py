"""What only a fresh interpreter can show: imports, compilation and threads."""

import os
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


def test_under_full_patching_work_is_spread_over_real_threads_and_nothing_is_kept():
    program = """
        import eventlet
        eventlet.monkey_patch()
        import gc, os, weakref
        from topology.paths.columns import spread
        real = eventlet.patcher.original("threading")

        def work_on(expected):
            together, seen = real.Barrier(expected, timeout=20), set()

            def worker(jobs):
                together.wait()
                seen.add(real.get_native_id())

            spread(worker, range(expected), 1e12)
            return weakref.ref(worker), seen

        cores = len(os.sched_getaffinity(0))
        workers, seen = zip(*(work_on(cores) for _ in range(200)))
        gc.collect()
        print(len(set().union(*seen)) - cores, sum(each() is not None for each in workers))
    """
    assert run(program).stdout.split() == ["0", "0"]


def test_under_full_patching_threads_that_meet_an_uncompiled_kernel_all_finish(tmp_path):
    (tmp_path / "doubling.py").write_text(
        "from topology.paths.kernels import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
    )
    program = """
        import eventlet
        eventlet.monkey_patch()
        import signal
        signal.alarm(120)
        from doubling import double
        from topology.paths.threads import cores, spread
        together = eventlet.patcher.original("threading").Barrier(cores(), timeout=60)
        results = []
        spread(lambda _: (together.wait(), results.append(double(4))), range(cores()), 1e12)
        print(results == [8] * cores())
    """
    done = run(program, tmp_path, PYTHONPATH=str(ROOT), NUMBA_CACHE_DIR=str(tmp_path))
    assert (done.stdout, done.stderr.count("Traceback")) == ("True\n", 0)
