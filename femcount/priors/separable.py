"""A proper prior on a function of place and time, which is the product of one for each.

    Q = w (M + l^2 P1) in time  x  (M + 2 r^2 P1 + r^4 P2) in space,

where M, P1 and P2 integrate the squares of a function, of its gradient and of its curvature. In
space that is a Matérn field of smoothness 1, whose range is sqrt(8) r (Lindgren, Rue and Lindström
2011, J. R. Stat. Soc. B 73). In time its correlation fades as exp(-t / l). rho is the log of
(w, r^2, l^2), so that Q grows with each.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.prior import Cost, Precision, Prior


@dataclass(frozen=True, eq=False)
class Axis:
    """One small, dense factor of Q: the sum over k of exp(k rho) `matrices[k]`, each (m, m)."""

    matrices: Array

    @property
    def size(self) -> int:
        return int(self.matrices.shape[1])

    def at(self, rho: float, derivative: int = 0) -> Array:
        powers = np.arange(len(self.matrices))
        return np.tensordot(powers**derivative * np.exp(powers * rho), self.matrices, 1)

    def spectrum(self, rho: float) -> Array:
        """(m,): the precisions of independent functions that each have a mean square of 1."""
        return linalg.eigvalsh(self.at(rho), self.matrices[0])


@dataclass(frozen=True, eq=False)
class Separable(Prior):
    """The unknowns run through all of `space` for each unknown of `time`."""

    space: Axis
    time: Axis

    @classmethod
    def on(cls, pattern: Pattern, space: Axis, time: Axis, bounds: Array) -> "Separable":
        rows = np.repeat(np.arange(pattern.size), np.diff(pattern.indptr))
        (m, i), (n, j) = np.divmod(rows, space.size), np.divmod(pattern.indices, space.size)
        products = space.matrices[:, None, i, j] * time.matrices[None, :, m, n]
        components = products.reshape(-1, pattern.nnz)
        nulls = (np.empty((pattern.size, 0)),) * len(components)
        return cls(pattern, components, nulls, bounds, space, time)

    @cached_property
    def exponents(self) -> Array:
        powers = np.ndindex(len(self.space.matrices), len(self.time.matrices))
        return np.array([[1.0, *pair] for pair in powers])

    @property
    def log_scales(self) -> Array:
        return np.zeros(len(self.components))

    def at(self, rho: Array) -> Precision:
        return _SeparablePrecision(self, rho)


@dataclass(frozen=True, eq=False)
class _SeparablePrecision(Precision):
    prior: Separable

    @property
    def logdet(self) -> float:
        means = [2 * np.log(root.diagonal()).mean() for root, _ in self._roots]
        return self.prior.rank * float(self.rho[0] + sum(means))

    @cached_property
    def logdet_slopes(self) -> Array:
        each = zip((self.prior.space, self.prior.time), self._roots, self.rho[1:], strict=True)
        means = [linalg.cho_solve(root, a.at(rho, 1)).trace() / a.size for a, root, rho in each]
        return self.prior.rank * np.array([1, *means])

    def coupling(self, cost: Cost) -> Array:
        (space, time), slopes = self._roots, cost.gradient_slopes
        tables = slopes.reshape(len(slopes), self.prior.time.size, -1)
        solved = [linalg.cho_solve(time, linalg.cho_solve(space, each.T).T) for each in tables]
        return slopes @ np.reshape(solved, slopes.shape).T * np.exp(-self.rho[0])

    @cached_property
    def _roots(self) -> list[tuple[Array, bool]]:
        pairs = zip((self.prior.space, self.prior.time), self.rho[1:], strict=True)
        return [linalg.cho_factor(axis.at(rho)) for axis, rho in pairs]
