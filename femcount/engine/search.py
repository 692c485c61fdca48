"""Find all weights and tau together: damped Newton steps on the `Equations`."""

from typing import TypeVar

import numpy as np

from femcount.engine.ascent import Method
from femcount.engine.equations import Criterion, Equations
from femcount.engine.laplace import Laplace
from femcount.engine.mode import Mode, inner_tolerance
from femcount.engine.objective import State
from femcount.linalg.types import Array
from femcount.progress import progress

L = TypeVar("L", bound=Laplace)

MAX_ROUNDS = 60
_DAMPINGS = 1e-4 * 1.5 ** np.arange(60)
_FEW = 8
_NEGLIGIBLE = 0.01  # of the tolerance: a last step that gains less is not worth a factorisation
_RETRIES = 4  # of a step that ends where H is singular, each a third as long
# The longest first step in any log weight. REML's equations are nearly linear that far. But the
# thesis's rule has a spurious root at infinity, and a range enters its weights to the 4th power.
_RADII = {"reml": 2.5, "fixed": 2.5, "reml-thesis": 1.0, "marginal": 1.5}
_LONGEST = {"reml": 4.0, "marginal": 2.5}  # to which steps may grow while they all go one way
# Most searches end without the criterion's value. From this round on it is watched, and a fall by
# more than the setback shortens all later steps: long ones can circle among weakly known weights.
_WATCHED, _SETBACK = 4, 0.5


def select(
    state: State, criterion: Criterion, method: Method = None, tolerance: float = 1e-6
) -> Mode:
    """The mode at the best weights, from a `state` that need not be a mode itself."""
    if criterion.rule == "fixed" and criterion.tau_shift is None:
        return Mode.find(state, method)
    first = Mode.for_search(state, method, tolerance=inner_tolerance(tolerance))
    return search(first, criterion, tolerance)


def search(laplace: L, criterion: Criterion, tolerance: float) -> L:
    """Step until a step promises less than `tolerance` in log-likelihood, and take that one too."""
    x, bounds = criterion.position(laplace), criterion.bounds(laplace)
    radius, longest = _RADII[criterion.rule], _LONGEST.get(criterion.rule)
    local = criterion.hyperprior(laplace).local
    last: tuple[Array, Equations] | None = None
    # The value leaves out any prior on the weights, so it is no guide where that matters.
    value, is_watched = -np.inf, criterion.rule == "reml" and not local.any()
    rounds = iter(range(MAX_ROUNDS))  # without a length, since the total is not known
    for count in progress(rounds, "Choosing the weights"):
        equations = Equations.at(laplace, criterion)
        residual, slope = equations.residual, equations.slope
        free = np.where(residual > 0, x < bounds[:, 1], x > bounds[:, 0])
        free &= residual * equations.plateau <= 0
        before, value = value, laplace.value if is_watched and count >= _WATCHED else -np.inf
        if last is not None and value < before - _SETBACK:
            radius = longest = np.abs(last[0]).max() / 2
        elif last is not None and slope @ last[0] < -0.5 * abs(last[1].slope @ last[0]):
            radius = np.abs(last[0]).max() / 2  # the last step overshot
        elif last is not None and longest and slope @ last[0] > 0:
            radius = min(1.5 * radius, longest)
        step = (x + _step(equations, last, free, radius)).clip(*bounds.T) - x
        # On a plateau any step gains little, even one that leads off it.
        returning = (step * equations.plateau < -0.5).any()
        # Local weights move together, so their gains partly cancel. And each of those that the data
        # determine may leave as much ungained as one weight would.
        gain = np.abs(slope * step)[~local].sum() + abs(slope[local] @ step[local])
        if gain < tolerance * max(equations.local_prior.edf, 1) and not returning:
            if gain < _NEGLIGIBLE * tolerance and criterion.tau_shift is None:
                step[:] = 0
            end = x + step
            if criterion.tau_shift:  # unless tau is coupled to the weights, this is exact
                end[-1] = x[-1] + residual[-1]
            return laplace.moved(*criterion.parameters(laplace, end), equations.drift @ step, None)
        laplace.release()
        for retry in range(_RETRIES + 1):
            try:
                ahead = criterion.parameters(laplace, x + step)
                laplace = laplace.moved(*ahead, equations.drift @ step, tolerance)
                break
            except np.linalg.LinAlgError:
                if retry == _RETRIES:
                    raise
                step, radius = step / 3, np.abs(step).max() / 3
        x, last = x + step, (step, equations)
    return laplace.unconverged()


def scan(laplace: L, stride: float, fall: float, tolerance: float) -> L:
    """The highest point of a walk that scales all weights together, each way from `laplace`.

    A criterion with several peaks needs this before a `search`. The walk turns back at a bound, or
    when the criterion is `fall` below its best.
    """
    origin, best = laplace, laplace
    for end in laplace.precision.prior.bounds.T:
        steps = int(np.ceil(np.abs(end - origin.rho).max() / stride))
        laplace = origin
        for rho in np.linspace(origin.rho, end, 1 + steps)[1:]:
            laplace = laplace.moved(rho, laplace.tau, np.zeros(len(laplace.theta)), tolerance)
            best = max(best, laplace, key=lambda each: each.value)
            if laplace.value < best.value - fall:
                break
    return best


def _step(
    equations: Equations, last: tuple[Array, Equations] | None, free: Array, radius: float
) -> Array:
    """A Newton step in the `free` coordinates, damped until none moves further than `radius`.

    The Jacobian is first corrected by the secant of the last step, as in Broyden's method.
    """
    residual, scale = equations.residual, equations.loss
    jacobians = [equations.curvature / scale[:, None]]
    if last is not None and last[0].any():
        moved, fall = last[0], last[1].residual - residual
        modelled = jacobians[0] @ moved
        ratio = (scale * moved) @ fall / max((scale * moved) @ modelled, 1e-300)
        trust = 1.0 if ratio > 0.25 else 0.75 / (1 - ratio)  # Powell's damping
        weights = np.sqrt(scale) * moved
        correction = trust * np.outer(fall - modelled, weights) / (weights @ moved)
        jacobians.insert(0, jacobians[0] + correction)
    # The least damping mostly serves. A few weights try the others at once, and many in turn.
    size, downhill = int(free.sum()), scale * residual
    batches = [_DAMPINGS[:1], _DAMPINGS[1:]] if size <= _FEW else _DAMPINGS[:, None]
    for jacobian in jacobians:
        block = jacobian[free][:, free]
        for dampings in batches:
            steps = np.zeros((len(dampings), len(free)))
            damped = block + dampings[:, None, None] * np.eye(size)
            steps[:, free] = np.linalg.solve(damped, residual[None, free, None])[:, :, 0]
            usable = (np.abs(steps).max(axis=1) <= radius) & (steps @ downhill >= 0)
            if usable.any():
                break
        least = usable.argmax() if usable.any() else -1
        if dampings[least] < 1:  # otherwise the secant has misled, or the optimum is far away
            break
    return steps[least]
