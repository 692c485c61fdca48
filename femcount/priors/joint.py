"""The priors of all terms as one, with the constraints that keep the terms apart.

A curve and the surface both contain the constant, so the curve is centred: c'u = 0. That is
imposed as one more prior, N(0, 1 / w) on c'u. Since the likelihood can't see the constant move from
one term to another, the mode meets the constraint exactly for any w, and a large w adds nothing
that matters to the variances.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from femcount.lazy import cached_property
from femcount.linalg.structured import Structured
from femcount.linalg.types import Array
from femcount.priors.prior import Cost, Hyperprior, Precision, Prior


class Block(NamedTuple):
    """A prior on a run of `unknowns`, whose pattern lies at `entries` of the whole one."""

    prior: Prior
    unknowns: slice
    entries: Array | slice


@dataclass(frozen=True, eq=False)
class JointPrior:
    """`blocks` cover all n unknowns, in order. `constraints` (n, r) holds each sqrt(w) c."""

    blocks: Sequence[Block]
    constraints: Array

    @cached_property
    def size(self) -> int:
        return len(self.constraints)

    @cached_property
    def bounds(self) -> Array:
        return np.vstack([block.prior.bounds for block in self.blocks])

    @cached_property
    def hyperprior(self) -> Hyperprior:
        return Hyperprior.joined([block.prior.hyperprior for block in self.blocks])

    @cached_property
    def spans(self) -> list[slice]:
        """Each block's part of rho."""
        ends = np.cumsum([0, *(len(block.prior.bounds) for block in self.blocks)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @property
    def rank(self) -> int:
        return sum(block.prior.rank for block in self.blocks) + int(self.constraints.shape[1])

    @cached_property
    def pins(self) -> Array:
        return np.concatenate([block.prior.pins + block.unknowns.start for block in self.blocks])

    def at(self, rho: Array) -> "JointPrecision":
        pairs = zip(self.blocks, self.spans, strict=True)
        return JointPrecision(self, rho, [block.prior.at(rho[span]) for block, span in pairs])


@dataclass(frozen=True, eq=False)
class JointPrecision:
    """As a `Precision`, with one of those for each block in `parts`."""

    prior: JointPrior
    rho: Array
    parts: Sequence[Precision]

    @property
    def logdet(self) -> float:
        # A constraint gives one direction of its block's null space a precision.
        constraints, total = self.prior.constraints, sum(part.logdet for part in self.parts)
        for prior, unknowns, _ in self.prior.blocks if constraints.size else ():
            own = constraints[unknowns][:, constraints[unknowns].any(axis=0)]
            overlap = prior.orthonormal_nulls[-1].T @ own
            total += np.linalg.slogdet(overlap.T @ overlap)[1]
        return float(total)

    @property
    def logdet_slopes(self) -> Array:
        return np.concatenate([part.logdet_slopes for part in self.parts])

    def costs(self, unknowns: Array) -> list[Cost]:
        """Each block's. Those of the constraints are in `total`."""
        pairs = zip(self.prior.blocks, self.parts, strict=True)
        return [part.cost(unknowns[block.unknowns]) for block, part in pairs]

    def total(self, unknowns: Array, costs: Sequence[Cost]) -> Cost:
        """The whole cost of the (n,) `unknowns`, from its parts."""
        if len(costs) == 1 and not self.prior.constraints.size:
            return costs[0]
        gradients, energies, slopes, energy_slopes, sizes, _ = zip(*costs, strict=True)
        breach = unknowns @ self.prior.constraints
        return Cost(
            np.concatenate(gradients) + self.prior.constraints @ breach,
            float(sum(energies) + breach @ breach),
            linalg.block_diag(*slopes),
            np.concatenate(energy_slopes),
            np.concatenate(sizes),
        )

    def coupling(self, costs: Sequence[Cost]) -> Array:
        coupling = np.zeros((len(self.rho), len(self.rho)))
        for part, cost, span in zip(self.parts, costs, self.prior.spans, strict=True):
            coupling[span, span] = part.coupling(cost)
        return coupling

    def traces(self, matrix: Array) -> tuple[Array, Array]:
        """tr(M Q) for each block, and (K,) tr(M Q_k), for M's values on the whole pattern."""
        pairs = zip(self.prior.blocks, self.parts, strict=True)
        totals, slopes = zip(*(part.traces(matrix[b.entries]) for b, part in pairs), strict=True)
        return np.array(totals), np.concatenate(slopes)

    def added_to(self, information: Structured, ridge: Array) -> Structured:
        """H: the `information` plus Q, and plus a `ridge` on the border's unknowns."""
        values, constraints = information.values.copy(), self.prior.constraints
        for block, part in zip(self.prior.blocks, self.parts, strict=True):
            if isinstance(block.entries, slice):
                values[block.entries] += part.values
            else:
                np.add.at(values, block.entries, part.values)  # in one pass, not three
        corner = information.corner + np.diag(ridge) if len(ridge) else information.corner
        matrix = information.with_entries(values, corner)
        if not constraints.size:
            return matrix
        return matrix.plus_outer(constraints, np.ones(constraints.shape[1]))
