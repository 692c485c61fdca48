"""Roughness penalties: the named ones, and those of a linear differential operator."""

from dataclasses import dataclass
from math import isfinite
from numbers import Real

from femcount.elements.derivatives import PointFunction
from femcount.errors import InputError

_GRADIENT: dict[tuple[int, ...], float] = {(0,): 1, (1,): 1}
_THIN_PLATE: dict[tuple[int, ...], float] = {(0, 0): 1, (0, 1): 2, (1, 1): 1}
_NAMED = {
    "thin-plate": _THIN_PLATE,
    "unit-cross": _THIN_PLATE | {(0, 1): 1},
    "gradient": _GRADIENT,
    "tension": _THIN_PLATE | _GRADIENT,
}
_AXES = {"value": (), "dx": (0,), "dy": (1,), "dxx": (0, 0), "dxy": (0, 1), "dyy": (1, 1)}


def squared_derivatives(name: str, dimension: int) -> dict[tuple[int, ...], float]:
    """The weight of each squared derivative, given by its axes, in a named penalty."""
    if not isinstance(name, str) or name not in _NAMED:
        names = ", ".join(map(repr, _NAMED))
        raise InputError(f"Unknown penalty {name!r}; use one of {names} or an OperatorPenalty.")
    return {axes: weight for axes, weight in _NAMED[name].items() if max(axes) < dimension}


@dataclass(frozen=True, kw_only=True)
class OperatorPenalty:
    """The integral of (value f + dx f_x + dy f_y + dxx f_xx + dxy f_xy + dyy f_yy)^2.

    Each coefficient is a number, or a function from points (N, d) to (N,). In 1-D only `value`,
    `dx` and `dxx` apply: `OperatorPenalty(dxx=1, value=w**2)` leaves sin(wx) and cos(wx) free.
    """

    value: float | PointFunction = 0.0
    dx: float | PointFunction = 0.0
    dy: float | PointFunction = 0.0
    dxx: float | PointFunction = 0.0
    dxy: float | PointFunction = 0.0
    dyy: float | PointFunction = 0.0

    def __post_init__(self) -> None:
        for name in _AXES:
            given = getattr(self, name)
            if not (callable(given) or (isinstance(given, Real) and isfinite(given))):
                raise InputError(f"{name} must be a finite number or a function; got {given!r}.")
        if not self.terms:
            raise InputError("An OperatorPenalty needs a coefficient that is not 0, such as dxx=1.")

    @property
    def terms(self) -> dict[tuple[int, ...], float | PointFunction]:
        """The coefficients that are not zero, by the axes of their derivatives."""
        given = {axes: getattr(self, name) for name, axes in _AXES.items()}
        return {axes: value for axes, value in given.items() if callable(value) or value != 0}

    @property
    def order(self) -> int:
        """The order of the highest derivative."""
        return max(map(len, self.terms))
