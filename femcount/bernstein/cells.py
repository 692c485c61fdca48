"""The one form that both models take at an order K.

With the basis functions phi_k, their integrals B_k over the domain, and M_k events assigned to
cell k, the coefficient of phi_k is `scale_k * G_k`, where G_k ~ Ga(alpha * mass_k + M_k, 1):

    model       mass_k                    scale_k             decay
    intensity   1 / K^d                   1 / (C + B_k)       sum mass_k log(1 + B_k / C)
    density     domain's share in cell k  1 / (B_k (C + 1))   log(1 + 1 / C)

The joint density of G and the events s_i, given alpha and K, is then

    exp(-alpha * decay) prod_k Ga(G_k | alpha * mass_k, 1) prod_i sum_k scale_k G_k phi_k(s_i).
"""

from dataclasses import dataclass

import numpy as np

from femcount.bernstein.basis import constants
from femcount.bernstein.grid import BasisGrid
from femcount.geometry.arrays import Floats, Ints

TABULATED_SIZES = 6
"""Clusters of up to this many events use `Cells.powers`; larger ones would overflow it."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The constants of one order. Arrays have the coefficients' shape, (K, K or 1).

    Attributes:
        grid: The base measure of the Dirichlet process, by cell.
        integrals: B_k.
        active: The flat positions of the cells that have mass.
        logs: (2, K, K or 1) the logs of the mass and the scale.
        powers: (TABULATED_SIZES, K, K or 1) mass * scale^m for m = 1, 2, ...
        constants: The normalising constants of the beta densities along each axis.
    """

    grid: BasisGrid
    mass: Floats
    scale: Floats
    decay: float
    integrals: Floats
    active: Ints
    logs: Floats
    powers: Floats
    constants: tuple[Floats, Floats]

    @classmethod
    def for_intensity(cls, grid: BasisGrid, integrals: Floats, rate: float) -> "Cells":
        decay = np.log1p(integrals / rate).mean()
        return cls._of(grid, 1 / (rate + integrals), decay, integrals)

    @classmethod
    def for_density(cls, grid: BasisGrid, integrals: Floats, rate: float) -> "Cells":
        scale = (grid.mass > 0) / (np.where(grid.mass > 0, integrals, 1) * (rate + 1))
        return cls._of(grid, scale, np.log1p(1 / rate), integrals)

    @classmethod
    def _of(cls, grid: BasisGrid, scale: Floats, decay: float, integrals: Floats) -> "Cells":
        mass, sizes = grid.mass, np.arange(1, TABULATED_SIZES + 1)[:, None, None]
        # A finite stand-in for log 0, because the compiled loops assume finite numbers.
        logs = np.full((2, *mass.shape), -1e100)
        np.log([mass, scale], out=logs, where=mass > 0)
        rows, columns = mass.shape
        return cls(
            grid=grid,
            mass=mass,
            scale=scale,
            decay=float(decay),
            integrals=integrals,
            active=np.flatnonzero(mass),
            logs=logs,
            powers=mass * np.exp(np.maximum(sizes * logs[1], -200.0)),
            constants=(constants(rows), constants(columns)),
        )

    @property
    def order(self) -> int:
        return len(self.mass)

    def shapes(self, precision: float) -> Floats:
        """The prior's gamma shapes for the active cells."""
        return precision * self.mass.ravel()[self.active]

    def coefficients(self, log_gammas: Floats) -> Floats:
        """The coefficients of the basis, from log G of the active cells."""
        values = np.zeros(self.mass.size)
        values[self.active] = np.exp(np.maximum(log_gammas, -200.0))
        return values.reshape(self.mass.shape) * self.scale


def log_gamma(shape: Floats, rng: np.random.Generator) -> Floats:
    """Logs of Ga(shape, 1) draws, as Ga(shape + 1) U^(1 / shape); the draws would underflow."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape
