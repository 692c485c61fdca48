"""The Matérn field as a sparse precision on linear elements (Lindgren, Rue and Lindström 2011).

The solution of (kappa^2 - Laplacian) t u = white noise has the precision

    Q = t^2 K C^-1 K = t^2 (kappa^4 C + 2 kappa^2 G + G C^-1 G),    K = kappa^2 C + G,

where C is the lumped mass matrix and G the stiffness matrix. Its smoothness is nu = 2 - d / 2,
its range sqrt(8 nu) / kappa, and its variance 1 / (4 pi kappa^2 t^2) on a map and
1 / (4 kappa^3 t^2) on a line. Here rho is (log range, log variance).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from femcount.elements.space import Space
from femcount.lazy import cached_property
from femcount.linalg.pattern import Cholesky, Pattern, incidence
from femcount.linalg.types import Array
from femcount.priors.prior import Cost, Hyperprior, Precision, Prior

_KAPPA_POWERS = np.array([4, 2, 0])  # in the three components


def smoothness(dimension: int) -> float:
    """The nu of the field: 1 on a map, 3/2 on a line."""
    return 2 - dimension / 2


@dataclass(frozen=True, eq=False)
class Spde:
    """The matrices of the field on one space of linear elements."""

    space: Space

    @property
    def smoothness(self) -> float:
        return smoothness(self.space.mesh.dimension)

    @cached_property
    def pattern(self) -> Pattern:
        """That of G, which is sparser than that of Q."""
        return Pattern.of_cliques(incidence(self.space.dofs, self.space.size))

    @cached_property
    def mass(self) -> Array:
        """(n,): the diagonal of C."""
        width = self.space.dofs.shape[1]
        shares = np.repeat(self.space.mesh.volumes / width, width)
        return np.bincount(self.space.dofs.ravel(), shares)

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """G. Each of its rows is a vertex and its neighbours, which G C^-1 G couples."""
        pattern = self.pattern
        blocks = self.space.local_penalty("gradient")
        values = pattern.assemble(pattern.positions(self.space.dofs), blocks)
        return sparse.csr_array((values, pattern.indices, pattern.indptr))


@dataclass(frozen=True, eq=False)
class Matern(Prior):
    """`belief` is the normal prior on rho."""

    spde: Spde
    belief: Hyperprior

    @classmethod
    def on(cls, pattern: Pattern, spde: Spde, belief: Hyperprior, bounds: Array) -> "Matern":
        """`pattern` must couple each vertex's neighbours."""
        space, components = spde.space, np.zeros((3, pattern.nnz))
        components[0, pattern.diagonal] = spde.mass
        positions = pattern.positions(space.dofs)
        components[1] = pattern.assemble(positions, space.local_penalty("gradient"))
        pattern.add_outer(components[2], spde.stiffness, 1 / spde.mass)
        return cls(pattern, components, (np.empty((space.size, 0)),) * 3, bounds, spde, belief)

    @property
    def hyperprior(self) -> Hyperprior:
        return self.belief

    @cached_property
    def exponents(self) -> Array:
        return np.column_stack([2 * self.spde.smoothness - _KAPPA_POWERS, -np.ones(3)])

    @cached_property
    def log_scales(self) -> Array:
        nu, dimension = self.spde.smoothness, self.spde.space.mesh.dimension
        kappas = np.sqrt(8 * nu) ** (_KAPPA_POWERS - 2 * nu)
        return np.log(np.array([1, 2, 1]) * kappas / (4 * np.pi ** (dimension - 1)))

    def at(self, rho: Array) -> "MaternPrecision":
        return MaternPrecision(self, rho)


@dataclass(frozen=True, eq=False)
class MaternPrecision(Precision):
    """Through the factor of K, which is sparser and better conditioned than Q."""

    prior: Matern

    @property
    def logdet(self) -> float:
        scales = self.weights[2] / self.prior.spde.mass
        return 2 * self._root.logdet + float(np.log(scales).sum())

    @cached_property
    def logdet_slopes(self) -> Array:
        trace = self._shift @ self._root.selected_inverse()[self.prior.spde.pattern.diagonal]
        return len(self._shift) * self.prior.exponents[2] - np.array([4 * trace, 0])

    def coupling(self, cost: Cost) -> Array:
        return cost.gradient_slopes @ self.solve(cost.gradient_slopes.T)

    def solve(self, vectors: Array) -> Array:
        """Q^-1 times (n, m) `vectors`."""
        half = self.prior.spde.mass[:, None] * self._root.solve(vectors)
        return self._root.solve(half) / self.weights[2]

    @cached_property
    def _shift(self) -> Array:
        """(n,): the diagonal of kappa^2 C."""
        spde = self.prior.spde
        return 8 * spde.smoothness * np.exp(-2 * self.rho[0]) * spde.mass

    @cached_property
    def _root(self) -> Cholesky:
        spde = self.prior.spde
        values = spde.stiffness.data.copy()
        values[spde.pattern.diagonal] += self._shift
        return spde.pattern.cholesky(values)
