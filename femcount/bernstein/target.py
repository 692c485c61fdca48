"""The posterior that the chains sample: the events, the prior and each order's constants."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from femcount.bernstein.basis import as_pairs, layout, lowered
from femcount.bernstein.cells import Cells
from femcount.bernstein.grid import BasisGrid
from femcount.bernstein.prior import BernsteinPrior
from femcount.bernstein.proposal import Proposal
from femcount.bernstein.window import UnitWindow
from femcount.geometry.arrays import Floats


@dataclass(frozen=True, eq=False)
class Target:
    """Events (n, d) in unit coordinates, pooled over an `exposure`, under a model and a prior.

    Attributes:
        support: Where the process's base measure is uniform: the domain in the density model, and
            the whole box in the intensity model.
        integrals: (K, K or 1) the basis functions' integrals over the domain, at the highest order.

    An order's constants are computed when a chain first reaches it.
    """

    points: Floats
    model: str
    prior: BernsteinPrior
    exposure: float
    support: UnitWindow
    integrals: Floats
    _grids: dict[int, BasisGrid] = field(default_factory=dict)
    _cells: dict[int, Cells] = field(default_factory=dict, init=False)
    _proposals: dict[int, Proposal] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        events: Floats,
        window: UnitWindow,
        model: str,
        prior: BernsteinPrior,
        exposure: float = 1.0,
    ) -> "Target":
        """The target for events (n, d) of the plane."""
        support = window if model == "density" else window.filled
        integrals = window.integrals(window.whole, prior.order[1])[0]
        return cls(window.to_unit(events), model, prior, exposure, support, integrals)

    def thinned(self, points: Floats) -> "Target":
        """The target for a random subset of the events, which stands for a shorter exposure."""
        return replace(self, points=points, exposure=self.exposure * len(points) / len(self.points))

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @cached_property
    def pairs(self) -> Floats:
        """(2, n) the events as the compiled loops take them."""
        return as_pairs(self.points)

    @cached_property
    def statistics(self) -> Floats:
        """(n, 5) each event's 1, log x, log(1 - x), log y and log(1 - y)."""
        x, y = self.pairs
        return np.column_stack([np.ones(len(x)), np.log(x), np.log1p(-x), np.log(y), np.log1p(-y)])

    def cells(self, order: int) -> Cells:
        """The constants for the pooled process, whose weights have the rate C / exposure."""
        if order not in self._cells:
            if order not in self._grids:
                self._grids[order] = self.support.grid(order)
            integrals = lowered(self.integrals, layout(order, self.dimension))
            build = Cells.for_density if self.model == "density" else Cells.for_intensity
            self._cells[order] = build(
                self._grids[order], integrals, self.prior.rate / self.exposure
            )
        return self._cells[order]

    def proposal(self, order: int) -> Proposal:
        if order not in self._proposals:
            cells = self.cells(order)
            self._proposals[order] = Proposal.fitted(self.points, cells, self.typical(cells))
        return self._proposals[order]

    def log_prior(self, cells: Cells, precision: float) -> float:
        """The terms of the log posterior that depend on the order but not on the events."""
        return self.prior.log_order(cells.order) - precision * cells.decay

    def typical(self, cells: Cells) -> float:
        """A value of alpha near its posterior, if there are alpha log(1 + n / alpha) clusters."""
        shape, rate = self.prior.precision
        alpha = shape / rate
        for _ in range(20):
            alpha = (shape + alpha * np.log1p(len(self.points) / alpha)) / (rate + cells.decay)
        return float(alpha)
