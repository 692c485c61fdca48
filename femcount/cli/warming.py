"""After an installation, compile the linear algebra on a second core.

A fit on a map first compiles its geometry. By the time it needs a factor, that is in numba's cache.
"""

import gc
import multiprocessing
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from femcount.likelihood.integrals import Integrals, Moments
from femcount.linalg import supernodal
from femcount.linalg.pattern import Pattern, incidence
from femcount.linalg.threads import threads


@contextmanager
def warming() -> Iterator[None]:
    """Let a second process compile during the block, if the cache is empty and a core is free."""
    if supernodal.is_cached() or threads() == 1:
        yield
        return
    # A copy of this process need not import everything again, but only Linux makes one safely.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    process = context.Process(target=_help, daemon=True)
    with suppress(OSError):  # no memory for another, say
        process.start()
    try:
        yield
    finally:
        if process.is_alive():
            process.kill()
            process.join()


def _help() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.disable()
    with suppress(Exception):  # the first process will meet it too, and report it
        exercise()


def exercise() -> None:
    """Call the loops that a fit needs last, so that the two processes meet halfway."""
    cells = np.array([[0, 1], [1, 2]])
    rows = incidence(cells, 3).astype(float)
    ones, none = np.ones((2, 2)), np.empty((2, 0))
    integrals = Integrals(3, cells, cells[0], np.arange(3), rows[:, :2], ones[0], ones, none)
    moments = Moments(0.0, ones[0], ones, none, ones[0])
    integrals.second(moments, ones[0])
    pattern = Pattern.of_cliques(rows)
    pattern.within(pattern, 0)
    values = pattern.assemble(pattern.positions(cells), np.array([np.eye(2)] * 2))
    pattern.add_outer(values, rows, np.ones(2))
    factor = pattern.cholesky(values)
    factor.solve(np.ones(3))
    factor.selected_inverse()
    columns = factor.solve(np.ones((3, 2)))
    pattern.restrict(columns, columns)
    integrals.gradient(moments, ones[0])
    integrals.slopes(moments, ones[0])
