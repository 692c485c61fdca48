"""The penalty sum_k delta_k alpha' P_k alpha, and the determinant of S = 2 sum_k delta_k P_k."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from femcount.linalg.pattern import Cholesky, Pattern
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Penalty:
    """K penalty matrices on one pattern.

    terms (K, nnz): the values of each P_k.
    nulls: for each, an (n, m_k) basis of its null space. The last lies within all the others,
        so it is the null space of their sum.
    bounds (K, 2): the range of weights that the mesh and the arithmetic can resolve.
    """

    pattern: Pattern
    terms: Array
    nulls: tuple[Array, ...]
    bounds: Array
    _latest: dict[bytes, tuple[Cholesky, Array]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def rank(self) -> int:
        return self.pattern.size - int(self.nulls[-1].shape[1])

    @cached_property
    def pins(self) -> Array:
        """Unknowns that fix the null space of the sum."""
        null = self.nulls[-1]
        if not null.size:
            return np.empty(0, np.int64)
        return linalg.qr(self._orthonormal[-1].T, mode="r", pivoting=True)[1][: null.shape[1]]

    @cached_property
    def _orthonormal(self) -> list[Array]:
        return [np.linalg.qr(null)[0] for null in self.nulls]

    @cached_property
    def _matrices(self) -> list[Any]:
        return [self.pattern.matrix(values) for values in self.terms]

    def values(self, delta: Array) -> Array:
        """S on the pattern."""
        return 2 * delta @ self.terms

    def apply(self, delta: Array, alpha: Array) -> tuple[Array, Array]:
        """S_k alpha (K, n) and alpha' S_k alpha (K,), where S_k = 2 delta_k P_k."""
        forces, energies = np.empty((len(self), len(alpha))), np.empty(len(self))
        for k, (matrix, null) in enumerate(zip(self._matrices, self._orthonormal, strict=True)):
            # Under a heavy weight the rounding error of P_k times the level would swamp the rest.
            rough = alpha - null @ (alpha @ null)
            force = 2 * delta[k] * (matrix @ rough)
            forces[k] = force - null @ (force @ null)
            energies[k] = rough @ force
        return forces, energies

    def logdet(self, delta: Array) -> float:
        """The log of the product of the nonzero eigenvalues of S."""
        factor, strength = self._pinned(delta)
        overlap = np.linalg.slogdet(self._orthonormal[-1][self.pins])[1]
        return factor.logdet - float(np.log(strength).sum() + 2 * overlap)

    def traces(self, delta: Array) -> Array:
        """(K,): tr(S^+ S_k)."""
        if len(self) == 1:
            return np.array([float(self.rank)])
        # The traces sum to the rank, and the first term's has the most rounding error.
        later = 2 * delta[1:] * (self.terms[1:] @ self._pinned(delta)[0].selected_inverse())
        return np.r_[self.rank - later.sum(), later]

    def coupling(self, delta: Array, forces: Array, energies: Array) -> Array:
        """(K, K): alpha' S_k S^+ S_l alpha, from the results of `apply`."""
        if len(self) == 1:
            return np.diag(energies)
        whitened = self._pinned(delta)[0].forward(forces.T)
        return whitened.T @ whitened

    def _pinned(self, delta: Array) -> tuple[Cholesky, Array]:
        """S made definite by pins. Its inverse is a generalised inverse of S; a ridge's is not."""
        key = delta.tobytes()
        if key not in self._latest:
            values = self.values(delta)
            strength = values[self.pattern.diagonal[self.pins]]
            values[self.pattern.diagonal[self.pins]] += strength
            self._latest.clear()
            self._latest[key] = self.pattern.cholesky(values), strength
        return self._latest[key]
