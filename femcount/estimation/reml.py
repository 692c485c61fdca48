"""Choose the weights by REML or by the thesis's rule, and estimate tau along with them.

With rho = log delta, the restricted likelihood has the slope (a_k - b_k - c_k) / 2 in rho_k, where
a_k = tr(S^+ S_k) - tr(H^-1 S_k), b_k = alpha' S_k alpha, and c_k is the change of log|H| through
theta. The thesis's rule, delta = edf / alpha'P alpha, has a = 2 edf and no c. We solve
log(a_k / b_k) = 0, which is nearly linear in rho, together with tau's equation, by Newton steps
on the average information, corrected by the secant of the last step.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from femcount.estimation import frailty
from femcount.estimation.objective import Estimate, State
from femcount.estimation.optimiser import STALE, Method, maximise
from femcount.linalg.types import Array
from femcount.progress import progress

Rule = Literal["reml", "reml-thesis", "fixed"]

MAX_ROUNDS = 60
_FLAT = 0.003  # a term with fewer degrees of freedom than this has no say in the fit
_DAMPINGS = 1e-4 * 1.5 ** np.arange(60)
_NEARBY = 0.05  # a step after which the last factor still serves to set out with
_PRIOR_SD = 2.0  # of rho, where the data don't determine it


@dataclass(frozen=True, eq=False)
class _Equations:
    """The equations for x = (rho, log(tau + tau0)), linearised at one estimate.

    `curvature` is minus twice the criterion's Hessian, and `drift` (n + q + p, len(x)) the
    derivative of theta. `plateau` is +1 or -1 for a weight so high or so low that the fit no
    longer depends on it, and 0 otherwise.
    """

    residual: Array
    scale: Array
    curvature: Array
    drift: Array
    plateau: Array

    @property
    def slope(self) -> Array:
        """About the gradient of the criterion."""
        return self.scale * self.residual / 2


def select(
    state: State, rule: Rule, *, dispersed: bool, method: Method = None, tolerance: float = 1e-6
) -> Estimate:
    """Iterate from `state` to the weights that `rule` chooses and, if `dispersed`, to tau.

    The search ends with a step that promises less than `tolerance` in log-likelihood.
    """
    if rule == "fixed" and not dispersed:
        return maximise(state, method)
    objective, terms = state.objective, len(state.delta)
    counts = objective.likelihood.subject_count
    tau0 = len(counts) / objective.likelihood.count.sum()
    x = np.log(state.delta)
    bounds = np.c_[x, x] if rule == "fixed" else np.log(objective.penalty.bounds)
    if dispersed:
        x = np.r_[x, np.log(state.tau + tau0)]
        bounds = np.vstack([bounds, np.log([tau0, frailty.MAX_TAU])])
    radius = 1.0 if rule == "reml-thesis" else 2.5
    inner = min(tolerance * 1e-3, 1e-4)
    estimate = maximise(state, method, tolerance=inner)
    last: tuple[Array, _Equations] | None = None
    for _ in progress(iter(range(MAX_ROUNDS)), "Choosing delta"):  # the total is not known
        equations = _linearise(estimate, rule, tau0 if dispersed else None)
        residual, slope = equations.residual, equations.slope
        free = np.where(residual > 0, x < bounds[:, 1], x > bounds[:, 0])
        free &= residual * equations.plateau <= 0
        if last is not None and slope @ last[0] < -0.5 * abs(last[1].slope @ last[0]):
            radius = np.abs(last[0]).max() / 2  # the last step overshot
        elif last is not None and rule == "reml" and slope @ last[0] > 0:
            radius = min(1.5 * radius, 4.0)
        target = np.clip(x + _step(equations, last, free, radius), *bounds.T)
        step, x = target - x, target
        # On a plateau any step gains little, even one that leads off it.
        returning = (step * equations.plateau < -0.5).any()
        settled = np.abs(slope * step).sum() < tolerance and not returning
        tau = estimate.state.tau
        if dispersed:
            # Unless tau is coupled to the weights, its own equation's solution is exact.
            log_tau = x[-1] - step[-1] + residual[-1] if settled else x[-1]
            tau = float(tau0 * np.expm1(log_tau - np.log(tau0))) * (log_tau > bounds[-1, 0] + 1e-9)
        delta = state.delta if rule == "fixed" else np.exp(x[:terms])
        ahead = estimate.state.reweighted(delta, tau, equations.drift @ step)
        if settled:
            nearby = estimate.factor if np.abs(step).max() < _NEARBY else None
            return maximise(ahead, method, nearby=nearby)
        reuse = STALE**2 * estimate.state.information.effective_counts.sum()
        if not objective.layout.pattern.is_full:
            reuse = 10 * tolerance * estimate.edf
        estimate, last = maximise(ahead, method, tolerance=inner, reuse=reuse), (step, equations)
    return replace(maximise(estimate.state, method), converged=False)


def weight_uncertainty(estimate: Estimate) -> Array:
    """(n + q + p, K): G such that G G' is what the choice of weights adds to theta's covariance."""
    state, drift = estimate.state, estimate.drift
    prior = state.objective.penalty.coupling(state.delta, *state.roughness)
    values, vectors = np.linalg.eigh((prior + state.loads.T @ drift) / 2)
    return drift @ vectors / np.sqrt(np.maximum(values, 0) + _PRIOR_SD**-2)


def subject_leverages(estimate: Estimate) -> Array:
    """(M,): the share of each subject's total that is fitted by the shape of the surface.

    That is its leverage in the whole model less its leverage in the level and the coefficients.
    """
    state = estimate.anchor or estimate.state  # the two leverages cancel only at the same point
    objective, information, mean = state.objective, state.information, state.point.subject_mean
    variance = np.maximum(mean * (1 + state.tau * mean), 1e-300)
    n, matrix = objective.layout.pattern.size, estimate.factor.matrix
    totals, block = information.subject_border, matrix.corner
    if objective.level[:n].any():  # otherwise the level is one of the coefficients
        cross = objective.level[:n] @ matrix.border
        totals = np.column_stack([mean, totals])
        block = np.block([[(mean**2 / variance).sum(), cross], [cross[:, None], block]])
    plain = (totals * np.linalg.solve(block, totals.T).T).sum(axis=1)
    return np.clip((information.subject_variances(estimate.factor) - plain) / variance, 0, 1)


def _linearise(estimate: Estimate, rule: Rule, tau0: float | None) -> _Equations:
    state, point = estimate.state, estimate.state.point
    objective, loads = state.objective, state.loads
    scale = np.maximum(state.roughness[1], 1e-200)
    freedom, prior = scale, np.diag(scale)
    plateau: Array = np.zeros(len(scale))
    if rule == "reml":
        traces = objective.penalty.traces(state.delta)
        prior = objective.penalty.coupling(state.delta, *state.roughness)
        freedom = np.maximum(traces - estimate.shrinkage, 1e-8)
        plateau = np.where(freedom < _FLAT, np.sign(traces - 0.5), 0)
        # c_k joins the side that it keeps positive.
        change = estimate.weight_drift
        freedom, scale = freedom - np.minimum(change, 0), scale + np.maximum(change, 0)
    elif rule == "reml-thesis":
        freedom = 2 * (objective.layout.pattern.size - estimate.shrinkage)
        plateau = 1.0 * (objective.penalty.rank - estimate.shrinkage < _FLAT)
    residual = np.log(freedom / scale)
    if tau0 is not None:
        data, mean, tau = objective.likelihood, point.subject_mean, state.tau
        best = frailty.best_tau(data.subject_count, mean, subject_leverages(estimate), tau)
        excess = (tau + tau0) * (data.subject_count - mean) / (1 + tau * mean) ** 2
        own = max(float((excess**2 * mean * (1 + tau * mean)).sum()), 1e-12)
        loads = np.column_stack([loads, point.pull(point.mean * excess[data.subject])])
        residual, scale = np.r_[residual, np.log((best + tau0) / (tau + tau0))], np.r_[scale, own]
        prior, plateau = np.pad(prior, (0, 1)), np.r_[plateau, 0]
        prior[-1, -1] = own
    drift = -estimate.factor.solve(loads)
    return _Equations(residual, scale, prior + loads.T @ drift, drift, plateau)


def _step(
    equations: _Equations, last: tuple[Array, _Equations] | None, free: Array, radius: float
) -> Array:
    """A Newton step in the `free` coordinates, damped until none moves further than `radius`."""
    residual, scale = equations.residual, equations.scale
    jacobians = [equations.curvature / scale[:, None]]
    if last is not None and last[0].any():
        moved, fall = last[0], last[1].residual - residual
        modelled = jacobians[0] @ moved
        ratio = (scale * moved) @ fall / max((scale * moved) @ modelled, 1e-300)
        trust = 1.0 if ratio > 0.25 else 0.75 / (1 - ratio)  # Powell's damping
        weights = np.sqrt(scale) * moved
        correction = trust * np.outer(fall - modelled, weights) / (weights @ moved)
        jacobians.insert(0, jacobians[0] + correction)
    steps = np.zeros((len(_DAMPINGS), len(residual)))
    for jacobian in jacobians:
        block = jacobian[free][:, free]
        damped = block + _DAMPINGS[:, None, None] * np.eye(len(block))
        steps[:, free] = np.linalg.solve(damped, residual[None, free, None])[:, :, 0]
        usable = (np.abs(steps).max(axis=1) <= radius) & (steps @ (scale * residual) >= 0)
        least = usable.argmax() if usable.any() else -1
        if _DAMPINGS[least] < 1:  # otherwise the secant has misled, or the optimum is far away
            break
    return steps[least]
