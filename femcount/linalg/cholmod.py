"""CHOLMOD, through cvxopt or scikit-sparse: analyse a pattern once, factorise it many times."""

import ctypes
import os
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from femcount.errors import InputError
from femcount.linalg.supernodal import SparseCholesky, Supernodes
from femcount.linalg.types import Array

Factoriser = Callable[[Array], SparseCholesky]

# A function that each of them exports.
_FAST_BLAS = ("openblas_get_config", "MKL_Get_Version", "bli_init", "flexiblas_get_version")


def analyse(indptr: Array, indices: Array) -> Factoriser:
    """Order a symmetric pattern, and return the function from its values to their factor.

    The function raises `LinAlgError` for a matrix that is not positive definite.
    """
    return _BACK_ENDS[load_back_end()](indptr, indices)


def load_back_end() -> str:
    """Import the package that supplies CHOLMOD, and return its name.

    It is scikit-sparse if version 0.4 is installed with a fast BLAS, and otherwise cvxopt. The
    environment variable FEMCOUNT_CHOLESKY ("cvxopt" or "scikit-sparse") overrides that.
    """
    name = os.environ.get("FEMCOUNT_CHOLESKY") or (
        "scikit-sparse" if _has_scikit_sparse() and _has_fast_blas() else "cvxopt"
    )
    if name not in _BACK_ENDS:
        raise InputError(f"FEMCOUNT_CHOLESKY is {name!r}; set it to one of {list(_BACK_ENDS)}.")
    if name == "cvxopt":
        import_module("cvxopt.cholmod")
    elif not _has_scikit_sparse():
        raise InputError(
            "FEMCOUNT_CHOLESKY is 'scikit-sparse', but no working scikit-sparse 0.4 is installed. "
            "Install femcount's `cholmod` extra, or unset the variable to use cvxopt."
        )
    return name


@cache
def _has_scikit_sparse() -> bool:
    """Whether it loads, and has the interface that version 0.5 replaced."""
    try:
        return hasattr(import_module("sksparse.cholmod"), "analyze")
    except (ImportError, ValueError):  # the second: it was compiled against another numpy
        return False


@cache
def _has_fast_blas() -> bool:
    """Whether scikit-sparse links to a tuned BLAS. On the reference one it is ten times slower."""
    try:
        library = ctypes.CDLL(import_module("sksparse.cholmod").__file__)
    except (OSError, AttributeError):
        return False
    return any(hasattr(library, name) for name in _FAST_BLAS)


class _BackEnd:
    """What both back ends need: the lower triangle, by columns."""

    def __init__(self, indptr: Array, indices: Array) -> None:
        self.size = len(indptr) - 1
        self.pattern = indptr, indices
        columns = np.repeat(np.arange(self.size), np.diff(indptr))
        self.lower = np.flatnonzero(indices >= columns)
        self.rows, self.columns = indices[self.lower], columns[self.lower]
        self.nodes: Supernodes | None = None


class _FactorRecord(ctypes.Structure):
    """The leading fields of `cholmod_factor`, the same in CHOLMOD 2.1 to 5."""

    _fields_ = (
        *((name, ctypes.c_size_t) for name in ("n", "minor")),
        *((name, ctypes.c_void_p) for name in ("Perm", "ColCount", "IPerm")),
        ("nzmax", ctypes.c_size_t),
        *((name, ctypes.c_void_p) for name in ("p", "i", "x", "z", "nz", "next", "prev")),
        *((name, ctypes.c_size_t) for name in ("nsuper", "ssize", "xsize", "maxcsize", "maxesize")),
        *((name, ctypes.c_void_p) for name in ("super", "pi", "px", "s")),
        *((name, ctypes.c_int) for name in ("ordering", "is_ll", "is_super")),
    )


def _copy(pointer: int, kind: Any, count: int) -> Array:
    return np.frombuffer((kind * count).from_address(pointer), dtype=kind).copy()


