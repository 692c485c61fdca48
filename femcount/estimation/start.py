"""Starting values: a flat surface, beta from a Poisson regression, tau from moments."""

import numpy as np

from femcount.estimation.objective import Objective
from femcount.linalg.types import Array


def starting_theta(objective: Objective) -> Array:
    """The best fit with a constant surface.

    The first scoring step from here is the penalised projection of the empirical intensity,
    which, unlike a projection of its logarithm, exists where nothing was counted.
    """
    data = objective.likelihood
    theta = np.zeros(data.size)
    offset = data.at(theta).mean
    used = offset > 0
    design = np.column_stack([np.ones(used.sum()), data.covariates[used]])
    coefficients = _poisson_regression(design, data.count[used], offset[used])
    theta[len(data.event_sum) :] = coefficients[1:]
    theta += coefficients[0] * objective.level
    return theta + np.log(data.count.sum() / data.at(theta).mean.sum()) * objective.level


def starting_tau(count: Array, mean: Array) -> float:
    """The tau at which the subjects' totals have the variance mean + tau mean^2."""
    return float(np.clip(((count - mean) ** 2 - mean).sum() / (mean**2).sum(), 0, 10))


def _poisson_regression(design: Array, count: Array, offset: Array) -> Array:
    """A few steps of reweighted least squares, from means that are close to the counts."""
    if design.shape[1] == 1:
        return np.log([count.sum() / offset.sum()])
    scale = np.sqrt((design**2).mean(axis=0))
    design = design / np.where(scale > 0, scale, 1)
    mean = (count + offset * count.sum() / offset.sum()) / 2
    for _ in range(4):
        weighted = design * mean[:, None]
        response = np.log(mean / offset) + count / mean - 1
        solution = np.linalg.lstsq(weighted.T @ design, weighted.T @ response, rcond=None)[0]
        mean = np.clip(offset * np.exp(np.clip(design @ solution, -300, 300)), 1e-10, count.sum())
    return solution / np.where(scale > 0, scale, 1)
