import threading

import numba
import numpy as np
import pytest

from topology.paths import threads
from topology.paths.vector import (
    above,
    choose,
    claim,
    least,
    load,
    lowest_bit,
    most,
    plus_one,
    prefetch,
    splat,
    store,
    vectors,
)


def every_operation(rows, out, counter):
    prefetch(rows, 1)
    a, b = load(rows, 0), load(rows, 1)
    store(out, 0, least(a, b))
    store(out, 1, most(a, b))
    store(out, 2, plus_one(a))
    store(out, 3, choose(above(a, b), splat(rows, -3), b))
    store(out, 4, (a & b) ^ (a | splat(rows, 5)))
    return above(a, b), lowest_bit(above(b, a)), claim(counter, 16), counter[0]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.uint32])
def test_compiled_vector_operations_do_what_their_python_bodies_say(dtype):
    compiled, top = numba.njit(every_operation), np.iinfo(dtype).max
    rows, ours, plain = vectors(2, dtype), vectors(5, dtype), vectors(5, dtype)
    assert rows.ctypes.data % 64 == 0
    for seed in range(20):
        values = [0, 1, 2, top // 2, top // 2 + 1, top - 1, top]
        rows[:] = np.random.default_rng(seed).choice(values, rows.shape)
        assert compiled(rows, ours, np.array([7])) == every_operation(rows, plain, np.array([7]))
        np.testing.assert_array_equal(ours, plain)


def test_small_work_stays_on_the_calling_thread():
    ran = []
    threads.spread(lambda jobs: ran.append((threading.get_ident(), list(jobs))), range(5), 1000)
    assert ran == [(threading.get_ident(), [0, 1, 2, 3, 4])]


def test_large_work_runs_on_every_core_and_each_job_once():
    together, done = threading.Barrier(threads.cores(), timeout=60), []

    def worker(jobs):
        together.wait()
        for job in jobs:
            done.append(job)

    threads.spread(worker, range(5000), 1e12)
    assert sorted(done) == list(range(5000))


@pytest.mark.parametrize("failing", [0, -1])
def test_a_failure_on_any_thread_reaches_the_caller(failing):
    together = threading.Barrier(threads.cores(), timeout=60)
    caller = threading.get_ident()

    def worker(jobs):
        together.wait()
        if threads.cores() == 1 or (threading.get_ident() == caller) == (failing == 0):
            raise MemoryError

    with pytest.raises(MemoryError):
        threads.spread(worker, range(5000), 1e12)