class _Cvxopt(_BackEnd):
    """cvxopt's `getfactor` destroys the factor and its analysis, so we read it where it lies."""

    def __init__(self, indptr: Array, indices: Array) -> None:
        from cvxopt import cholmod, matrix, spmatrix

        super().__init__(indptr, indices)
        rows, columns = matrix(self.rows.astype(np.int64)), matrix(self.columns.astype(np.int64))
        self.matrix = spmatrix(1.0, rows, columns, (self.size, self.size))
        self.factor = cholmod.symbolic(self.matrix)

    def __call__(self, values: Array) -> SparseCholesky:
        from cvxopt import cholmod, matrix

        self.matrix.V = matrix(values[self.lower])
        try:
            cholmod.numeric(self.matrix, self.factor)
        except ArithmeticError as error:
            raise np.linalg.LinAlgError("The matrix is not positive definite.") from error
        record = self._record()
        if self.nodes is None:
            index = ctypes.c_ssize_t
            self.nodes = Supernodes(
                _copy(record.Perm, index, self.size),
                _copy(record.super, index, record.nsuper + 1),
                _copy(record.pi, index, record.nsuper + 1),
                _copy(record.px, index, record.nsuper + 1),
                _copy(record.s, index, record.ssize),
                *self.pattern,
            )
        return SparseCholesky(self.nodes, _copy(record.x, ctypes.c_double, record.xsize))

    def _record(self) -> _FactorRecord:
        unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        pointer = unwrap(("PyCapsule_GetPointer", ctypes.pythonapi))
        record = _FactorRecord.from_address(pointer(self.factor, b"CHOLMOD FACTOR D L"))
        if (record.n, record.minor, record.is_ll, record.is_super) != (self.size, self.size, 1, 1):
            raise RuntimeError(
                "cvxopt did not return a supernodal factor. Leave cvxopt.cholmod.options"
                "['supernodal'] at its default, or install femcount's `cholmod` extra."
            )
        return record


class _ScikitSparse(_BackEnd):
    """scikit-sparse hands out L by columns, from which we recover the supernodes."""

    def __init__(self, indptr: Array, indices: Array) -> None:
        from sksparse import cholmod

        super().__init__(indptr, indices)
        entries = np.ones(len(self.rows)), (self.rows, self.columns)
        self.matrix = sparse.csc_matrix(entries, (self.size, self.size))
        self.factor = cholmod.analyze(self.matrix, mode="supernodal")

    def __call__(self, values: Array) -> SparseCholesky:
        from sksparse import cholmod

        self.matrix.data = values[self.lower]
        try:
            factor = self.factor.cholesky(self.matrix)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise np.linalg.LinAlgError("The matrix is not positive definite.") from error
        lower = factor.L()
        if self.nodes is None:
            self.nodes = self._supernodes(lower, factor.P())
            shift = np.repeat(self.nodes.diagonal - lower.indptr[:-1], np.diff(lower.indptr))
            self.places = shift + np.arange(lower.nnz)
        blocks = np.zeros(self.nodes.offset[-1])
        blocks[self.places] = lower.data
        return SparseCholesky(self.nodes, blocks)

    def _supernodes(self, lower: sparse.csc_matrix, order: Array) -> Supernodes:
        heights = np.diff(lower.indptr).astype(np.int64)
        parents = lower.indices[lower.indptr[:-2] + 1]
        joined = (heights[:-1] == heights[1:] + 1) & (parents == np.arange(1, self.size))
        leads = np.r_[True, ~joined]
        first = np.r_[np.flatnonzero(leads), self.size]
        start = np.r_[0, np.cumsum(heights[leads])]
        offset = np.r_[0, np.cumsum(heights[leads] * np.diff(first))]
        rows = lower.indices[np.repeat(leads, heights)].astype(np.int64)
        return Supernodes(order.astype(np.int64), first, start, offset, rows, *self.pattern)


_BACK_ENDS: dict[str, Callable[[Array, Array], Factoriser]] = {
    "cvxopt": _Cvxopt,
    "scikit-sparse": _ScikitSparse,
}
