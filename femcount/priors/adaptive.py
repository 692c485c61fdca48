"""A roughness penalty whose weight varies smoothly over the domain.

Q = 2 sum_e exp(phi(s_e)) sum_k delta_k P_ke, where P_ke is part k of the penalty on cell e, and s_e
the cell's centre. phi is linear on a coarse mesh, whose vertices are called knots. Its values there
are the local weights, and rho is log delta followed by them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from femcount.elements.space import Space
from femcount.lazy import cached_property
from femcount.linalg.types import Array
from femcount.priors.penalty import Penalty, PenaltyPrecision
from femcount.priors.prior import Cost, Hyperprior, Precision, Prior
from femcount.priors.roughness import Roughness

_FURTHEST = 15.0  # of phi from 0: curvature then smooths over 40 times less or more than usual
_MEAN_SD = 0.1  # of phi's mean, in units of phi's own s.d.; delta is there to carry the mean


@dataclass(frozen=True, eq=False)
class Adaptive(Prior):
    """`uniform` is the same penalty with phi = 0. Bridges between islands count as cells.

    dofs (E, k), blocks (m, E, k, k): each cell's unknowns, and its P_ke.
    hats (E, knots): what turns the local weights into phi(s_e).
    """

    uniform: Penalty
    knots: Space
    dofs: Array
    blocks: Array
    hats: sparse.coo_array

    @classmethod
    def on(cls, uniform: Penalty, roughness: Roughness, knots: Space) -> "Adaptive":
        dofs, blocks, centres = roughness.by_cell()
        bounds = np.vstack([uniform.bounds, np.tile([-_FURTHEST, _FURTHEST], (knots.size, 1))])
        shared = uniform.pattern, uniform.components, uniform.nulls, bounds
        return cls(*shared, uniform, knots, dofs, blocks, knots.basis(centres).tocoo())

    @cached_property
    def exponents(self) -> Array:
        return np.eye(len(self.components), len(self.bounds))

    @property
    def log_scales(self) -> Array:
        return self.uniform.log_scales

    @cached_property
    def hyperprior(self) -> Hyperprior:
        """phi's gradient is penalised, on a scale that gives phi a mean variance of 1."""
        stiffness, shares = self.knots.penalty("gradient").toarray(), self.knots.mass().sum(axis=0)
        stiffness /= stiffness.diagonal().mean()
        shares /= shares.sum()
        mean = np.outer(shares, shares)
        variance = shares @ np.linalg.inv(stiffness + mean).diagonal() - 1
        none = np.zeros((len(self.components),) * 2)
        smoothness = linalg.block_diag(none, variance * stiffness + mean / _MEAN_SD**2)
        return Hyperprior(np.zeros(len(self.bounds)), np.zeros(len(self.bounds)), smoothness)

    @cached_property
    def positions(self) -> Array:
        return self.pattern.positions(self.dofs)

    @cached_property
    def slope_entries(self) -> Array:
        """For each entry of `hats` and unknown of its cell, the place in a flat (K, n) array."""
        weight = len(self.components) + self.hats.col.astype(np.int64)
        return (weight[:, None] * self.pattern.size + self.dofs[self.hats.row]).ravel()

    @cached_property
    def cell_rank(self) -> int | None:
        """Each cell's rank, if these add up to the whole one, as curvature's do on a line."""
        rank = self.dofs.shape[1] - self.null.shape[1]
        return rank if len(self.blocks) == 1 and rank * len(self.dofs) == self.rank else None

    @cached_property
    def uniform_logdet(self) -> float:
        return self.uniform.at(np.zeros(len(self.components))).logdet

    def at(self, rho: Array) -> Precision:
        return (_ChainPrecision if self.cell_rank else _AdaptivePrecision)(self, rho)

    def by_weight(self, amounts: Array) -> Array:
        """(K,): the (m, E) `amounts` of each part on each cell, summed as each weight acts."""
        shared = self.hats.data * amounts.sum(axis=0)[self.hats.row]
        return np.r_[amounts.sum(axis=1), np.bincount(self.hats.col, shared, self.knots.size)]


@dataclass(frozen=True, eq=False)
class _AdaptivePrecision(PenaltyPrecision):
    prior: Adaptive

    @cached_property
    def cell_weights(self) -> Array:
        """(m, E)."""
        phi = np.atleast_1d(self.prior.hats @ self.rho[len(self.weights) :])
        return np.outer(self.weights, np.exp(phi))

    @property
    def values(self) -> Array:
        return self._values.copy()

    @cached_property
    def _values(self) -> Array:
        blocks = np.einsum("me,meij->eij", self.cell_weights, self.prior.blocks)
        return self.prior.pattern.assemble(self.prior.positions, blocks)

    @cached_property
    def logdet_slopes(self) -> Array:
        traces = self._cell_traces(self.pinned[0].selected_inverse())
        # The traces sum to the rank, and those of the first part have the most rounding error.
        traces[0] += (self.prior.rank - traces.sum()) / traces.shape[1]
        return self.prior.by_weight(traces)

    def cost(self, unknowns: Array) -> Cost:
        prior, size = self.prior, len(unknowns)
        forces, energies = np.empty(prior.blocks.shape[:3]), np.empty(prior.blocks.shape[:2])
        gradients = np.empty((len(forces), size))
        for k, null in enumerate(prior.orthonormal_nulls):
            rough = (unknowns - null @ (unknowns @ null))[prior.dofs]
            forces[k] = np.einsum("eij,ej->ei", prior.blocks[k], rough)
            forces[k] *= self.cell_weights[k, :, None]
            energies[k] = np.einsum("ei,ei->e", forces[k], rough)
            gradient = np.bincount(prior.dofs.ravel(), forces[k].ravel(), size)
            gradients[k] = gradient - null @ (gradient @ null)
        shared = prior.hats.data[:, None] * forces.sum(axis=0)[prior.hats.row]
        slopes = np.bincount(prior.slope_entries, shared.ravel(), len(self.rho) * size)
        slopes, by_weight = slopes.reshape(-1, size), prior.by_weight(energies)
        slopes[: len(forces)] = gradients
        total = gradients.sum(axis=0), float(energies.sum())
        return Cost(*total, slopes, by_weight, by_weight, energies)

    def traces(self, matrix: Array) -> tuple[float, Array]:
        traces = self._cell_traces(matrix)
        return float(traces.sum()), self.prior.by_weight(traces)

    def _cell_traces(self, matrix: Array) -> Array:
        prior = self.prior
        return self.cell_weights * np.einsum("meij,eij->me", prior.blocks, matrix[prior.positions])


@dataclass(frozen=True, eq=False)
class _ChainPrecision(_AdaptivePrecision):
    """On a line the cells bend independently, so the determinant is a product over them.

    That is as well, since a factor of Q has no digits left where the weights differ widely.
    """

    @property
    def logdet(self) -> float:
        return self.prior.uniform_logdet + float(self.logdet_slopes @ self.rho)

    @cached_property
    def logdet_slopes(self) -> Array:
        return self.prior.by_weight(np.full(self.cell_weights.shape, self.prior.cell_rank, float))

    def coupling(self, cost: Cost) -> Array:
        hats, energies = self.prior.hats.toarray(), np.asarray(cost.detail)
        exponents = np.column_stack([np.ones(len(hats)), hats])
        return exponents.T @ (exponents * energies.T)
