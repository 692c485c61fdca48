"""Weighted integrals of exp(eta), eta(s) = b(s)'u + z(s)'gamma, with their derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, TypeVar

import numpy as np
from scipy import sparse

from femcount.lazy import cached_property
from femcount.linalg.blas import PLAIN, TRANSPOSED, address, gemm, workspace
from femcount.linalg.compiled import compiled
from femcount.linalg.pattern import Pattern, incidence, with_data
from femcount.linalg.threads import in_runs
from femcount.linalg.types import Array

T = TypeVar("T")

_STRIDE = 64.0  # between shifts: so wide that runs of pieces seldom differ, and have to be redone


@dataclass(frozen=True, eq=False)
class Moments:
    """Integrals over each of P pieces, all divided by exp(`shift`) so that none overflows.

    `total` (P,) is that of exp(eta), `basis` (P, k) that of exp(eta) times the cell's basis
    functions, and `fields` (P, q) that of exp(eta) z. `detail` is whatever `Integrals.second`
    needs to go on: for a quadrature, each point's share.
    """

    shift: float
    total: Array
    basis: Array
    fields: Array
    detail: Array


@dataclass(frozen=True, eq=False)
class Integrals:
    """J integrals, each a sum of pieces, each piece a run of weighted points in one cell.

    size: the number n of unknowns u. dofs (E, k): those whose b is not 0 in each cell.
    cell (P,), starts (P + 1,): each piece's cell and its run of points.
    membership (J, P): the weight, positive and usually 1, of each piece in each integral.
    weights (Q,), basis (Q, k), fields (Q, q): at the points. Offsets are part of the weights.
    """

    size: int
    dofs: Array
    cell: Array
    starts: Array
    membership: sparse.csr_array
    weights: Array
    basis: Array
    fields: Array

    is_dear: ClassVar[bool] = False  # whether the information costs more than its factorisation

    def __len__(self) -> int:
        return int(self.membership.shape[0])

    @cached_property
    def field_count(self) -> int:
        return int(self.fields.shape[1])

    @cached_property
    def used(self) -> int:
        """How many of the first unknowns act in the integrals. The others belong to rows."""
        return int(self.dofs.max(initial=-1)) + 1

    @cached_property
    def piece_dofs(self) -> Array:
        return self.dofs[self.cell]

    @cached_property
    def owners(self) -> sparse.csc_array:
        """The transpose of `membership`."""
        return self.membership.T

    @cached_property
    def support(self) -> sparse.csr_array:
        """(J, n) with sorted rows: the unknowns that each integral depends on."""
        support = self.membership @ incidence(self.piece_dofs, self.size)
        support.sort_indices()
        return support

    @property
    def ties(self) -> sparse.csr_array | None:
        """(n, n): the entries of `second` that lie in no cell, or their mirror images."""
        return None

    def positions(self, pattern: Pattern) -> Array:
        """Where the blocks of `second` are stored."""
        return pattern.positions(self.dofs)

    @cached_property
    def _width(self) -> tuple[int, ...]:
        # numba knows a tuple's length when it compiles, and unrolls the loops over it.
        return (0,) * self.dofs.shape[1]

    def _by_pieces(self, work: Callable[[slice], T], passes: int = 1) -> list[T]:
        return in_runs(work, len(self.cell), passes * self.basis.size / max(len(self.cell), 1))

    def log_intensity(self, coefficients: Array) -> Array:
        """(Q,): eta at the points, for (u, gamma) = `coefficients`."""
        eta = np.empty(len(self.weights))
        self._by_pieces(partial(self._fill, coefficients, eta))
        return eta

    def moments(self, coefficients: Array) -> Moments:
        """The pieces' integrals at (u, gamma) = `coefficients`."""
        found = self._blank(0.0, np.empty(len(self.weights)))

        def integrate(run: slice, shift: float | None = None) -> float:
            points = self._fill(coefficients, found.detail, run)
            mass = found.detail[points]
            if shift is None:
                shift = _STRIDE * np.rint(mass.max(initial=-np.inf) / _STRIDE)
            if shift:
                mass -= shift
            np.exp(mass, out=mass)
            mass *= self.weights[points]
            self._add(found, run)
            return shift

        shifts = self._by_pieces(integrate, 3)
        if (shift := max(shifts)) != min(shifts):
            self._by_pieces(partial(integrate, shift=shift), 3)
        return Moments(float(shift), found.total, found.basis, found.fields, found.detail)

    def summed(self, shift: float, mass: Array) -> Moments:
        """The moments, given each point's (Q,) share of the integral of exp(eta - shift)."""
        found = self._blank(shift, mass)
        self._by_pieces(partial(self._add, found))
        return found

    def _fill(self, coefficients: Array, eta: Array, run: slice) -> slice:
        """Write eta for a run of pieces, and say which points those are."""
        starts, points = (
            self.starts[run.start :],
            slice(self.starts[run.start], self.starts[run.stop]),
        )
        _evaluate(self.basis, starts, self.piece_dofs[run], coefficients, self._width, eta)
        if self.field_count:
            eta[points] += self.fields[points] @ coefficients[self.size :]
        return points

    def _blank(self, shift: float, mass: Array) -> Moments:
        count, k = self.piece_dofs.shape
        sums = np.empty(count), np.empty((count, k)), np.empty((count, self.field_count))
        return Moments(shift, *sums, mass)

    def _add(self, found: Moments, run: slice) -> None:
        sums = found.total[run], found.basis[run], found.fields[run]
        _first(self.basis, self.fields, self.starts[run.start :], found.detail, self._width, *sums)

    def second(self, moments: Moments, scale: Array) -> tuple[Array, Array, Array]:
        """The Hessian of `scale @ moments.total`: cell blocks (E, k, k), (n, q) and (q, q)."""
        mass = moments.detail * scale.repeat(self.starts[1:] - self.starts[:-1])
        blocks = np.zeros((*self.dofs.shape, self.dofs.shape[1]))
        cross = np.zeros((self.size, self.field_count))
        basis, scaled = np.ascontiguousarray(self.basis), np.empty((256, self.dofs.shape[1]))
        _second(basis, self.starts, self.cell, mass, blocks, scaled, *workspace())
        if self.field_count:
            _cross(self.basis, self.fields, self.starts, self.piece_dofs, mass, cross)
        return blocks, cross, self.fields.T @ (mass[:, None] * self.fields)

    def gradient(self, moments: Moments, scale: Array) -> Array:
        """(n + q,): the gradient of `scale @ moments.total`."""
        gradient = np.zeros(self.size + self.field_count)
        _spread(self.piece_dofs, moments.basis, scale, gradient)
        gradient[self.size :] = scale @ moments.fields
        return gradient

    def slopes(self, moments: Moments, totals: Array) -> tuple[sparse.csr_array, Array]:
        """The gradients of the logs of the integrals `totals`: in u (J, n), in gamma (J, q)."""
        support, members = self.support, self.membership
        data = np.empty(support.nnz)
        indices = (members.indptr, members.indices, support.indptr, support.indices)
        wide = [index.astype(np.int64, copy=False) for index in indices]
        known = members.data, self.piece_dofs, moments.basis

        def fill(run: slice) -> None:
            own = wide[0][run.start :], wide[1], wide[2][run.start :], wide[3]
            _slopes(*own, *known, totals[run], np.zeros(self.size), data)

        in_runs(fill, len(self), 8 * members.nnz * self.dofs.shape[1] / max(len(self), 1))
        surface = with_data(support, data)
        if not self.field_count:
            return surface, np.empty((len(self), 0))
        return surface, members @ moments.fields / totals[:, None]


