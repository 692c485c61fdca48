"""The Matérn field as a sparse precision on linear elements (Lindgren, Rue and Lindström 2011).

The solution of (kappa^2 - Laplacian) t u = white noise has the precision

    Q = t^2 K C^-1 K = t^2 (kappa^4 C + 2 kappa^2 G + G C^-1 G),    K = kappa^2 C + G,

where C is the lumped mass matrix and G the stiffness matrix. Its smoothness is nu = 2 - d / 2,
its range sqrt(8 nu) / kappa, and its variance 1 / (4 pi kappa^2 t^2) on a map and
1 / (4 kappa^3 t^2) on a line. Below, x is (log range, log variance).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femcount.elements.space import Space
from femcount.estimation.information import Layout
from femcount.estimation.penalty import Penalty
from femcount.geometry.arrays import expand
from femcount.linalg.pattern import Cholesky, Pattern, incidence
from femcount.linalg.types import Array


def smoothness(dimension: int) -> float:
    """The nu of the field: 1 on a map, 3/2 on a line."""
    return 2 - dimension / 2


@dataclass(frozen=True, eq=False)
class Spde:
    """The matrices of the field on one space of linear elements."""

    space: Space

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern.of_cliques(incidence(self.space.dofs, self.space.size))

    @cached_property
    def mass(self) -> Array:
        """(n,): the diagonal of C."""
        width = self.space.dofs.shape[1]
        return np.bincount(
            self.space.dofs.ravel(), np.repeat(self.space.mesh.volumes / width, width)
        )

    @cached_property
    def _stiffness(self) -> Array:
        positions = self._pattern.positions(self.space.dofs)
        return self._pattern.assemble(positions, self.space.local_penalty("gradient"))

    @cached_property
    def links(self) -> Array:
        """(n, m): each vertex's neighbours, which G C^-1 G couples; padded with the vertex."""
        degrees = np.diff(self._pattern.indptr)
        links = np.repeat(np.arange(self.space.size)[:, None], degrees.max(), axis=1)
        links[expand(degrees)] = self._pattern.indices
        return links

    @property
    def exponents(self) -> Array:
        """(3, 2): the derivatives of the logs of `weights` in x."""
        nu = smoothness(self.space.mesh.dimension)
        return np.column_stack([2 * nu - np.array([4, 2, 0]), -np.ones(3)])

    def weights(self, x: Array) -> Array:
        """The delta (3,) for which the `penalty` is Q."""
        dimension = self.space.mesh.dimension
        kappa = self._kappa(x)
        scale = 4 * np.pi ** (dimension - 1) * kappa ** (2 * smoothness(dimension)) * np.exp(x[1])
        return np.array([kappa**4, 2 * kappa**2, 1]) / (2 * scale)

    def penalty(self, layout: Layout) -> Penalty:
        """C, G and G C^-1 G, on the pattern of a layout that was planned with `links`."""
        pattern, size = layout.pattern, self.space.size
        terms = np.zeros((3, pattern.nnz))
        terms[0, pattern.diagonal] = self.mass
        terms[1] = pattern.assemble(layout.positions, self.space.local_penalty("gradient"))
        rows = sparse.csr_array((self._stiffness, self._pattern.indices, self._pattern.indptr))
        pattern.add_outer(terms[2], rows, 1 / self.mass)
        return Penalty(pattern, terms, (np.empty((size, 0)),) * 3, np.tile([0, np.inf], (3, 1)))

    def at(self, x: Array) -> "Precision":
        values = self._stiffness.copy()
        shift = self._kappa(x) ** 2 * self.mass
        values[self._pattern.diagonal] += shift
        root = self._pattern.cholesky(values)
        return Precision(self, root, shift, 2 * float(self.weights(x)[2]))

    def _kappa(self, x: Array) -> float:
        return float(np.sqrt(8 * smoothness(self.space.mesh.dimension)) * np.exp(-x[0]))


@dataclass(frozen=True, eq=False)
class Precision:
    """Q at one x, through the factor `root` of K, which is sparser and better conditioned.

    `shift` (n,) is the diagonal of kappa^2 C, and `scale` is t^2.
    """

    spde: Spde
    root: Cholesky
    shift: Array
    scale: float

    @property
    def logdet(self) -> float:
        return 2 * self.root.logdet + float(np.log(self.scale / self.spde.mass).sum())

    @property
    def logdet_slope(self) -> Array:
        """(2,): the derivatives of log |Q| in x."""
        trace = self.shift @ self.root.selected_inverse()[self.spde._pattern.diagonal]
        return len(self.shift) * self.spde.exponents[2] - np.array([4 * trace, 0])

    def solve(self, vectors: Array) -> Array:
        """Q^-1 times (n, m) `vectors`."""
        return self.root.solve(self.spde.mass[:, None] * self.root.solve(vectors)) / self.scale
