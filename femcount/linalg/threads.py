"""The cores that a fit uses: threads of its own for large steps, and none of BLAS's."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from multiprocessing import parent_process
from threading import Event, Lock, Thread, current_thread, main_thread
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
from threadpoolctl import ThreadpoolController

from femcount.errors import InputError
from femcount.linalg.types import Array

T = TypeVar("T")

_IS_SHARING = ContextVar("is_sharing", default=False)  # within a task of `in_parallel`
_MOST_RUNS = 8  # and so threads: beyond that, the steps that are not shared decide the time
_RUN = 1e6  # operations: about a millisecond, several times what it costs to hand them over
_LONG_RUN = 1e7  # beyond this there are more of them, so that no thread waits long for the last


def threads() -> int:
    """How many threads this one may set to work."""
    if _IS_SHARING.get():
        return 1
    if given := os.environ.get("FEMCOUNT_THREADS"):
        if not given.isdecimal() or not int(given):
            raise InputError(f"FEMCOUNT_THREADS is {given!r}; set it to a number such as 1 or 4.")
        return int(given)
    # A worker of joblib, Dask or a pool of the user's own has others beside it.
    if current_thread() is not main_thread() or parent_process() is not None:
        return 1
    shared = os.environ.get("OMP_NUM_THREADS", "")
    return min(_cores(), max(int(shared), 1) if shared.isdecimal() else _MOST_RUNS)


def in_parallel(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """The results of independent tasks, which gain only where they release Python's lock.

    The caller works too, since a sleeping core can take longer to wake than a task takes.
    """
    if len(tasks) < 2:
        return [task() for task in tasks]
    count, waiting = threads(), deque(enumerate(tasks))
    results: dict[int, T] = {}

    def work() -> None:
        try:
            while True:
                try:
                    index, task = waiting.popleft()
                except IndexError:
                    return
                results[index] = task()
        finally:
            waiting.clear()  # after a failure, the others need not go on

    with single_threaded():  # the limit is this block's to the end, and no helper's
        others = range(min(count, len(tasks)) - 1)
        helpers = [_workers(os.getpid(), count).submit(_alone, work) for _ in others]
        try:
            _alone(work)
        finally:
            wait(started := [helper for helper in helpers if not helper.cancel()])
    for helper in started:
        helper.result()
    return [results[index] for index in range(len(tasks))]


@contextmanager
def meanwhile(task: Callable[[], object], cost: float) -> Iterator[None]:
    """Let an idle thread get ahead with a `task` of about `cost` operations, which fills a cache.

    It may not be run at all, and whoever asks for its result later meets any error again.
    """
    if cost < _RUN or (count := threads()) == 1:
        yield
        return
    with single_threaded():
        helper = _workers(os.getpid(), count).submit(_alone, task)
        try:
            yield
        finally:
            if not helper.cancel():
                wait([helper])


def runs(count: int, cost: float) -> list[slice]:
    """Consecutive runs of `count` items, each of which takes about `cost` operations.

    They don't depend on the number of threads, and so no answer does.
    """
    if count * cost < 2 * _RUN:
        return [slice(0, count)]
    most = _MOST_RUNS * min(1 + int(count * cost / (_MOST_RUNS * _LONG_RUN)), 4)
    parts = min(2 * int(count * cost / (2 * _RUN)), most, count)
    ends = [count * k // parts for k in range(parts + 1)]
    return list(map(slice, ends, ends[1:]))


def in_runs(work: Callable[[slice], T], count: int, cost: float) -> list[T]:
    """`work` on each of the `runs`."""
    first, *others = runs(count, cost)
    if not others:
        return [work(first)]
    return in_parallel([partial(work, run) for run in (first, *others)])


def taken(values: Array, places: Array) -> Array:
    """`values[places]`, for places that are known to exist."""
    found = np.empty((len(places), *values.shape[1:]), values.dtype)

    def fill(run: slice) -> None:
        values.take(places[run], axis=0, out=found[run], mode="clip")

    in_runs(fill, len(places), 4 * found[:1].size)
    return found


def single_threaded() -> AbstractContextManager[None]:
    """Limit BLAS to one thread inside a `with` block. Blocks in several threads may overlap.

    A fit alternates between the libraries in calls too short to gain from threads, and one
    pool's idle workers spin on the cores that the next call needs.
    """
    return _LIMIT.held(_pools())


def _alone(task: Callable[[], object]) -> None:
    """Run a task that sets no further threads to work."""
    token = _IS_SHARING.set(True)
    try:
        with single_threaded():  # on one thread too, or BLAS's own would change the last digits
            task()
    finally:
        _IS_SHARING.reset(token)


@cache
def _cores() -> int:
    from joblib import cpu_count  # it knows of a container's quota

    return int(cpu_count())


@cache
def _workers(process: int, count: int) -> ThreadPoolExecutor:
    """A forked `process` has none of its parent's threads."""
    return ThreadPoolExecutor(count - 1, "femcount-worker")


@cache
def _pools() -> ThreadpoolController:
    import cvxopt.cholmod  # noqa: F401  (it brings a pool of its own)

    return ThreadpoolController().select(user_api="blas")


class _Limit:
    """A limit that lasts from the first block's start to the last one's end.

    Some builds of BLAS have one limit for the process, and others one for each thread, so each
    block sets it and restores what it found. If the first ends before the others, that would lift
    it for them, and so a thread that does nothing else takes it over.
    """

    def __init__(self) -> None:
        self._lock, self._blocks = Lock(), 0
        self._holder: Thread | None = None

    @contextmanager
    def held(self, pools: ThreadpoolController) -> Iterator[None]:
        with self._lock:
            # As a context, since only that lets another thread set the limit afterwards.
            limit, is_first = ExitStack(), not self._blocks
            limit.enter_context(pools.limit(limits=1))
            self._blocks += 1
        try:
            yield
        finally:
            with self._lock:
                limit.close()
                self._blocks -= 1
                if self._blocks and is_first:
                    self._start(pools)
                elif not self._blocks and self._holder is not None:
                    self._released.set()
                    self._holder.join()
                    self._holder = None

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


_LIMIT = _Limit()
