"""A smooth background: cubic Hermite elements under a curvature penalty, weighted by REML.

A trend and a slow excitation explain much the same clusters, so the criterion has a peak for
each. The search starts both from the smooth rate without excitation and from a constant one.
"""

from dataclasses import dataclass, replace

import numpy as np

from femcount.elements.space import Space
from femcount.engine.equations import Criterion
from femcount.engine.refinement import Review, Stage, refine
from femcount.engine.search import scan
from femcount.engine.search import search as search_weights
from femcount.geometry.mesh import Mesh
from femcount.hawkes.background import Background
from femcount.hawkes.history import History
from femcount.hawkes.laplace import BackgroundLaplace
from femcount.hawkes.likelihood import HawkesLikelihood
from femcount.hawkes.options import HawkesOptions
from femcount.hawkes.problem import HawkesProblem, Optimum
from femcount.hawkes.search import Peak, search
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.joint import Block, JointPrior
from femcount.priors.roughness import Roughness

_CELLS = (40, 100, 250)  # the automatic meshes
_LOAD = 0.5  # the degrees of freedom that a cell may carry before the next mesh is tried
_STRIDE = 1.5  # of the scan, in log delta: the criterion's peaks are twice as wide
_FALL = 6.0  # of the criterion below its best, at which the scan turns back
_STIFF = 0.01  # the degrees of freedom that the stiffest background has beyond a log-linear one
_TOLERANCE = 0.01  # the log-likelihood that the search's last step may promise


def search_smooth(
    history: History, domain: tuple[float, float], options: HawkesOptions, start: Array | None
) -> tuple[Peak, bool]:
    """The fit, and whether its mesh is fine enough. `start` holds three logarithms."""
    refined = refine(_Stage(history, domain, options, start))
    return refined.fit, refined.meshes is None or refined.meshes.adequate


@dataclass(frozen=True, eq=False)
class _Stage(Stage[Peak]):
    """On the user's mesh, or on the automatic one of this `rung`. A pilot is a whole fit."""

    history: History
    domain: tuple[float, float]
    options: HawkesOptions
    start: Array | None
    rung: int = 0
    found: Peak | None = None

    @property
    def is_adaptive(self) -> bool:
        return self.options.mesh is None

    def fit(self, pilot: bool) -> Peak:
        if self.found is not None:
            return self.found
        mesh, start = self.options.mesh or _CELLS[self.rung], self.start
        mesh = mesh if isinstance(mesh, Mesh) else Mesh.interval(*self.domain, mesh)
        problem = _problem(self.history, Space(mesh, "hermite"), self.options)
        if start is not None:
            start = np.r_[start[0] * problem.likelihood.background.constant, start[1:]]
        climb = HawkesProblem.climb if self.options.delta else _select
        return search(problem, climb, start, [(problem, problem.likelihood.flat()[:-2])])

    def review_meshes(self, pilot: Peak) -> Review[Peak]:
        load = BackgroundLaplace(pilot.optimum).edf / _CELLS[self.rung]
        if load <= _LOAD or self.rung + 1 == len(_CELLS):
            return Review(load, load <= _LOAD)
        return Review(load, False, lambda: replace(self, rung=self.rung + 1))

    def resumed(self, pilot: Peak) -> "_Stage":
        return replace(self, found=pilot)


def _problem(history: History, space: Space, options: HawkesOptions) -> HawkesProblem:
    """With the user's delta, or else one that leaves the background all but log-linear."""
    prior = Roughness(space, ("thin-plate",)).prior(Pattern.full(space.size), len(history))
    # The penalty shrinks a wave of k half periods to N / (N + 2 delta (pi k)^4 / T^3), and the
    # longest that is no straight line has k = 3/2.
    stiff = len(history) * space.mesh.volumes.sum() ** 3 / (2 * _STIFF * (1.5 * np.pi) ** 4)
    low, high = prior.bounds[0]
    high = float(np.clip(np.log(stiff), low, high))
    block = Block(replace(prior, bounds=np.array([[low, high]])), slice(0, space.size), slice(None))
    likelihood = HawkesLikelihood(history, Background(space))
    problem = HawkesProblem.of(likelihood, options.prior, options.fixed, options.max_iterations)
    penalty = JointPrior([block], np.empty((space.size, 0)))
    return replace(problem, penalty=penalty, delta=options.delta or np.exp(high))


def _select(problem: HawkesProblem, start: Array) -> Optimum:
    """The optimum at the best delta, with the restricted likelihood as its criterion."""
    # Without excitation the whole range is seen, since a short season shows only at a low delta.
    fall = np.inf if start[-2] == -np.inf else _FALL
    first = BackgroundLaplace(problem.climb(start, 1e-6), start[-2:])
    best = scan(first, _STRIDE, fall, _TOLERANCE)
    try:
        found = search_weights(best, Criterion("reml"), _TOLERANCE)
    except np.linalg.LinAlgError:
        found = None
    if found is None or found.value < best.value:  # the climb has slipped to another peak
        found = best.moved(best.rho, 0.0, np.zeros(len(start)), None)
    return replace(found.optimum, criterion=found.value)
