"""The posterior of the intensity, as draws of its coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femcount.bernstein.basis import elevated, factors, layout, lowered, products
from femcount.bernstein.sampling import Chains
from femcount.bernstein.window import UnitWindow
from femcount.geometry.arrays import Floats, Ints
from femcount.geometry.clipping import Regions
from femcount.prediction.intensity import Intensity, sample_estimates

_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class BernsteinPosterior(Intensity):
    """S draws of the intensity at points of the plane, or if `normalised` of the density."""

    window: UnitWindow
    sample: Chains
    normalised: bool = False

    def at(self, points: Floats) -> Floats:
        values = np.empty(len(points))
        for part in _slices(len(points), 4096):
            along_x, along_y = factors(self.window.to_unit(points[part]), len(self._mean))
            values[part] = np.einsum("kn,kn->n", along_x, self._mean @ along_y)
        return values / self.window.volume

    def estimates(self, points: Floats, level: float) -> Floats:
        result = np.empty((4, len(points)))
        for part, values in self._values(points):
            result[:, part] = sample_estimates(values, level)
        return result

    def exceedance(self, points: Floats, threshold: Floats) -> Floats:
        result = np.empty(len(points))
        for part, values in self._values(points):
            result[part] = (values > threshold[part]).mean(axis=0)
        return result

    def draws(self, points: Floats, count: int, generator: np.random.Generator) -> Floats:
        chosen, result = self.choose(count, generator), np.empty((count, len(points)))
        for part, values in self._values(points):
            result[:, part] = values[chosen]
        return result

    def values(self, points: Floats) -> Floats:
        """(S, N) every draw's value at each point, chain by chain."""
        parts = [values for _, values in self._values(points)]
        return np.hstack([np.empty((len(self._orders), 0)), *parts])

    def batches(
        self, points: Floats, count: int, generator: np.random.Generator
    ) -> Iterator[Floats]:
        """All in one, because separate batches would repeat some draws and miss others."""
        yield self.draws(points, count, generator)

    def integrals(self, regions: Regions, level: float) -> Floats:
        return sample_estimates(self.integral_draws(regions), level)

    def totals(self, regions: Regions) -> Floats:
        result = np.empty(len(regions))
        for part, integrals in self._basis_integrals(regions):
            result[part] = np.tensordot(integrals, self._mean)
        return result

    def integral_draws(self, regions: Regions) -> Floats:
        """(S, J) every draw's integral over each region."""
        result = np.empty((len(self._orders), len(regions)))
        for part, integrals in self._basis_integrals(regions):
            for order, coefficients in self.sample.coefficients.items():
                own = lowered(integrals, layout(order, self.window.dimension))
                result[self._orders == order, part] = np.tensordot(coefficients, own, ([1, 2],) * 2)
        return result * self._scales[:, None]

    def choose(self, count: int, generator: np.random.Generator) -> Ints:
        """Draws in a random sequence, of which none comes twice before all have come once."""
        return np.resize(generator.permutation(len(self._orders)), count)

    @cached_property
    def _orders(self) -> Floats:
        return self.sample.trace("order").ravel()

    @cached_property
    def _scales(self) -> Floats:
        totals = self.sample.trace("total").ravel()
        return 1 / totals if self.normalised else np.ones(len(totals))

    @cached_property
    def _mean(self) -> Floats:
        """The coefficients of the posterior mean, which is a polynomial of the highest order."""
        mean = np.zeros(layout(max(self.sample.coefficients), self.window.dimension))
        for order, coefficients in self.sample.coefficients.items():
            total = np.tensordot(self._scales[self._orders == order], coefficients, 1)
            mean += elevated(total, (len(mean), mean.shape[1]))
        return mean / len(self._orders)

    def _values(self, points: Floats) -> Iterator[tuple[slice, Floats]]:
        """Slices of the points, and (S, ·) every draw's value at them."""
        for part in _slices(
            len(points), _VALUES_AT_ONCE // max(len(self._orders), self._mean.size // 2)
        ):
            unit = self.window.to_unit(points[part])
            values = np.empty((len(self._orders), len(unit)))
            for order, coefficients in self.sample.coefficients.items():
                values[self._orders == order] = _evaluate(coefficients.astype(float), unit)
            values *= self._scales[:, None] / self.window.volume
            yield part, values

    def _basis_integrals(self, regions: Regions) -> Iterator[tuple[slice, Floats]]:
        for part in _slices(len(regions), self.window.regions_at_once):
            yield part, self.window.integrals(regions[part], len(self._mean))


def _evaluate(coefficients: Floats, points: Floats) -> Floats:
    """(S, N) the functions with coefficients (S, K, K or 1) at unit points (N, d)."""
    count, order = coefficients.shape[:2]
    if points.shape[1] == 2:
        (x, column), (y, row) = (np.unique(values, return_inverse=True) for values in points.T)
        # On a grid the product form saves a factor of K.
        if len(x) * len(y) <= 4 * len(points):
            along_x, along_y = (factors(values[:, None], order)[0] for values in (x, y))
            by_row = (coefficients.reshape(-1, order) @ along_y).reshape(count, order, len(y))
            grid = by_row.transpose(0, 2, 1).reshape(-1, order) @ along_x
            return grid.reshape(count, -1).take(row * len(x) + column, axis=1)
    return coefficients.reshape(count, -1) @ products(points, order)


def _slices(length: int, size: int) -> list[slice]:
    return [slice(start, start + max(size, 1)) for start in range(0, length, max(size, 1))]
