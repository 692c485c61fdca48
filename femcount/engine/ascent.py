"""Maximise J in theta: Newton-Raphson, Fisher scoring, and scoring with a reused factor."""

from typing import Literal, NamedTuple

import numpy as np

from femcount.engine.objective import State
from femcount.linalg.factor import Factor
from femcount.linalg.types import Array

Method = Literal["newton", "fisher"] | None

MAX_STEPS = 500
_MEMORY = 8  # secant pairs gathered before the factor is renewed
_SHORT = 0.3  # a step that has to be cut to less than this share discredits the factor
_FAR = 1.5  # so does a first step this long in the log rate: it moves weight about within regions
_PATIENCE = 16  # steps, in which scoring has converged unless the model fits the data badly
_NEAR = 1.0  # a decrement within which one short step shows that too; beyond it, two do
_ROUGH = 1e-2  # the share of the decrement that a step of Newton's method may then leave


class Ascent(NamedTuple):
    """Where a climb ended. `distance` is g' H^-1 g at its start."""

    top: State
    converged: bool
    distance: float


def climb(state: State, method: Method, tolerance: float, nearby: Factor | None = None) -> Ascent:
    """Climb from `state` until g' H^-1 g, twice the gain still to be had, is below `tolerance`.

    "fisher" steps with the expected information and "newton" with the observed. The default
    keeps one factor of the expected information for several steps, correcting it by secant
    pairs (L-BFGS), which converges faster than scoring at a fraction of the factorisations.
    It can set out with the factor of a `nearby` state instead of its own. Where the two
    informations differ widely, as under a model that fits badly, it goes on by Newton's method.
    """
    factor, data = (not method and nearby) or state.factor, state.objective.likelihood
    pairs: list[tuple[Array, Array]] = []
    distance, converged, decrement = np.inf, False, np.inf
    is_newton, has_counts, cuts = method == "newton", not data.located.all(), 0
    for count in range(MAX_STEPS):
        step = _secant_step(state.gradient, factor, pairs)
        before, decrement = decrement, float(state.gradient @ step)
        distance = decrement if count == 0 else distance
        if abs(decrement) <= tolerance * max(1.0, 1e-6 * abs(state.value)):
            converged = True
            break
        if is_newton:
            step = _newton_step(state, factor, step, 1e-12 if method else _ROUGH)
        is_stale = bool(pairs) and decrement > before
        better, length = (None, 0.0) if is_stale else _line_search(state, step, factor)
        if better is None and not pairs and factor is not nearby:
            break
        renew = better is None or method or length < _SHORT
        if better is not None:
            pair, state = (better.theta - state.theta, state.gradient - better.gradient), better
            if is_newton:
                renew = renew or decrement > _NEAR
            else:
                renew = renew or len(pairs) == _MEMORY or pair[0] @ pair[1] <= 0
                pairs.append(pair)
            if has_counts and not count:
                renew = renew or np.abs(pair[0][: data.integrals.used]).max(initial=0) > _FAR
            cuts += has_counts and length < _SHORT
            is_misled = cuts >= (2 if decrement > _NEAR else 1) or count + 1 >= _PATIENCE
            if is_misled and not (method or is_newton):
                is_newton, pairs = True, []
        if renew:
            del factor  # or two would be held at once
            factor, pairs = state.factor, []
    # Rounding can stop the line search short of the tolerance, or leave it only useless steps.
    converged = converged or abs(decrement) <= 1e3 * _noise(state)
    return Ascent(state, converged, distance)


def _secant_step(gradient: Array, factor: Factor, pairs: list[tuple[Array, Array]]) -> Array:
    """H^-1 g, with H updated by the (step, fall in gradient) `pairs`."""
    shares = []
    for step, fall in reversed(pairs):
        shares.append(step @ gradient / (step @ fall))
        gradient = gradient - shares[-1] * fall
    direction = factor.solve(gradient)
    for (step, fall), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - fall @ direction / (step @ fall)) * step
    return direction


def _newton_step(state: State, factor: Factor, scoring_step: Array, accuracy: float) -> Array:
    """Solve with the observed information by conjugate gradients, preconditioned by the expected.

    Away from the optimum the observed information can be indefinite. The iteration stops where
    it meets such a direction, so the step always climbs; at worst it is the scoring step.
    """
    hessian = state.hessian(observed=True)
    step, residual, direction = np.zeros_like(scoring_step), state.gradient, scoring_step
    start = size = residual @ direction
    for count in range(50):
        image = hessian @ direction
        curvature = direction @ image
        if curvature <= 0:
            return step if count else scoring_step
        step = step + size / curvature * direction
        residual = residual - size / curvature * image
        solved = factor.solve(residual)
        size, previous = residual @ solved, size
        if size <= accuracy * start:
            break
        direction = solved + size / previous * direction
    return step


def _line_search(state: State, step: Array, factor: Factor) -> tuple[State | None, float]:
    """Shorten the step until it gains enough; also say what share of it was taken.

    Large counts in regions leave the surface free only in a narrow, curved valley, which a straight
    step soon leaves. So each trial is first bent back into it: the second-order correction of
    Nocedal and Wright (2006, Numerical Optimization, 15.6).
    """
    slope, length, data = float(state.gradient @ step), 1.0, state.objective.likelihood
    has_valley = 0 < np.count_nonzero(~data.located) < data.integrals.used
    if not slope > 0:
        return None, 0.0
    for _ in range(60):
        trial = state.moved(length * step)
        gain = trial.value - state.value
        if length * slope < _noise(state) and gain > -_noise(state):
            # The values no longer tell which point is higher, but the slope there does.
            gain = length * (slope + trial.gradient @ step) / 2
        if gain >= 0.1 * length * slope:
            return trial, length
        if has_valley and np.isfinite(gain):
            bent = trial.moved(-factor.solve(state.free(state.information.bend(trial.point))))
            if bent.value - state.value >= 0.1 * length * slope:
                return bent, length
            gain = max(gain, bent.value - state.value)
        # The top of the parabola through what is known, kept within sensible limits.
        top = slope * length / (2 * (slope * length - gain)) if np.isfinite(gain) else 0.0
        length *= min(max(top, 0.2), 0.6)
    return None, 0.0


def _noise(state: State) -> float:
    """The rounding error of J."""
    events = float(state.objective.likelihood.rows.count.sum())
    return 1e-9 + 1e-12 * (abs(state.value) + events)
