"""scipy's BLAS and LAPACK, callable from compiled code on sub-blocks of flat arrays.

Matrices are column-major and given as (address, leading dimension). Fortran takes every scalar
by reference, so each wrapper writes them into `ints` and `reals`, made by `workspace`. The caller
owns those and the matrices, which keeps them alive for as long as their addresses are in use.
"""

from typing import Any, cast

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from femcount.linalg.compiled import inner
from femcount.linalg.types import Array

# Not Python integers, for each of which numba would compile a wrapper anew.
PLAIN, TRANSPOSED, LEFT, RIGHT, LOWER = (cast(int, np.intp(ord(flag))) for flag in "NTLRL")


def _external(library: str, name: str, arguments: int) -> Any:
    # Linking by name, not by address, is what lets numba cache the callers.
    symbol = f"femcount_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.intp] * arguments))


_dgemm = _external("blas", "dgemm", 13)
_dsymm = _external("blas", "dsymm", 12)
_dtrsm = _external("blas", "dtrsm", 11)
_dpotrf = _external("lapack", "dpotrf", 5)
_dpotri = _external("lapack", "dpotri", 5)


def workspace() -> tuple[Array, Array]:
    """The `ints` and `reals` that the wrappers need."""
    return np.zeros(8, np.int32), np.zeros(2)


@inner(inline="always")
def address(array: Array, index: int) -> int:
    """Where `array[index]` of a contiguous float64 array, counted flat, lies in memory."""
    return np.intp(array.ctypes.data) + 8 * index  # type: ignore[return-value]


@inner()
def gemm(
    ints: Array, reals: Array, op_a: int, op_b: int, m: int, n: int, k: int,
    alpha: float, a: int, lda: int, b: int, ldb: int, beta: float, c: int, ldc: int,
) -> None:  # fmt: skip
    """C = alpha op(A) op(B) + beta C, with C m x n and inner dimension k."""
    ints[0], ints[1], ints[2], ints[3] = op_a, op_b, m, n
    ints[4], ints[5], ints[6], ints[7] = k, lda, ldb, ldc
    reals[0], reals[1] = alpha, beta
    i, r = address(ints, 0), address(reals, 0)
    _dgemm(i, i + 4, i + 8, i + 12, i + 16, r, a, i + 20, b, i + 24, r + 8, c, i + 28)


@inner()
def negated_symm(
    ints: Array, reals: Array, m: int, n: int, a: int, b: int, c: int, ldc: int
) -> None:
    """C = -A B, from the lower triangle of the contiguous m x m A and the contiguous m x n B."""
    ints[0], ints[1], ints[2], ints[3], ints[4] = LEFT, LOWER, m, n, ldc
    reals[0], reals[1] = -1.0, 0.0
    i, r = address(ints, 0), address(reals, 0)
    _dsymm(i, i + 4, i + 8, i + 12, r, a, i + 8, b, i + 8, r + 8, c, i + 16)


@inner()
def right_divide(
    ints: Array, reals: Array, op: int, m: int, n: int, lower: int, ld: int, b: int, ldb: int
) -> None:
    """B = B op(L)^-1 for the m x n B and lower triangular L."""
    ints[0], ints[1], ints[2], ints[3] = RIGHT, LOWER, op, PLAIN
    ints[4], ints[5], ints[6], ints[7] = m, n, ld, ldb
    reals[0] = 1.0
    i, r = address(ints, 0), address(reals, 0)
    _dtrsm(i, i + 4, i + 8, i + 12, i + 16, i + 20, r, lower, i + 24, b, i + 28)


@inner()
def factorise(ints: Array, n: int, a: int, ld: int) -> bool:
    """Overwrite the lower triangle of A with its Cholesky factor, and say whether it has one."""
    ints[0], ints[1], ints[2] = LOWER, n, ld
    i = address(ints, 0)
    _dpotrf(i, i + 4, a, i + 8, i + 12)
    return ints[3] == 0


@inner()
def invert_from_factor(ints: Array, n: int, lower: int, ld: int) -> None:
    """Overwrite lower triangular L with the lower triangle of (L L')^-1."""
    ints[0], ints[1], ints[2] = LOWER, n, ld
    i = address(ints, 0)
    _dpotri(i, i + 4, lower, i + 8, i + 12)
