"""The surface of a log-Gaussian Cox process: a Matérn field with mean 0, on linear elements."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.matern import Matern, Spde
from femcount.priors.prior import Hyperprior, Prior
from femcount.terms.surface import Surface


@dataclass(frozen=True, eq=False, kw_only=True)
class MaternField(Surface):
    """`prior_mean` and `prior_sd` (2,) are those of (log range, log variance). An sd of 0 fixes."""

    prior_mean: Array
    prior_sd: Array

    kind: ClassVar[str] = "matern"

    @cached_property
    def spde(self) -> Spde:
        return Spde(self.space)

    @property
    def couplings(self) -> sparse.csr_array:
        pattern = self.spde.pattern
        marks = np.ones(pattern.nnz, np.float32)
        return sparse.csr_array((marks, pattern.indices, pattern.indptr))

    @property
    def weight_names(self) -> tuple[str, ...]:
        return "range", "variance"

    def prior(self, pattern: Pattern, information: float) -> Prior:
        fixed = self.prior_sd == 0
        bounds = self.prior_mean[:, None] + np.where(fixed[:, None], 0, [-np.inf, np.inf])
        belief = Hyperprior(self.prior_mean, np.where(fixed, 1, self.prior_sd) ** -2.0)
        return Matern.on(pattern, self.spde, belief, bounds)

    def starting_rho(self, prior: Prior, events: float) -> Array:
        return self.prior_mean

    def sd(self, weights: Array) -> float:
        return float(np.sqrt(weights[1]))
