"""A model with its estimate: all that a result keeps of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.model.patched import Patched
from femcount.model.patches import PatchFrailties
from femcount.model.solver import Solution
from femcount.prediction.posterior import Posterior
from femcount.terms.adaptive_surface import AdaptiveSurface
from femcount.terms.predictor import Predictor
from femcount.terms.term import Term


@dataclass(frozen=True, eq=False)
class Fitted:
    """`weights` and `edfs` are those of each copy of each term, and `mean` (R,) what rows expect.

    The quadrature, which is most of a fit's memory, is not kept.
    `tau` is always that of the subjects. A pattern with `patches` is one, and theirs is there.
    """

    model: Model
    predictor: Predictor
    posterior: Posterior
    weights: Sequence[Array]
    edfs: Array
    mean: Array
    tau: float
    patches: PatchFrailties | None = None

    @classmethod
    def of(cls, solution: Solution) -> "Fitted":
        estimate, uncertainty = solution.estimate, solution.uncertainty
        discrete, mode = estimate.discrete, estimate.mode
        spread = np.empty((len(mode.theta), 0)) if uncertainty is None else uncertainty.spread
        posterior = Posterior(mode.theta, mode.factor, spread)
        own = estimate.weights, mode.edfs, mode.state.point.mean, float(mode.tau)
        fitted = cls(discrete.model, discrete.predictor, posterior, *own)
        if not isinstance(discrete, Patched):
            return fitted
        patches = discrete.frailties(mode.state.point)
        mean = patches.mean.sum(keepdims=True)
        return replace(fitted, mean=mean, tau=patches.overall_tau, patches=patches)

    @property
    def family_tau(self) -> float:
        """The tau that was estimated: the patches' if there are any."""
        return self.patches.tau if self.patches else self.tau

    @property
    def theta(self) -> Array:
        return self.posterior.theta

    @property
    def gamma(self) -> Array:
        return self.theta[self.predictor.penalised : self.predictor.inner]

    @property
    def beta(self) -> Array:
        return self.theta[self.predictor.inner :]

    @cached_property
    def completed(self) -> Array:
        """(R,): the counts, with each suppressed one at its expectation within its range."""
        return self.model.rows.completed(self.mean, self.tau)

    @cached_property
    def count_variances(self) -> Array:
        """(R,): how unsure those are: 0 for a count that is known."""
        rows, none = self.model.rows, np.zeros(len(self.mean))
        if not len(rows.censored):
            return none
        return rows.filled(none, rows.suppressed(self.mean, self.tau).variance)

    def unknowns(self, term: Term) -> Array:
        return self.theta[self.predictor.spans[term]]

    def copies_of(self, term: Term) -> list[int]:
        """The positions of a term's copies in `weights` and `edfs`."""
        return [k for k, (own, _) in enumerate(self.predictor.copies()) if own is term]

    def sd(self, term: Term) -> float:
        return term.sd(self.weights[self.copies_of(term)[0]])

    @property
    def local_factors(self) -> Array:
        """Those on the surface's weights at each knot of an adaptive penalty; else none."""
        surface = self.predictor.surface
        if not isinstance(surface, AdaptiveSurface):
            return np.empty(0)
        return self.weights[0][len(surface.parts) :]

    @cached_property
    def surface_blocks(self) -> Array:
        """(E, k, k): the covariance of the unknowns of each of the surface's cells."""
        pattern = self.posterior.factor.matrix.pattern
        return self.posterior.covariance.values[pattern.positions(self.predictor.space.dofs)]
