"""How loops are compiled. The first fit after an installation waits for that, so it is kept short.

numba's rewrites of array expressions, its tests for division by zero and its wrappers for C are
left out, which saves about a sixth of the time.
"""

from typing import Any

from numba import njit

_LEAN: dict[str, Any] = {"no_cfunc_wrapper": True, "no_rewrites": True, "error_model": "numpy"}


def compiled(allocates: bool = False, **options: Any) -> Any:
    """For a loop that Python calls. It is cached, and other threads run meanwhile.

    Only one that `allocates` arrays counts references, which slows both compiling and slicing.
    """
    options["_nrt"] = allocates
    return njit(cache=True, nogil=True, **_LEAN, **options)


def inner(**options: Any) -> Any:
    """For a function that only compiled code may call."""
    options["no_cpython_wrapper"] = True
    return njit(**_LEAN, **options)
