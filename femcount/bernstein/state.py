"""Where a chain is between sweeps, and the partition on which a sweep works."""

from dataclasses import dataclass

import numpy as np

from femcount.bernstein import kernels
from femcount.bernstein.cells import Cells
from femcount.bernstein.target import Target
from femcount.geometry.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ChainState:
    """A draw of the intensity, with the events' cells, `labels` (n,), drawn from it.

    `log_gammas` is log G of the active cells, and `log_product` is sum_i log intensity(s_i).
    """

    cells: Cells
    precision: float
    log_gammas: Floats
    coefficients: Floats
    labels: Ints
    log_product: float

    @classmethod
    def of(
        cls,
        target: Target,
        cells: Cells,
        precision: float,
        log_gammas: Floats,
        rng: np.random.Generator,
    ) -> "ChainState":
        coefficients, uniforms = cells.coefficients(log_gammas), rng.random(target.pairs.shape)
        labels, log_product = kernels.assign(target.pairs, coefficients, cells.constants, uniforms)
        return cls(cells, precision, log_gammas, coefficients, labels, log_product)


@dataclass(frozen=True, eq=False)
class Partition:
    """The events in J clusters, each of which shares an atom of the Dirichlet process.

    Attributes:
        clusters: (J, 5) the sums of `Target.statistics`; the first column is the size.
        member: (n,) each event's cluster.
        at: (J,) each cluster's flat cell.
        logs: (J,) each cluster's log-likelihood, summed over the cells in which it could lie.
    """

    cells: Cells
    precision: float
    clusters: Floats
    member: Ints
    at: Ints
    logs: Floats

    def counts(self) -> Ints:
        """(K^d,) the events in each cell."""
        return np.bincount(self.at, self.clusters[:, 0], self.cells.mass.size).astype(np.int64)


def place(clusters: Floats, cells: Cells, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """`Partition.at` and `Partition.logs` for these clusters."""
    uniforms = rng.random((2, len(clusters)))
    return kernels.place(clusters, cells.logs, cells.powers, cells.constants, uniforms)


def propose_order(
    target: Target, partition: Partition, width: float, rng: np.random.Generator
) -> tuple[Cells, float]:
    """Another order within the share `width` of this one, or the same if that is not allowed.

    Also returns the terms of the log Metropolis ratio that come from the prior and the proposal.
    """
    cells, (low, high) = partition.cells, target.prior.order

    def reach(order: int) -> int:
        return max(1, min(round(width * order), high - low))

    longest = reach(cells.order)
    step = int(rng.random() * 2 * longest) - longest
    order = cells.order + step + (step >= 0)
    if not target.prior.allows(order) or abs(order - cells.order) > reach(order):
        return cells, 0.0
    other, precision = target.cells(order), partition.precision
    change = target.log_prior(other, precision) - target.log_prior(cells, precision)
    return other, change + np.log(longest / reach(order))


def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    return bool(-rng.standard_exponential() < log_ratio)