@compiled(allocates=True, fastmath=True)
def _evaluate(
    basis: Array, starts: Array, dofs: Array, alpha: Array, width: tuple[int, ...], eta: Array
) -> None:
    local = np.empty(len(width))
    for piece in range(len(dofs)):
        for i in range(len(width)):
            local[i] = alpha[dofs[piece, i]]
        for point in range(starts[piece], starts[piece + 1]):
            value = 0.0
            for i in range(len(width)):
                value += basis[point, i] * local[i]
            eta[point] = value


@compiled(allocates=True, fastmath=True)
def _first(
    basis: Array, fields: Array, starts: Array, mass: Array, width: tuple[int, ...],
    total: Array, by_basis: Array, by_field: Array,
) -> None:  # fmt: skip
    local = np.empty(len(width))
    for piece in range(len(total)):
        for i in range(len(width)):
            local[i] = 0.0
        for i in range(fields.shape[1]):
            by_field[piece, i] = 0.0
        whole = 0.0
        for point in range(starts[piece], starts[piece + 1]):
            share = mass[point]
            whole += share
            for i in range(len(width)):
                local[i] += share * basis[point, i]
            for i in range(fields.shape[1]):
                by_field[piece, i] += share * fields[point, i]
        total[piece] = whole
        for i in range(len(width)):
            by_basis[piece, i] = local[i]


@compiled()
def _second(
    basis: Array, starts: Array, cell: Array, mass: Array, blocks: Array,
    scaled: Array, ints: Array, reals: Array,
) -> None:  # fmt: skip
    """Add B' diag(mass) B to the blocks, for as many points of one cell as `scaled` holds."""
    k, piece = basis.shape[1], 0
    while piece < len(cell):
        own, begin = cell[piece], starts[piece]
        while piece < len(cell) and cell[piece] == own:
            piece += 1
        for first in range(begin, starts[piece], len(scaled)):
            count = min(len(scaled), starts[piece] - first)
            for point in range(count):
                for i in range(k):
                    scaled[point, i] = mass[first + point] * basis[first + point, i]
            gemm(ints, reals, PLAIN, TRANSPOSED, k, k, count, 1.0, address(scaled, 0), k,
                 address(basis, first * k), k, 1.0, address(blocks, own * k * k), k)  # fmt: skip


@compiled(fastmath=True)
def _cross(
    basis: Array, fields: Array, starts: Array, dofs: Array, mass: Array, cross: Array
) -> None:
    for piece in range(len(dofs)):
        for point in range(starts[piece], starts[piece + 1]):
            for j in range(fields.shape[1]):
                share = mass[point] * fields[point, j]
                for i in range(dofs.shape[1]):
                    cross[dofs[piece, i], j] += share * basis[point, i]


@compiled()
def _spread(dofs: Array, by_basis: Array, scale: Array, gradient: Array) -> None:
    for piece in range(len(dofs)):
        for i in range(dofs.shape[1]):
            gradient[dofs[piece, i]] += scale[piece] * by_basis[piece, i]


@compiled()
def _slopes(
    piece_starts: Array, pieces: Array, support_starts: Array, support: Array,
    shares: Array, dofs: Array, by_basis: Array, totals: Array, work: Array, data: Array,
) -> None:  # fmt: skip
    for integral in range(len(totals)):
        for entry in range(piece_starts[integral], piece_starts[integral + 1]):
            piece = pieces[entry]
            for i in range(dofs.shape[1]):
                work[dofs[piece, i]] += shares[entry] * by_basis[piece, i]
        for entry in range(support_starts[integral], support_starts[integral + 1]):
            data[entry] = work[support[entry]] / totals[integral]
            work[support[entry]] = 0.0
