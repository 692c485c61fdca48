"""Starting values: a flat surface, beta from a Poisson regression, and every other term at 0."""

import numpy as np

from femcount.engine.objective import Objective, State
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
    coefficients = _poisson_regression(design, data.rows.count[used], offset[used])
    theta[len(data.event_sum) :] = coefficients[1:]
    theta += coefficients[0] * objective.level
    return theta + np.log(data.rows.count.sum() / data.at(theta).mean.sum()) * objective.level


def safer(state: State) -> State:
    """`state`, unless new quadrature points have found spikes in it: then a flat start."""
    events = state.objective.likelihood.rows.count.sum()
    if state.point.family.conditional_mean.sum() < 2 * events:
        return state
    return state.objective.at(starting_theta(state.objective), state.rho, state.tau)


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
