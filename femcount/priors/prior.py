"""What the engine asks of a prior.

Every precision is a sum of fixed matrices, Q(rho) = sum_j w_j P_j, whose weights are log-linear in
rho: log w = `log_scales` + `exponents` rho. Below, Q_k is the derivative of Q in rho_k, and Q^+ is
the inverse of Q outside its null space. An adaptive prior has a weight for every cell, and so
brings its own sums.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array

VAGUE_SD = 2.0  # of a log weight that has no hyperprior, where the data don't determine it


class Hyperprior(NamedTuple):
    """A normal prior on K log weights. Each has a `precision` (K,) of its own, of which 0 is flat.

    Local weights, which each hold in one part of the domain, are tied to their neighbours by a
    `smoothness` (K, K) instead. That is their precision up to a strength, which the data choose.
    """

    mean: Array
    precision: Array
    smoothness: Array | None = None

    @classmethod
    def joined(cls, parts: Sequence["Hyperprior"]) -> "Hyperprior":
        mean, precision = np.hstack([(part.mean, part.precision) for part in parts])
        if all(part.smoothness is None for part in parts):
            return cls(mean, precision)
        blocks = (np.diag(0 * p.precision) if p.smoothness is None else p.smoothness for p in parts)
        return cls(mean, precision, linalg.block_diag(*blocks))

    @property
    def local(self) -> Array:
        """(K,): a mask of the local weights."""
        if self.smoothness is None:
            return np.zeros(len(self.mean), bool)
        return self.smoothness.diagonal() > 0


class Cost(NamedTuple):
    """What a prior charges for the unknowns u, with its derivatives.

    gradient (n,) is Q u, and energy u'Q u. Their derivatives in rho are `gradient_slopes` (K, n)
    and `energy_slopes` (K,). `energy_sizes` (K,) is the latter with no part cancelling another.
    `detail` is whatever else the prior's own `coupling` needs to know of u.
    """

    gradient: Array
    energy: float
    gradient_slopes: Array
    energy_slopes: Array
    energy_sizes: Array
    detail: Array | None = None


@dataclass(frozen=True, eq=False)
class Prior(ABC):
    """components (m, nnz): each P_j on `pattern`.

    nulls: for each, an (n, .) basis of its null space. The last lies within all the others.
    bounds (K, 2): the range of rho. A weight whose two bounds are equal is fixed.
    """

    pattern: Pattern
    components: Array
    nulls: tuple[Array, ...]
    bounds: Array

    @property
    @abstractmethod
    def exponents(self) -> Array:
        """(m, K)."""

    @property
    @abstractmethod
    def log_scales(self) -> Array:
        """(m,)."""

    @abstractmethod
    def at(self, rho: Array) -> "Precision":
        """Q for these log weights."""

    @property
    def hyperprior(self) -> Hyperprior:
        return Hyperprior(*np.zeros((2, len(self.bounds))))

    @property
    def null(self) -> Array:
        """(n, .): the directions that the prior leaves free."""
        return self.nulls[-1]

    @property
    def rank(self) -> int:
        return self.pattern.size - int(self.null.shape[1])

    @cached_property
    def orthonormal_nulls(self) -> list[Array]:
        return [np.linalg.qr(null)[0] if null.size else null for null in self.nulls]

    @cached_property
    def pins(self) -> Array:
        """Unknowns which, if they were known, would leave no direction free."""
        if not self.null.size:
            return np.empty(0, np.int64)
        order = linalg.qr(self.orthonormal_nulls[-1].T, mode="r", pivoting=True)[1]
        return order[: self.null.shape[1]]

    @cached_property
    def matrices(self) -> list[Any]:
        return [self.pattern.matrix(values) for values in self.components]


@dataclass(frozen=True, eq=False)
class Precision(ABC):
    """A prior's Q at one rho. Whatever takes a factorisation is computed when first asked for."""

    prior: Prior
    rho: Array

    @property
    @abstractmethod
    def logdet(self) -> float:
        """The log of the product of the nonzero eigenvalues."""

    @property
    @abstractmethod
    def logdet_slopes(self) -> Array:
        """(K,): tr(Q^+ Q_k)."""

    @abstractmethod
    def coupling(self, cost: Cost) -> Array:
        """(K, K): u' Q_k Q^+ Q_l u, for the unknowns u that have this `cost`."""

    @cached_property
    def weights(self) -> Array:
        """(m,): w."""
        return np.exp(self.prior.log_scales + self.prior.exponents @ self.rho)

    @property
    def values(self) -> Array:
        """Q on the prior's pattern."""
        return self.weights @ self.prior.components

    def cost(self, unknowns: Array) -> Cost:
        prior, weights = self.prior, self.weights
        gradients, energies = np.empty((len(weights), len(unknowns))), np.empty(len(weights))
        for j, null in enumerate(prior.orthonormal_nulls):
            # Under a heavy weight the rounding error of P_j times the level would swamp the rest.
            rough = unknowns - null @ (unknowns @ null)
            gradient = weights[j] * (prior.matrices[j] @ rough)
            gradients[j] = gradient - null @ (gradient @ null)
            energies[j] = rough @ gradient
        if len(weights) == 1 and prior.exponents.shape == (1, 1):  # spares small fits the sums
            slope = prior.exponents[0, 0]
            return Cost(gradients[0], energies[0], slope * gradients, slope * energies, energies)
        exponents = prior.exponents
        return Cost(
            gradients.sum(axis=0),
            float(energies.sum()),
            exponents.T @ gradients,
            energies @ exponents,
            energies @ np.abs(exponents),
        )

    def traces(self, matrix: Array) -> tuple[float, Array]:
        """tr(M Q), and (K,) tr(M Q_k), for a symmetric M with these values on the pattern."""
        traces = self.weights * (self.prior.components @ matrix)
        return float(traces.sum()), traces @ self.prior.exponents
