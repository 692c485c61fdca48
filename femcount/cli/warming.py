"""After an installation, compile the linear algebra on a second core.

A fit on a map first compiles its geometry. By the time it needs a factor, that is in numba's cache.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import femcount
from femcount.linalg import supernodal
from femcount.linalg.pattern import Pattern, incidence
from femcount.linalg.threads import threads


@contextmanager
def warming() -> Iterator[None]:
    """Let a second process compile during the block, if the cache is empty and a core is free."""
    if supernodal.is_cached() or threads() == 1:
        yield
        return
    # The path keeps the process to this copy of the package, whatever the working folder holds.
    code = f"import sys; sys.path[0] = {str(Path(__file__).parents[2])!r}; import {__name__} as m"
    silent = subprocess.DEVNULL
    with subprocess.Popen(
        [sys.executable, "-c", f"{code}; m.exercise()"], stdin=silent, stdout=silent, stderr=silent
    ) as process:
        try:
            yield
        finally:
            process.terminate()


def exercise() -> None:
    """Call the loops of a sparse factor in the order of their need, and then all others."""
    cells = np.array([[0, 1], [1, 2]])
    pattern = Pattern.of_cliques(incidence(cells, 3).astype(float))
    pattern.within(pattern, 0)
    factor = pattern.cholesky(pattern.assemble(pattern.positions(cells), np.array([np.eye(2)] * 2)))
    factor.solve(np.ones(3))
    factor.selected_inverse()
    columns = factor.solve(np.ones((3, 2)))
    pattern.restrict(columns, columns)
    pattern.add_outer(np.zeros(pattern.nnz), incidence(cells, 3).astype(float), np.ones(2))
    femcount.fit(femcount.Events(np.random.default_rng(0).random((99, 2)), (0, 0, 1, 1)))
