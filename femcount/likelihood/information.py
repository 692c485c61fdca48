"""The observed and expected information, as sparse matrices with low-rank terms.

With d_r the gradient of log mu_r, m_i = sum_{r of i} mu_r d_r, and C_j the Hessian of log I_j,

    information = sum_r w_r d_r d_r' + sum_j a_j C_j - sum_i c_i m_i m_i',

where w and c are the family's weights and coupling. a_j is the number of located events in integral
j less the score of its rows. Its expectation is the expected number of located events.

d_r is the gradient of the row's integral plus the row's own design. The parts of the sum that the
second has a hand in are added last, by `_with_design`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from femcount.lazy import cached_property
from femcount.likelihood.layout import DENSE_SIZE, Layout, row_space
from femcount.likelihood.likelihood import Point
from femcount.linalg.factor import Factor
from femcount.linalg.pattern import dense_product, dense_rows, scaled_rows
from femcount.linalg.saddle import Squares
from femcount.linalg.structured import Structured
from femcount.linalg.types import Array

_STEP = 1e-4  # in a log rate: short enough to be linear, and long enough to beat rounding


@dataclass(frozen=True, eq=False)
class Information:
    """The second derivatives of -log L in theta at one point."""

    point: Point
    layout: Layout

    @cached_property
    def expected(self) -> Structured:
        return self.matrix()

    def matrix(self, *, observed: bool = False) -> Structured:
        point, layout, data = self.point, self.layout, self.point.likelihood
        pattern, q, family = layout.pattern, data.integrals.field_count, point.family
        slopes, fields = point.slopes
        weights, coupling = family.weights(observed), family.coupling(observed)
        totals = point.integral_mean if weights is point.mean else data.by_integral(weights)
        if observed:
            spread = data.located_count - data.by_integral(family.score)
        else:
            spread = np.where(data.located, data.location_weight * totals, 0)

        # C_j is the second moment of the basis less u_j u_j', where u_j is the gradient of log I_j.
        outer = totals - spread
        shared, corner = fields, np.empty((0, 0))
        if q or data.covariates.shape[1]:
            weighted = weights[:, None] * data.covariates
            shared = np.hstack([outer[:, None] * fields, data.by_integral(weighted)])
            lower = np.hstack([shared[:, q:].T @ fields, data.covariates.T @ weighted])
            corner = np.vstack([fields.T @ shared, lower])
        border = np.zeros((pattern.size, len(corner)))
        if spread.any():
            blocks, cross, square = data.integrals.second(point.moments, point.piece_scale(spread))
            values = pattern.assemble(layout.positions, blocks)
            border[:, :q] = cross
            corner[:q, :q] += square
        else:
            values = np.zeros(pattern.nnz)

        columns, core = np.empty((pattern.size, 0)), np.empty((0, 0))
        if coupling is not None:
            alone = np.where(layout.spanning, 0, coupling * family.subject_mean**2)
            outer -= np.bincount(layout.integral, alone, len(outer))
            if corner.size:
                weighted = coupling[:, None] * self.subject_border
                shared -= self._shares.T @ weighted
                corner -= self.subject_border.T @ weighted
            if layout.spanning.any():
                loadings, columns = self._profiles
                core = -loadings.T @ (coupling[layout.spanning, None] * loadings)
        if pattern.is_full and len(core):
            values += (columns @ core @ columns.T).ravel()
            columns, core = columns[:, :0], core[:0, :0]

        if corner.size:
            border += slopes.T @ shared
        pattern.add_outer(values, slopes, np.where(layout.inside, outer, 0))
        large = np.flatnonzero(layout.low_rank & ((outer != 0) | (data.design is not None)))
        if len(large):
            columns = np.hstack([dense_rows(slopes, large).T, columns])
            shared, core = core, np.diag(np.concatenate([outer[large], core.diagonal()]))
            core[len(large) :, len(large) :] = shared
        squares = None
        if layout.apart.any():
            squares = Squares(layout.rows_apart(slopes), outer[layout.apart])
        matrix = Structured(pattern, values, columns, core, border, corner, squares)
        return matrix if data.design is None else self._with_design(matrix, weights, coupling)

    def integral_variances(self, factor: Factor, wanted: Array) -> Array:
        """(J,): u_j' H^-1 u_j, with u_j the gradient of log I_j in u; 0 unless `wanted`."""
        layout, slopes = self.layout, self.point.slopes[0]
        inside = wanted & layout.inside
        variances = layout.pattern.quadratic_forms(factor.inverse.values, slopes, inside)
        variances[layout.apart] = factor.row_forms * wanted[layout.apart]
        large = np.flatnonzero(wanted & layout.low_rank)
        if len(large):
            variances[large] = factor.leading_forms(dense_rows(slopes, large).T).diagonal()
        return variances

    def subject_variances(self, factor: Factor) -> Array:
        """(M,): m_i' H^-1 m_i, the variance of each subject's fitted total."""
        point, layout, inverse = self.point, self.layout, factor.inverse
        wanted = np.zeros(len(point.totals), bool)
        wanted[layout.integral[~layout.spanning]] = True
        variances = self.integral_variances(factor, wanted)[layout.integral]
        variances *= point.family.subject_mean**2
        if layout.spanning.any():
            loadings, columns = self._profiles
            covariance = factor.leading_forms(columns)
            variances[layout.spanning] = ((loadings @ covariance) * loadings).sum(axis=1)
        if point.likelihood.design is not None:
            variances += self._design_variances(factor)
        if not inverse.corner.size:
            return variances
        cross = self._shares @ (point.slopes[0] @ inverse.border)
        if point.likelihood.design is not None:
            cross += self._subject_design @ inverse.border
        rest = 2 * cross + self.subject_border @ inverse.corner
        return variances + (rest * self.subject_border).sum(axis=1)

    def weight_slopes(self, factor: Factor, steps: Array) -> Array:
        """(K,): tr(H^-1 dF) for each column of `steps`, where each subject has one row.

        It leaves out that d_r changes too, as weight moves about within a row's integral. That
        spares an assembly for each column.
        """
        point, data, slopes = self.point, self.point.likelihood, self.point.slopes[0]
        n, subject = slopes.shape[1], data.rows.subject
        moves = (slopes @ steps[:n])[data.integral] + self._row_border @ steps[n:]
        if data.design is not None:
            moves += data.design @ steps[:n]

        def weights(shift: float) -> Array:
            mean = point.mean * np.exp(shift)
            family = replace(point.family, log_rate=point.family.log_rate + shift, mean=mean)
            coupling = family.coupling(False)
            return family.weights(False) - (0 if coupling is None else coupling[subject] * mean**2)

        variances = self.subject_variances(factor)[subject] / np.maximum(point.mean, 1e-100) ** 2
        return (variances * (weights(_STEP) - weights(-_STEP)) / (2 * _STEP)) @ moves

    def bend(self, other: Point) -> Array:
        """What the gradient at an `other` point loses because log I_j is not linear in theta."""
        point, (slopes, fields) = self.point, self.point.slopes
        data, n = point.likelihood, slopes.shape[1]
        step = other.theta - point.theta
        linear = slopes @ step[:n] + fields @ step[n : len(data.event_sum)]
        excess = other.log_integrals - point.log_integrals - linear
        excess = np.where(data.located, 0, excess)[data.integral]
        weighted, coupling = point.family.weights(False) * excess, point.family.coupling(False)
        if coupling is not None:
            totals = data.rows.of_subjects @ (point.mean * excess)
            weighted -= point.mean * (coupling * totals)[data.rows.subject]
        return point.chained(weighted)

    @property
    def effective_counts(self) -> Array:
        """(J,): the integrals' expected counts, as far as they tell of the surface's shape.

        A frailty hides little of a subject seen in several places, but much of one seen once.
        """
        point, data = self.point, self.point.likelihood
        weights, coupling = point.family.weights(False), point.family.coupling(False)
        if coupling is None:
            return point.integral_mean if weights is point.mean else data.by_integral(weights)
        hidden = ~self.layout.spanning & ~data.located[self.layout.integral]
        if not hidden.any() and weights is point.mean:
            return point.integral_mean
        seen = np.maximum(1 - coupling * point.family.subject_mean * hidden, 0)
        return data.by_integral(weights * seen[data.rows.subject])

    @cached_property
    def subject_border(self) -> Array:
        """(M, q + p): the part of each m_i that belongs to gamma and beta."""
        rows = self.point.likelihood.rows
        return rows.of_subjects @ (self.point.mean[:, None] * self._row_border)

    @property
    def _row_border(self) -> Array:
        """(R, q + p): that of each d_r."""
        data = self.point.likelihood
        return np.hstack([self.point.slopes[1][data.integral], data.covariates])

    @cached_property
    def _subject_design(self) -> sparse.csr_array:
        """(M, n): the part of each m_i that comes from the rows' own design."""
        data = self.point.likelihood
        return data.rows.of_subjects @ scaled_rows(data.design, self.point.mean)

    @cached_property
    def _shares(self) -> sparse.csr_array:
        """(M, J): what each subject expects in each integral."""
        return self.point.likelihood.subject_table(self.point.mean)

    @cached_property
    def _profiles(self) -> tuple[Array, Array]:
        """Loadings T and columns V: V T_i is the integrals' part of a spanning subject's m_i."""
        point, slopes, spanning = self.point, self.point.slopes[0], self.layout.spanning
        if self.layout.profiles is not None:
            loadings, basis = self.layout.profiles
            scaled = point.totals[:, None] * basis
            totals = np.maximum(loadings @ scaled.sum(axis=0), 1e-300)
            scales = point.family.subject_mean[spanning] / totals
            return scales[:, None] * loadings, slopes.T @ scaled
        shares = self._shares if spanning.all() else self._shares[np.flatnonzero(spanning)]
        used, n = point.likelihood.integrals.used, slopes.shape[1]
        if used <= min(shares.shape) or n <= DENSE_SIZE:
            narrow = slopes if used == n else slopes[:, :used]
            return dense_product(shares, narrow), np.eye(n, used)
        basis = row_space(shares)
        return shares @ basis, slopes.T @ basis

    def _with_design(
        self, matrix: Structured, weights: Array, coupling: Array | None
    ) -> Structured:
        """Add what the rows' design contributes. The low-rank columns start with large u_j."""
        data, layout, slopes = self.point.likelihood, self.layout, self.point.slopes[0]
        pattern, values, border = layout.pattern, matrix.values, matrix.border
        weighted = scaled_rows(data.design, weights)
        pattern.add_product(values, data.design, scaled_rows(data.design, weights / 2))
        border += weighted.T @ self._row_border
        partners = data.of_integrals @ weighted  # (J, n): what each u_j is multiplied with
        if coupling is not None:
            own = self._subject_design
            weighted = scaled_rows(own, coupling)
            pattern.add_product(values, own, scaled_rows(own, -coupling / 2))
            border -= weighted.T @ self.subject_border
            partners = sparse.csr_array(partners - self._shares.T @ weighted)
        inside, large = np.flatnonzero(layout.inside), np.flatnonzero(~layout.inside)
        if not len(large):
            pattern.add_product(values, slopes, partners)
            return matrix
        pattern.add_product(values, slopes[inside], partners[inside])
        # Of unit length, or the core would mix numbers whose sizes differ by the squared counts.
        extra, rank = partners[large].toarray().T, len(matrix.core)
        lengths = np.maximum(np.linalg.norm(extra, axis=0), 1e-150)
        core, pairs = np.pad(matrix.core, (0, len(large))), np.arange(len(large))
        core[pairs, rank + pairs] = core[rank + pairs, pairs] = lengths
        columns = np.hstack([matrix.columns, extra / lengths])
        return Structured(pattern, values, columns, core, border, matrix.corner)

    def _design_variances(self, factor: Factor) -> Array:
        """(M,): b' H^-1 b + 2 a' H^-1 b, where m_i is a from the integrals and b from the rows."""
        layout, slopes, own = self.layout, self.point.slopes[0], self._subject_design
        pattern, inverse, each = layout.pattern, factor.inverse.values, np.arange(own.shape[0])
        variances = pattern.bilinear_forms(inverse, own, own, np.array([each, each]))
        shares = self._shares.tocoo()
        inside = layout.inside[shares.col]
        pairs = np.array([shares.col[inside], shares.row[inside]])
        cross = pattern.bilinear_forms(inverse, slopes, own, pairs) * shares.data[inside]
        variances += 2 * np.bincount(pairs[1], cross, len(each))
        if len(large := np.flatnonzero(~layout.inside)):
            columns = np.pad(slopes[large].toarray().T, ((0, len(factor.matrix.corner)), (0, 0)))
            solved = own @ factor.solve(columns)[: pattern.size]
            variances += 2 * (self._shares[:, large].toarray() * solved).sum(axis=1)
        return variances
