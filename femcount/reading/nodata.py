"""The numbers with which rasters mark cells that have no data."""

import numpy as np

from femcount.reading.screening import Report
from femcount.words import counted

# Nothing is measured in numbers this large. They are the ends of a floating-point type, or the
# fill values of NetCDF and Surfer, in any rounding.
_ENORMOUS = 1e30
_NINES = (99, 999, 9999, 99_999, 999_999, 9_999_999, 99.9, 99.99, 999.9, 9999.9)
_USUAL = np.array(
    [
        *(sign * nines for nines in _NINES for sign in (-1, 1)),
        *(-128, 255, -32_768, -32_767, 32_767, 65_535, -(2**31), 2**31 - 1, 2**32 - 1, -1e20, 1e20),
    ]
)
# Headers and single precision both keep about six digits.
_ROUNDING = 5e-6


def is_marked(values: np.ndarray, marker: float) -> np.ndarray:
    """Which cells hold the declared marker, which may be rounded differently there."""
    marked = values == marker
    if not marked.any():
        for extreme in _extremes(values):
            if np.isclose(extreme, marker, rtol=_ROUNDING, atol=0):
                marked |= values == extreme
    return marked


def without_markers(values: np.ndarray, source: str, remedy: str, report: Report) -> np.ndarray:
    """The values with NaN for undeclared markers; the same array if there are none.

    A usual marker counts if no other value is even half as far from zero on its side. A positive
    one could still be a class's code or a crowded cell, so it is kept.
    """
    if max(map(abs, _extremes(values))) >= _ENORMOUS:
        enormous = np.abs(values) >= _ENORMOUS
        report.note(f"In {source}, {_cells(enormous, values)} taken as no data.")
        values = np.where(enormous, np.nan, values)
    while (marked := _stands_apart(values, _extremes(values)[0], -1)) is not None:
        report.warn(f"In {source}, {_cells(marked, values)} taken as no data. {remedy}")
        values = np.where(marked, np.nan, values)
    marked = _stands_apart(values, _extremes(values)[1], 1)
    # With only one other value, it is a mask such as 0 and 255.
    if marked is not None and np.ptp(_extremes(values[~marked])) > 0:
        report.warn(
            f"In {source}, {_cells(marked, values)} fitted as given, but that number often "
            f"marks no data. {remedy}"
        )
    return values


def _extremes(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value; NaN if there is none."""
    low, high = (end.reduce(values, axis=None, initial=np.nan) for end in (np.fmin, np.fmax))
    return float(low), float(high)


def _stands_apart(values: np.ndarray, extreme: float, side: int) -> np.ndarray | None:
    """The cells that hold the extreme value on one side of zero, if it looks like a marker."""
    if not (side * extreme > 0 and np.isclose(extreme, _USUAL, rtol=_ROUNDING, atol=0).any()):
        return None
    marked = values == extreme
    beyond_half = values > extreme / 2 if side > 0 else values < extreme / 2
    return None if (beyond_half & ~marked).any() else marked


def _cells(marked: np.ndarray, values: np.ndarray) -> str:
    number = int(marked.sum())
    verb = "was" if number == 1 else "were"
    return f"{counted(number, 'cell')} of {values.flat[marked.argmax()]:.10g} {verb}"
