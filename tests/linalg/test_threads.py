import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

from femcount.linalg.threads import single_threaded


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
    env = os.environ | {"FEMCOUNT_CHOLESKY": "cvxopt"}
    subprocess.run([sys.executable, "-c", code], env=env, check=True)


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
