"""CHOLMOD's analysis of a pattern, through cvxopt: an order with little fill, and its supernodes.

Its numeric factorisation is not used. That holds Python's lock, runs on one core, and comes with an
old BLAS.
"""

import ctypes

import numpy as np

from femcount.linalg.supernodes import Supernodes
from femcount.linalg.types import Array


def analyse(indptr: Array, indices: Array) -> Supernodes:
    """The layout of the factors of all matrices on a symmetric pattern."""
    from cvxopt import cholmod, matrix, spmatrix

    size = len(indptr) - 1
    columns = np.repeat(np.arange(size), np.diff(indptr))
    lower = np.flatnonzero(indices >= columns)
    entries = matrix(indices[lower].astype(np.int64)), matrix(columns[lower].astype(np.int64))
    factor = cholmod.symbolic(spmatrix(1.0, *entries, (size, size)))
    # cvxopt has no function that hands the analysis out, so we read it where it lies.
    unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    pointer = unwrap(("PyCapsule_GetPointer", ctypes.pythonapi))
    record = _FactorRecord.from_address(pointer(factor, b"CHOLMOD FACTOR D L"))
    if (record.n, record.is_super) != (size, 1):
        raise RuntimeError(
            "cvxopt did not return a supernodal factor. Leave cvxopt.cholmod.options"
            "['supernodal'] at its default."
        )
    return Supernodes(
        _copy(record.Perm, size),
        _copy(record.super, record.nsuper + 1),
        _copy(record.pi, record.nsuper + 1),
        _copy(record.px, record.nsuper + 1),
        _copy(record.s, record.ssize),
        indptr,
        indices,
        np.zeros(record.nsuper, np.int64),
    )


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


def _copy(pointer: int, count: int) -> Array:
    integers = (ctypes.c_ssize_t * count).from_address(pointer)
    return np.ctypeslib.as_array(integers).astype(np.int64)
