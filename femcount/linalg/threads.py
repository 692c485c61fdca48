"""Keep the BLAS thread pools of numpy, scipy and cvxopt from competing for the cores."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
from threadpoolctl import ThreadpoolController


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[object]:
    """Limit BLAS to one thread inside a `with` block.

    A fit alternates between the libraries in calls too short to gain from threads, and one
    pool's idle workers spin on the cores that the next call needs.
    """
    return _pools().limit(limits=1, user_api="blas")
