"""Where tasks run: in local processes through joblib, or on a Dask cluster."""

import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import joblib

from femcount.errors import InputError

Tasks = Sequence[tuple[Any, ...]]

CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Executor:
    """`map(function, tasks)` yields `function(*task)` for each task, as they finish."""

    workers: int
    description: str
    map: Callable[[Callable[..., Any], Tasks], Generator[Any, None, None]]


@contextmanager
def executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    """The cluster at `scheduler` if there is one; else `workers` processes, or one a core."""
    if scheduler is None:
        yield local(workers or joblib.cpu_count())
        return
    if workers is not None:
        raise InputError("A Dask cluster has its own workers: give workers= or scheduler=.")
    with _connect(scheduler) as client:
        yield _cluster(client)


def local(workers: int) -> Executor:
    def run(function: Callable[..., Any], tasks: Tasks) -> Generator[Any, None, None]:
        if tasks:
            parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
            yield from parallel(
                joblib.delayed(_call)(function, task, os.getpid()) for task in tasks
            )

    return Executor(workers, f"{workers} local", run)


def _call(function: Callable[..., Any], task: tuple[Any, ...], parent: int) -> Any:
    # Ctrl-C reaches the workers too. The parent stops them, so they need not each print a trace.
    if os.getpid() != parent and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    return function(*task)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('A scheduler needs Dask: pip install "femcount[dask]".') from error
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "or leave the address out to run on this machine."
        ) from error


def _cluster(client: Any) -> Executor:
    from distributed import as_completed

    def run(function: Callable[..., Any], tasks: Tasks) -> Generator[Any, None, None]:
        futures = [client.submit(function, *task, pure=False) for task in tasks]
        try:
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
        finally:
            client.cancel(futures)

    # An adaptive cluster has no workers until it has tasks.
    workers = max(1, sum(client.nthreads().values()))
    return Executor(workers, f"{workers} on a Dask cluster", run)
