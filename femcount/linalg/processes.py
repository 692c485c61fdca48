"""Share work that holds Python's lock, as drawing does, among copies of this process.

Only the command allows that: a library can't know what its caller's other threads are doing. The
copies save time and nothing depends on them, since whatever they fail to finish is done again here.
"""

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from femcount.linalg.threads import threads
from femcount.progress import progress_bar

T = TypeVar("T")

_MOST_PROCESSES = 4  # a report has about a dozen pictures, and each process repeats some work
_MOST_TASKS = 256  # whose numbers are one byte each, so that no two processes can split one

# None where forking is not allowed.
_WAITING: ContextVar[list[Callable[[], object]] | None] = ContextVar("waiting", default=None)


@contextmanager
def forking(chores: Sequence[Callable[[], object]] = ()) -> Iterator[None]:
    """Let `in_processes` fork. The `chores` are done beside its tasks, or else at the end."""
    waiting = list(chores)
    token = _WAITING.set(waiting)
    try:
        yield
    finally:
        _WAITING.reset(token)
    for chore in waiting:
        chore()


def in_processes(tasks: Sequence[Callable[[], T]], label: str) -> list[T]:
    """The results, which must be picklable, of independent tasks.

    The longest should be first. The very first is done in this process, which keeps what it loads.
    """
    waiting = _WAITING.get()
    every: list[Callable[[], Any]] = [*(waiting or ()), *tasks]
    # On macOS the system's own libraries don't survive a fork, and Windows has none.
    may_fork = waiting is not None and sys.platform == "linux"
    copies = min(threads(), _MOST_PROCESSES, len(every)) - 1 if may_fork else 0
    if waiting:
        waiting.clear()
    with progress_bar(label, len(every), delay=None if waiting is None else 0) as bar:
        results = _shared(every[:_MOST_TASKS], copies, bar.update) if copies > 0 else {}
        for index, task in enumerate(every):
            if index not in results:
                results[index] = task()
                bar.update()
    return [results[index] for index in range(len(every) - len(tasks), len(every))]


def _shared(
    tasks: Sequence[Callable[[], T]], copies: int, count: Callable[[int], object]
) -> dict[int, T]:
    """The results by number, but for those of a copy that failed. A pipe deals the numbers out."""
    context, (numbers, filling) = multiprocessing.get_context("fork"), os.pipe()
    os.write(filling, bytes(range(1, len(tasks))))
    os.close(filling)
    started: list[tuple[Any, Connection]] = []
    results: dict[int, T] = {}
    try:
        with warnings.catch_warnings(), suppress(OSError):  # no memory for another, say
            warnings.simplefilter("ignore", DeprecationWarning)  # of threads, but ours are idle
            for _ in range(copies):
                receiver, sender = context.Pipe(duplex=False)
                with sender:
                    process = context.Process(target=_help, args=(tasks, numbers, receiver, sender))
                    process.start()
                started.append((process, receiver))
        results[0] = tasks[0]()
        while number := os.read(numbers, 1):
            count(number[0] - max(results))  # the earlier ones are done, or nearly
            results[number[0]] = tasks[number[0]]()
        for _, receiver in started:
            with suppress(EOFError, OSError):
                results |= receiver.recv()
    finally:
        os.close(numbers)
        for process, receiver in started:
            process.kill()
            process.join()
            receiver.close()
    return results


def _help(
    tasks: Sequence[Callable[[], T]], numbers: int, receiver: Connection, sender: Connection
) -> None:
    receiver.close()  # or sending would wait for ever, were the first process killed
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ["FEMCOUNT_THREADS"] = "1"
    results = {}
    with suppress(Exception):  # the first process will meet it too, and report it
        while number := os.read(numbers, 1):
            results[number[0]] = tasks[number[0]]()
    with suppress(OSError):
        sender.send(results)
