"""Named parameters and their independent Gaussian priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.nonlinear.newton import Expansion
from femcount.words import did_you_mean, listing


@dataclass(frozen=True, eq=False)
class ParameterPrior:
    """Means and precisions, (p,) each. A precision of 0 is a flat prior."""

    mean: Array
    precision: Array

    @classmethod
    def read(cls, priors: Mapping[str, Any] | None, names: Sequence[str]) -> "ParameterPrior":
        """From `{name: (mean, sd)}`."""
        mean, precision = np.zeros((2, len(names)))
        for name, pair in by_name("priors", priors, names).items():
            try:
                centre, sd = map(float, pair)
            except (TypeError, ValueError):
                centre = sd = np.nan
            if not (np.isfinite(centre) and sd > 0):
                raise InputError(
                    f"priors[{name!r}] is {pair!r}. Give a pair (mean, sd) with a positive sd."
                )
            mean[names.index(name)], precision[names.index(name)] = centre, sd**-2
        return cls(mean, precision)

    def to_dict(self) -> dict[str, Any]:
        return {"mean": self.mean.tolist(), "precision": self.precision.tolist()}

    @classmethod
    def from_dict(cls, state: dict[str, Any], size: int) -> "ParameterPrior":
        return cls(*np.array([state["mean"], state["precision"]], float).reshape(2, size))

    def log_density(self, theta: Array) -> float:
        """Less its constant."""
        return -float(self.precision @ self._distance(theta) ** 2) / 2

    def expand(self, theta: Array) -> Expansion:
        pull = -self.precision * self._distance(theta)
        return Expansion(self.log_density(theta), pull, np.diag(self.precision))

    def describe(self, names: Sequence[str]) -> str:
        """Such as "a ~ N(0, 2²)"; empty if all are flat."""
        return ", ".join(
            f"{name} ~ N({mean:.4g}, {precision**-0.5:.4g}²)"
            for name, mean, precision in zip(names, self.mean, self.precision, strict=True)
            if precision
        )

    def _distance(self, theta: Array) -> Array:
        return np.where(self.precision > 0, theta - self.mean, 0.0)


def by_name(option: str, given: Mapping[str, Any] | None, names: Sequence[str]) -> dict[str, Any]:
    """An option's dictionary, checked to name only parameters."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(
            f"{option}={given!r}: give a dictionary with keys among {listing(names, 10)}."
        )
    for name, _ in given.items():
        if name not in names:
            raise InputError(
                f"{option} names {name!r}, which is no parameter.{did_you_mean(name, names)} "
                f"The parameters are {listing(names, 10)}."
            )
    return dict(given.items())


def read_start(start: Any) -> tuple[tuple[str, ...], Array]:
    """The names and the starting values (p,), from a dictionary, a sequence or one number."""
    named = dict(start.items()) if hasattr(start, "items") else None
    try:
        theta = np.array(start if named is None else list(named.values()), float, ndmin=1)
    except (TypeError, ValueError):
        theta = np.array([np.nan])
    if theta.ndim != 1 or not theta.size or not np.isfinite(theta).all():
        raise InputError(
            f"start={start!r}: give a finite number for each parameter, as a list or as a "
            "dictionary such as {'level': 0, 'slope': 1}."
        )
    return tuple(map(str, named or (f"theta{k + 1}" for k in range(len(theta))))), theta
