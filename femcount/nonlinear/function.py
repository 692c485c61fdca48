"""The user's log-intensity and its derivatives, checked, on points of the plane."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from femcount.errors import InputError
from femcount.linalg.types import Array

UserFunction = Callable[[Any, Array], Any]

_CHANGE = 3e-5  # of the log-intensity over a difference: balances truncation against rounding


@dataclass(frozen=True, eq=False)
class LogIntensity:
    """`places` are points as the user writes them, and theta is (p,)."""

    function: UserFunction
    jacobian: UserFunction | None = None

    def __post_init__(self) -> None:
        if not callable(self.function) or not (self.jacobian is None or callable(self.jacobian)):
            raise InputError(
                "log_intensity and jacobian must be functions of (points, theta), such as "
                "lambda t, theta: theta[0] + theta[1] * t."
            )

    def __call__(self, places: Array, theta: Array) -> Array:
        """(N,). Where Python's own arithmetic overflows, NaN."""
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(places, theta.copy()), float)
        except ArithmeticError:
            return np.full(len(places), np.nan)
        if values.shape not in ((), (len(places),), (len(places), 1)):
            raise InputError(
                f"log_intensity returned the shape {values.shape} for points of shape "
                f"{places.shape}. Return one value for each point, which is a row."
            )
        return np.broadcast_to(values.ravel(), len(places))

    def expand(self, places: Array, theta: Array) -> tuple[Array, Array]:
        """The values (N,) and their derivatives (N, p), which are 0 where the intensity is."""
        values = self(places, theta)
        with np.errstate(all="ignore"):
            if self.jacobian is None:
                columns = [self._difference(places, theta, k, values) for k in range(len(theta))]
                slopes = np.column_stack(columns)
            else:
                slopes = np.asarray(self.jacobian(places, theta.copy()), float)
        slopes = slopes[:, None] if slopes.ndim == 1 else slopes
        if slopes.shape != (len(places), len(theta)):
            raise InputError(
                f"jacobian returned the shape {slopes.shape}. Return {len(places), len(theta)}: "
                "a row for each point and a column for each parameter."
            )
        return values, np.where(np.isneginf(values)[:, None], 0.0, slopes)

    def _difference(self, places: Array, theta: Array, index: int, values: Array) -> Array:
        """A central difference, its step adapted to the parameter's unit, whatever that is."""
        live = np.isfinite(values)
        if not live.any():
            return np.zeros(len(values))
        size, step = abs(theta[index]), np.zeros(len(theta))
        least, most = 1e-11 * size, 1e-2 * max(size, 1)
        step[index] = 1e-5 * (size or 1)
        for _ in range(8):
            above, below = theta + step, theta - step
            rise = self(places, above) - self(places, below)
            change = np.sqrt(np.mean(rise[live] ** 2))
            factor = np.clip(_CHANGE / change, 1e-6, 1e4) if np.isfinite(change) else 1e-3
            better = np.clip(step[index] * factor, least, most)
            if 0.05 < better / step[index] < 20:
                break
            step[index] = better
        return rise / (above - below)[index]
