"""Product rules in space and time, as the `Integrals` of a likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from femcount.lazy import cached_property
from femcount.likelihood.integrals import Integrals, Moments
from femcount.likelihood.product import Product
from femcount.linalg.pattern import Pattern, scaled_rows, with_data
from femcount.linalg.types import Array

_KEPT = 10_000_000  # masses, of which a search holds several sets at a time
_SAMPLE = 2000  # points of a field's table, which show its spread well enough


@dataclass(frozen=True, eq=False)
class ProductIntegrals(Integrals):
    """Each integral is one piece, and there are no cells: the `products` know the unknowns.

    `weights` are those of the points in space, and `fields` is a sample. In its `Moments`, `basis`
    has the points' masses, unless those are too many to keep, and `detail` the coefficients.
    """

    products: tuple[Product, ...]

    is_dear: ClassVar[bool] = True

    @classmethod
    def of(cls, products: Sequence[Product]) -> "ProductIntegrals":
        """One for each data set."""
        count, none = sum(len(product.cell) for product in products), np.empty((0, 0), np.int64)
        own = np.arange(count), np.arange(count + 1), sparse.eye_array(count, format="csr")
        weights = np.concatenate([product.weights[0] for product in products])
        fields = products[0].fields
        fields = fields.reshape(len(fields), fields.shape[1] * fields.shape[2]).T
        sample = fields[np.random.default_rng(0).integers(len(fields), size=_SAMPLE)]
        return cls(products[0].size, none, *own, weights, none, sample, tuple(products))

    @cached_property
    def used(self) -> int:
        return int(self.support.indices.max()) + 1

    @cached_property
    def support(self) -> sparse.csr_array:
        support = sparse.vstack([product.support for product in self.products], "csr")
        entries = np.ones(support.nnz, np.float32), support.indices, support.indptr
        return sparse.csr_array(entries, shape=support.shape)

    @property
    def ties(self) -> sparse.csr_array:
        rows, columns = self._entries
        entries = np.ones(len(rows), np.float32), (rows, columns)
        return sparse.csr_array(entries, shape=(self.size, self.size))

    def positions(self, pattern: Pattern) -> Array:
        """(2, .): those of the entries and of their mirror images.

        A region and a period that no integral joins have no mass, and may have no entries either.
        """
        rows, columns = self._entries
        return np.maximum([pattern.find(rows, columns), pattern.find(columns, rows)], 0)

    def log_intensity(self, coefficients: Array) -> Array:
        return np.concatenate([each.log_intensity(coefficients).ravel() for each in self.products])

    def moments(self, coefficients: Array) -> Moments:
        shift, found = None, []
        for product in self.products:  # the data sets share a surface, so one shift serves all
            mass, shift = product.mass(coefficients, shift)
            by_field = [product.totals(mass * field) for field in product.fields]
            fields = np.reshape(by_field, (len(by_field), len(product.cell))).T
            found.append((product.totals(mass), fields))
        total, fields = map(np.concatenate, zip(*found, strict=True))
        kept = mass if len(self.products) == 1 and mass.size <= _KEPT else np.empty((0, 0))
        return Moments(shift or 0.0, total, kept, fields, coefficients)

    def masses(self, moments: Moments, scale: Array) -> Iterator[tuple[Product, Array]]:
        """Each product, with (Q, L) its points' shares of `scale @ moments.total`."""
        ends = np.cumsum([len(product.cell) for product in self.products])
        for product, own in zip(self.products, np.split(scale, ends[:-1]), strict=True):
            yield product, product.scaled(_mass(product, moments), own)

    def second(self, moments: Moments, scale: Array) -> tuple[Array, Array, Array]:
        """In place of blocks, the values at `positions`."""
        values, count = [], self.field_count
        cross, square = np.zeros((self.size, count)), np.zeros((count, count))
        for product, mass in self.masses(moments, scale):
            values.append(product.curvature(mass))
            for k, field in enumerate(product.fields):
                weighted = mass * field
                cross[:, k] += product.gradient(weighted)
                square[k] += [(weighted * other).sum() for other in product.fields]
        return np.concatenate(2 * values), cross, square

    def gradient(self, moments: Moments, scale: Array) -> Array:
        parts = [product.gradient(mass) for product, mass in self.masses(moments, scale)]
        return np.concatenate([np.sum(parts, axis=0), scale @ moments.fields])

    def slopes(self, moments: Moments, totals: Array) -> tuple[sparse.csr_array, Array]:
        data = np.concatenate([p.slopes(_mass(p, moments)) for p in self.products])
        derivatives = with_data(self.support, data)
        return scaled_rows(derivatives, 1 / totals), moments.fields / totals[:, None]

    @property
    def _entries(self) -> tuple[Array, Array]:
        rows, columns = zip(*(product.entries for product in self.products), strict=True)
        return np.concatenate(rows), np.concatenate(columns)


def _mass(product: Product, moments: Moments) -> Array:
    return moments.basis if moments.basis.size else product.mass(moments.detail, moments.shift)[0]
