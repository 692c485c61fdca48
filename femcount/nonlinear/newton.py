"""Newton's method for a few hundred unknowns at most, with bounds and without concavity."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from femcount.linalg.types import Array

_SINGULAR = 1e-13  # an eigenvalue of a matrix with a unit diagonal that counts as zero
_CLOSE = 1e-5  # a promised gain below this may be lost in the rounding of the values


@dataclass(frozen=True, eq=False)
class Expansion:
    """A function's value, gradient (p,) and negative Hessian (p, p) at one point."""

    value: float
    gradient: Array
    information: Array

    def __add__(self, other: "Expansion") -> "Expansion":
        return Expansion(
            self.value + other.value,
            self.gradient + other.gradient,
            self.information + other.information,
        )

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum() + self.information.sum()))


@dataclass(frozen=True, eq=False)
class NewtonRun:
    """The points visited (S, p), the values there (S,), and the expansion at the last."""

    path: Array
    values: Array
    top: Expansion
    converged: bool

    @property
    def theta(self) -> Array:
        return self.path[-1]


def maximise(
    objective: Callable[[Array], Expansion],
    start: Array,
    bounds: tuple[Array, Array] | None = None,
    *,
    reach: float = np.inf,
    tolerance: float = 1e-12,
    max_steps: int = 200,
) -> NewtonRun:
    """Climb until g' H^-1 g < `tolerance`, moving no unknown by more than `reach` in a step.

    An unknown whose two bounds are equal stays there.
    """
    lower, upper = bounds or (np.full(len(start), -np.inf), np.full(len(start), np.inf))
    theta = np.clip(start, lower, upper)
    with np.errstate(all="ignore"):
        here, converged = objective(theta), False
        path, values = [theta], [here.value]
        while here.is_finite and len(path) <= max_steps:
            free = np.where(here.gradient > 0, theta < upper, theta > lower)
            step = np.zeros(len(theta))
            step[free] = uphill(here.information[free][:, free], here.gradient[free])
            promise = float(here.gradient @ step)
            if promise < tolerance:
                converged = True
                break
            step *= min(1.0, reach / np.abs(step).max())
            for _ in range(1 if promise < _CLOSE else 200):
                trial = np.clip(theta + step, lower, upper)
                there = objective(trial)
                if (there.is_finite and there.value > here.value) or (trial == theta).all():
                    break
                step /= 3
            if not (there.is_finite and there.value > here.value):
                converged = promise < _CLOSE
                break
            theta, here = trial, there
            path.append(theta)
            values.append(here.value)
    return NewtonRun(np.array(path), np.array(values), here, converged)


def uphill(information: Array, gradient: Array) -> Array:
    """H^-1 g, with the signs of H's negative eigenvalues turned so that the step climbs."""
    if not len(gradient):
        return gradient
    scale, unit = _equilibrated(information)
    factor, failed = linalg.lapack.dpotrf(unit)
    if not failed and factor.diagonal().min() ** 2 > _SINGULAR:
        return scale * linalg.lapack.dpotrs(factor, scale * gradient)[0]
    values, vectors = np.linalg.eigh(unit)
    sizes = np.maximum(np.abs(values), _SINGULAR)
    return scale * (vectors @ ((scale * gradient) @ vectors / sizes))


def invert(information: Array) -> tuple[Array, Array]:
    """The covariance (p, p) in the directions that H determines, and (p,) who lies outside."""
    if not np.isfinite(information).all():
        information = np.zeros_like(information)
    scale, unit = _equilibrated(information)
    values, vectors = np.linalg.eigh(unit)
    kept = values > _SINGULAR
    root = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    return root @ root.T, (vectors[:, ~kept] ** 2).sum(axis=1) > 1e-6


def gaussian_noise(covariance: Array, count: int, generator: np.random.Generator) -> Array:
    """(count, p) draws with mean 0 and a covariance that may be singular or badly scaled."""
    scale, unit = _equilibrated(covariance)
    values, vectors = np.linalg.eigh(unit)
    root = vectors * np.sqrt(np.maximum(values, 0)) / scale[:, None]
    return generator.standard_normal((count, len(scale))) @ root.T * (covariance.diagonal() > 0)


def _equilibrated(information: Array) -> tuple[Array, Array]:
    """Scales s, and s H s with a diagonal of size 1, so that the unknowns' units don't matter."""
    diagonal = np.abs(information.diagonal())
    scale = np.where(diagonal > 1e-290, diagonal, 1.0) ** -0.5
    return scale, information * np.outer(scale, scale)
