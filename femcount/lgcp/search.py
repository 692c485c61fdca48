"""Maximise the marginal likelihood times the prior, and describe the spread about the maximum."""

from dataclasses import dataclass

import numpy as np

from femcount.lgcp.laplace import Laplace
from femcount.linalg.types import Array

_MAX_STEPS = 40
_LONGEST = 1.5  # step, in the logs of the parameters
_NARROW = 0.12  # a standard deviation below which the posterior is as good as symmetric
_PROBE = 2.0  # standard deviations from the mode at which the skewness is measured


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent normals on x with `mean` and `sd`. An sd of 0 fixes a parameter at its mean."""

    mean: Array
    sd: Array

    @property
    def free(self) -> Array:
        return np.flatnonzero(self.sd)

    @property
    def precision(self) -> Array:
        return self.sd[self.free] ** -2.0

    def value(self, laplace: Laplace) -> float:
        """The log posterior, up to a constant."""
        return laplace.value - float(self.precision @ (laplace.x - self.mean)[self.free] ** 2) / 2

    def gradient(self, laplace: Laplace) -> Array:
        """Its gradient in the free parameters."""
        return laplace.gradient[self.free] - self.precision * (laplace.x - self.mean)[self.free]

    def curvature(self, laplace: Laplace) -> Array:
        """A positive definite stand-in for minus its Hessian."""
        information = laplace.average_information[np.ix_(self.free, self.free)]
        return _at_least(information + np.diag(self.precision), self.precision.min())

    def widen(self, step: Array) -> Array:
        """A step in the free parameters, as a step in all of x."""
        return np.eye(len(self.sd))[:, self.free] @ step


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The posterior of x about its mode.

    root (len(x), free): R, such that R R' is the covariance.
    below, above (len(x),): each parameter's standard deviation on either side of the mode.
    """

    root: Array
    below: Array
    above: Array


def climb(laplace: Laplace, prior: Prior, tolerance: float) -> tuple[Laplace, bool]:
    """Take BFGS steps until one promises less than `tolerance`; say whether that happened."""
    if not len(prior.free):
        return laplace, True
    curvature, gradient = prior.curvature(laplace), prior.gradient(laplace)
    for _ in range(_MAX_STEPS):
        step = np.linalg.solve(curvature, gradient)
        if gradient @ step / 2 < tolerance:
            return laplace, True
        better = _line_search(laplace, prior, step * min(1, _LONGEST / np.abs(step).max()))
        if better is None:  # the value is down to its rounding error
            return laplace, bool(gradient @ step / 2 < 0.02)
        step, fall = (better.x - laplace.x)[prior.free], gradient - prior.gradient(better)
        laplace, gradient = better, gradient - fall
        if np.abs(step).max() > 0.7:  # too far for the secant to say much about here
            curvature = prior.curvature(laplace)
            continue
        modelled = curvature @ step
        ratio = step @ fall / (step @ modelled)
        if ratio < 0.2:  # Powell's damping keeps the update positive definite
            fall = modelled + 0.8 / (1 - ratio) * (fall - modelled)
        curvature += np.outer(fall, fall) / (step @ fall)
        curvature -= np.outer(modelled, modelled) / (step @ modelled)
    return laplace, False


def uncertainty(laplace: Laplace, prior: Prior) -> Uncertainty:
    """The Hessian, from differences of the gradient, and a split normal for each parameter.

    A range is bounded more firmly from below than from above. So each side gets the standard
    deviation of the normal that falls as far as the posterior does, a little way along its ridge.
    """
    below, above = np.zeros((2, len(prior.sd)))
    if not len(prior.free):
        return Uncertainty(np.empty((len(below), 0)), below, above)
    gradient, top = prior.gradient(laplace), prior.value(laplace)
    lengths = 0.05 / np.sqrt(prior.curvature(laplace).diagonal())
    ahead = [prior.gradient(laplace.moved(prior.widen(step))) for step in np.diag(lengths)]
    curvature = (gradient - np.array(ahead)) / lengths[:, None]
    covariance = np.linalg.inv(_at_least(curvature, prior.precision.min() / 2))
    for k, column in zip(prior.free, covariance, strict=True):
        sd = np.sqrt(prior.widen(column)[k])
        below[k] = above[k] = sd
        if sd < _NARROW:
            continue
        for side, sign in ((below, -1), (above, 1)):
            step = sign * _PROBE * column / sd
            probe = _attempt(laplace, prior.widen(step))
            drop = _PROBE**2 / 2 if probe is None else top + gradient @ step - prior.value(probe)
            side[k] *= np.clip(_PROBE / np.sqrt(2 * max(drop, 1e-9)), 0.6, 2)
    return Uncertainty(prior.widen(np.linalg.cholesky(covariance)), below, above)


def _line_search(laplace: Laplace, prior: Prior, step: Array) -> Laplace | None:
    for _ in range(6):
        trial = _attempt(laplace, prior.widen(step))
        if trial is not None and prior.value(trial) > prior.value(laplace):
            return trial
        step = step / 3
    return None


def _attempt(laplace: Laplace, step: Array) -> Laplace | None:
    """The approximation a step away, or None if the arithmetic can't resolve it there."""
    try:
        trial = laplace.moved(step)
        return trial if np.isfinite(trial.value) else None
    except np.linalg.LinAlgError:
        return None


def _at_least(matrix: Array, floor: float) -> Array:
    """The symmetric part, with no eigenvalue below `floor`."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.maximum(values, floor)) @ vectors.T
