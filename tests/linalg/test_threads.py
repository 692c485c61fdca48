import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info

import femcount as fc
from femcount.linalg.factor import Factor
from femcount.linalg.pattern import Pattern
from femcount.linalg.structured import Structured
from femcount.linalg.threads import in_parallel, meanwhile, single_threaded, threads


def limits():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_cvxopts_pool_is_loaded_before_the_limit_is_set():
    code = """
from threadpoolctl import threadpool_info
from femcount.linalg.threads import single_threaded
with single_threaded():
    before = threadpool_info()
    import cvxopt.cholmod
    assert threadpool_info() == before
    assert all(pool["num_threads"] == 1 for pool in before if pool["user_api"] == "blas")
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_limit_lasts_until_the_last_of_overlapping_fits_ends():
    with single_threaded():
        pass
    original = limits()
    if max(original, default=1) == 1:
        pytest.skip("BLAS has one thread anyway")
    first, second = single_threaded(), single_threaded()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        during = other.submit(limits).result()
        other.submit(second.__exit__, None, None, None).result()
        assert set(during) == {1}
        assert limits() == one.submit(limits).result() == other.submit(limits).result() == original


def test_workers_of_other_pools_take_one_core_unless_told_otherwise(monkeypatch):
    monkeypatch.delenv("FEMCOUNT_THREADS", raising=False)
    for backend in ("loky", "threading"):
        assert joblib.Parallel(2, backend=backend)([joblib.delayed(threads)()] * 2) == [1, 1]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads() == 1
    monkeypatch.setenv("FEMCOUNT_THREADS", "3")
    assert threads() == 3 and in_parallel([threads, threads]) == [1, 1]
    monkeypatch.setenv("FEMCOUNT_THREADS", "all")
    with pytest.raises(fc.InputError, match="FEMCOUNT_THREADS"):
        threads()


def test_a_fit_has_the_same_digits_on_one_thread_and_on_two(monkeypatch):
    data, fits = fc.datasets.nc_sids().data, []
    for count in "12":
        monkeypatch.setenv("FEMCOUNT_THREADS", count)
        fits.append(fc.fit(data, mesh=1500))
    np.testing.assert_array_equal(fits[0].alpha, fits[1].alpha)


def test_work_ahead_is_done_by_the_blocks_end_and_its_errors_are_left_for_later(monkeypatch):
    monkeypatch.setenv("FEMCOUNT_THREADS", "2")
    started, seen = threading.Event(), []

    def task():
        started.set()
        time.sleep(0.05)
        seen.append((threading.get_ident(), threads()))
        raise ValueError

    with meanwhile(task, 1e9):
        assert started.wait(10)
    assert len(seen) == 1 and seen[0][0] != threading.get_ident() and seen[0][1] == 1
    monkeypatch.setenv("FEMCOUNT_THREADS", "1")
    with meanwhile(task, 1e9):
        time.sleep(0.1)
    assert len(seen) == 1


def test_threads_may_share_a_factor_with_a_low_rank_term():
    rng, n = np.random.default_rng(0), 150
    columns, sides = rng.normal(size=(n, n)), rng.normal(size=(n, n))
    plain = Pattern.full(n), np.eye(n).ravel()
    factor = Factor(Structured(*plain, columns, np.eye(n), np.empty((n, 0)), np.empty((0, 0))))
    expected = np.linalg.solve(np.eye(n) + columns @ columns.T, sides)
    with single_threaded(), ThreadPoolExecutor(4) as pool:
        for found in pool.map(factor.solve, [sides] * 100):
            np.testing.assert_allclose(found, expected, atol=1e-9)
