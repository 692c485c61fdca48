"""Keep the BLAS thread pools of numpy, scipy and cvxopt from competing for the cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Event, Lock, Thread

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
from threadpoolctl import ThreadpoolController

from femcount.linalg.cholmod import load_back_end


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS to one thread inside a `with` block. Blocks in several threads may overlap.

    A fit alternates between the libraries in calls too short to gain from threads, and one
    pool's idle workers spin on the cores that the next call needs.
    """
    pools = _pools(load_back_end())
    # Some builds of BLAS have one limit for the process, and others one for each thread.
    with _PROCESS_LIMIT.held(pools), pools.limit(limits=1):
        yield


@cache
def _pools(back_end: str) -> ThreadpoolController:
    """The pools that are loaded once the Cholesky `back_end`, which brings its own, has been."""
    return ThreadpoolController().select(user_api="blas")


class _ProcessLimit:
    """A limit that lasts from the first block's start to the last one's end.

    Were each block to restore what it found, the first to end would lift the limit for the rest,
    and the last would leave it on for good. Only the thread that set a limit can be relied on to
    lift it, so a thread that does nothing else holds this one.
    """

    def __init__(self) -> None:
        self._lock, self._blocks = Lock(), 0

    @contextmanager
    def held(self, pools: ThreadpoolController) -> Iterator[None]:
        with self._lock:
            if not self._blocks:
                self._start(pools)
            self._blocks += 1
        try:
            yield
        finally:
            with self._lock:
                self._blocks -= 1
                if not self._blocks:
                    self._released.set()
                    self._holder.join()

    def _start(self, pools: ThreadpoolController) -> None:
        limited, released = Event(), Event()

        def hold() -> None:
            try:
                with pools.limit(limits=1):
                    limited.set()
                    released.wait()
            finally:
                limited.set()  # a failure must not leave the fit waiting

        self._released, self._holder = released, Thread(target=hold, daemon=True)
        self._holder.start()
        limited.wait()


_PROCESS_LIMIT = _ProcessLimit()
