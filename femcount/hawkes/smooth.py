"""A smooth background: cubic Hermite elements under a curvature penalty, weighted by REML.

A trend and a slow excitation explain much the same clusters, so the criterion has a peak for
each. The search starts both from the smooth rate without excitation and from a constant one.
"""

from dataclasses import replace

import numpy as np

from femcount.elements.space import Space
from femcount.estimation.information import Layout
from femcount.geometry.mesh import Mesh
from femcount.hawkes.background import Background
from femcount.hawkes.history import History
from femcount.hawkes.likelihood import Likelihood
from femcount.hawkes.options import Options
from femcount.hawkes.problem import Optimum, Problem
from femcount.hawkes.search import Finding, search
from femcount.linalg.types import Array
from femcount.model.roughness import Roughness
from femcount.nonlinear.newton import invert

_CELLS = (40, 100, 250)  # the automatic meshes
_LOAD = 0.5  # the degrees of freedom that a cell may carry before the next mesh is tried
_STRIDE = 1.5  # in log delta
_FALL = 6.0  # of the criterion below its best, at which a walk turns back
_STIFF = 0.01  # the degrees of freedom that the stiffest background has beyond a log-linear one
_PRIOR_SD = 2.0  # of log delta, where the data don't determine it


def search_smooth(
    history: History,
    domain: tuple[float, float],
    options: Options,
    start: Array | None,
) -> tuple[Finding, bool]:
    """The fit, and whether its mesh is fine enough. `start` holds three logarithms."""
    mesh = options.mesh
    for size in _CELLS if mesh is None else [mesh]:
        cells = size if isinstance(size, Mesh) else Mesh.interval(*domain, size)
        problem = _problem(history, Space(cells, "hermite"), options)
        flat = problem.likelihood.flat()[:-2]
        first = (
            None
            if start is None
            else np.r_[start[0] * problem.likelihood.background.constant, start[1:]]
        )
        climb = Problem.climb if options.delta else _select
        finding = search(problem, climb, first, [(problem, flat)])
        if degrees_of_freedom(finding.optimum) <= _LOAD * len(cells):
            return finding, True
    return finding, mesh is not None


def degrees_of_freedom(optimum: Optimum) -> float:
    """Those of the background: tr(H^-1 information) in its own block."""
    problem = optimum.problem
    if problem.penalty is None:
        return float(problem.free[0])
    covariance = invert(optimum.information[:-2, :-2])[0]
    shrinkage = covariance.ravel() @ problem.penalty.values(np.array([problem.delta]))
    return len(covariance) - float(shrinkage)


def weight_spread(optimum: Optimum, covariance: Array) -> Array:
    """(n + 2,): g such that g g' is what the choice of delta adds to theta's `covariance`."""
    problem = optimum.problem
    assert problem.penalty is not None
    (force,), (energy,) = problem.penalty.apply(np.array([problem.delta]), optimum.theta[:-2])
    drift = covariance[:, :-2] @ force
    return drift / np.sqrt(max(energy - force @ drift[:-2], 0) / 2 + _PRIOR_SD**-2)


def _problem(history: History, space: Space, options: Options) -> Problem:
    """With the user's delta, or else one that leaves the background all but log-linear."""
    roughness = Roughness(space, ("thin-plate",))
    penalty = roughness.penalty(Layout.full(space.dofs, space.size), len(history))
    # The penalty shrinks a wave of k half periods to N / (N + 2 delta (pi k)^4 / T^3), and the
    # longest that is no straight line has k = 3/2.
    stiff = len(history) * space.mesh.volumes.sum() ** 3 / (2 * _STIFF * (1.5 * np.pi) ** 4)
    low, high = penalty.bounds[0]
    high = float(np.clip(stiff, low, high))
    penalty = replace(penalty, bounds=np.array([[low, high]]))
    likelihood = Likelihood(history, Background(space))
    problem = Problem.of(likelihood, options.prior, options.fixed, options.max_iterations)
    return replace(problem, penalty=penalty, delta=options.delta or high)


def _select(problem: Problem, start: Array) -> Optimum:
    """Walk from the problem's delta both ways while the criterion holds up, then refine."""
    assert problem.penalty is not None
    low, high = np.log(problem.penalty.bounds[0])
    # Without excitation the whole range is seen, since a short season shows only at a low delta.
    fall = np.inf if start[-2] == -np.inf else _FALL

    def at(rho: float, near: Array, tolerance: float = 1e-6) -> Optimum:
        if near[-2] - near[-1] < start[-2] - start[-1] - 5:  # from there it would not recover
            near = np.r_[near[:-2], start[-2:]]
        return _restricted(replace(problem, delta=np.exp(rho)).climb(near, tolerance))

    origin = float(np.clip(np.log(problem.delta), low, high))
    seen = {origin: at(origin, start)}

    def best() -> float:
        return max(seen, key=lambda rho: seen[rho].criterion)

    for end in (low, high):
        last = seen[origin]
        for rho in np.linspace(origin, end, 1 + int(np.ceil(abs(end - origin) / _STRIDE)))[1:]:
            last = seen[rho] = at(rho, last.theta)
            if last.criterion < seen[best()].criterion - fall:
                break
    for _ in range(2):
        rhos = sorted(seen)
        index = rhos.index(best())
        around = np.array(rhos[max(index - 1, 0) : index + 2])
        heights = np.array([seen[rho].criterion for rho in around])
        if len(around) == 3 and np.isfinite(heights).all() and np.diff(around).min() > 1e-3:
            top = _vertex(around, heights)
            seen[top] = at(top, seen[best()].theta)
    return at(best(), seen[best()].theta, 1e-12)


def _restricted(optimum: Optimum) -> Optimum:
    """With Laplace's approximation to the integral over the background as its criterion.

    The volume of the unpenalised level and slope is left out. It hardly depends on delta, but it
    is huge where excitation takes over all events, which would then win for knowing nothing.
    """
    problem, information = optimum.problem, optimum.information[:-2, :-2]
    assert problem.penalty is not None
    null = problem.penalty.nulls[-1]
    try:
        whole, free = (
            np.log(np.linalg.cholesky(matrix).diagonal()).sum()
            for matrix in (information, null.T @ information @ null)
        )
    except np.linalg.LinAlgError:
        return replace(optimum, criterion=-np.inf)
    volume = problem.penalty.rank * np.log(problem.delta) / 2 - whole + free
    return replace(optimum, criterion=optimum.criterion + float(volume))


def _vertex(x: Array, y: Array) -> float:
    """The top of the parabola through three points, of which the middle is the highest."""
    left, right = np.diff(y) / np.diff(x)
    return float((x[0] + x[1]) / 2 + (x[2] - x[0]) / 2 * left / max(left - right, 1e-300))
