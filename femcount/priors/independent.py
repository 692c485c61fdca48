"""Independent effects with one variance, whose rho is the log of their precision."""

from dataclasses import dataclass

import numpy as np

from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.prior import Cost, Precision, Prior

# On the log scale, no data can tell the first s.d. from 0, and the second allows any rate ratio.
_SDS = (1e-5, 10.0)


@dataclass(frozen=True, eq=False)
class Independent(Prior):
    """Q = exp(rho) I."""

    @classmethod
    def on(cls, pattern: Pattern) -> "Independent":
        identity = np.zeros((1, pattern.nnz))
        identity[0, pattern.diagonal] = 1
        return cls(pattern, identity, (np.empty((pattern.size, 0)),), -2 * np.log([_SDS[::-1]]))

    @property
    def exponents(self) -> Array:
        return np.ones((1, 1))

    @property
    def log_scales(self) -> Array:
        return np.zeros(1)

    def at(self, rho: Array) -> Precision:
        return _IndependentPrecision(self, rho)


@dataclass(frozen=True, eq=False)
class _IndependentPrecision(Precision):
    @property
    def logdet(self) -> float:
        return self.prior.rank * float(self.rho[0])

    @property
    def logdet_slopes(self) -> Array:
        return np.array([float(self.prior.rank)])

    def coupling(self, cost: Cost) -> Array:
        return cost.energy_slopes[:, None]
