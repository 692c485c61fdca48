"""The observed and expected information, as sparse matrices with low-rank terms.

With d_r the gradient of log mu_r, m_i = sum_{r of i} mu_r d_r, and C_j the Hessian of log I_j,

    information = sum_r w_r d_r d_r' + sum_j a_j C_j - sum_i c_i m_i m_i'.

Expected: w_r = mu_r, c_i = tau / (1 + tau mu_i), and a_j = sum_{r in j} w_r for located events,
0 for counts. Observed: w_r and c_i are multiplied by the expected frailty, and a_j for counts is
sum_{r in j} (w_r - N_r).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from femcount.estimation.likelihood import Likelihood, Point
from femcount.linalg.pattern import Pattern, dense_product, incidence
from femcount.linalg.structured import Factor, Structured
from femcount.linalg.types import Array

_DENSE_SIZE = 300  # up to here LAPACK beats the sparse machinery
_DENSE_LIMIT = 4000  # above this, never
_SMALL_SUPPORT = 32  # a few cells' unknowns add little fill to the factor
_LOW_RANK_LIMIT = 250  # beyond this many columns, fill is cheaper than Woodbury's identity


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each term of the information goes.

    positions (E, k, k): of the cells' blocks in `pattern`.
    inside (J,): whether an integral's outer product fits the pattern; if not, it is low-rank.
    spanning (M,): the subjects whose rows lie in more than one integral.
    home (M,): one integral of each subject.
    profiles: T (S, r) and B (J, r) such that T B' holds the spanning subjects' exposures by
        integral, if that table keeps its shape whatever beta is and r is small.
    """

    pattern: Pattern
    positions: Array
    inside: Array
    spanning: Array
    home: Array
    profiles: tuple[Array, Array] | None

    @classmethod
    def full(cls, dofs: Array, size: int) -> "Layout":
        """A dense matrix with no integrals, for a model that needs only the penalty."""
        pattern, none = Pattern.full(size), np.empty(0, np.int64)
        return cls(pattern, pattern.positions(dofs), none, none, none, None)

    @classmethod
    def plan(
        cls, likelihood: Likelihood, links: Array, *, dense: bool = False, dispersed: bool = False
    ) -> "Layout":
        """Plan for a likelihood and a penalty that also couples the unknowns in `links` (B, m)."""
        integrals = likelihood.integrals
        n = integrals.size
        home = np.zeros(len(likelihood.subject_count), np.int64)
        home[likelihood.subject] = likelihood.integral
        away = (likelihood.integral != home[likelihood.subject]).astype(float)
        spanning = likelihood.by_subject(away) > 0
        profiles = _fixed_profiles(likelihood, spanning) if dispersed else None
        inside = np.ones(len(integrals), bool)
        if not dense and n > _DENSE_SIZE:
            inside = _small(np.diff(integrals.support.indptr))
            crowded = np.diff(integrals.support.indptr)[inside].max(initial=0) > n / 4
            rank = np.count_nonzero(~inside)
            if dispersed:
                rank += profiles[1].shape[1] if profiles else min(spanning.sum(), len(integrals))
            dense = n <= _DENSE_LIMIT and bool(crowded or rank > n / 2)
        if dense or n <= _DENSE_SIZE:
            pattern, inside = Pattern.full(n), np.ones(len(integrals), bool)
        else:
            regions = integrals.support[np.flatnonzero(inside)]
            cliques = [incidence(integrals.dofs, n), incidence(links, n), regions]
            pattern = Pattern.of_cliques(sparse.vstack(cliques, format="csr"))
        return cls(pattern, pattern.positions(integrals.dofs), inside, spanning, home, profiles)


def _fixed_profiles(likelihood: Likelihood, spanning: Array) -> tuple[Array, Array] | None:
    if not 0 < min(spanning.sum(), len(likelihood.integrals)) <= 2 * _LOW_RANK_LIMIT:
        return None
    row = np.zeros(len(spanning), np.int64)
    row[likelihood.subject] = np.arange(len(likelihood.subject))
    if (likelihood.covariates != likelihood.covariates[row[likelihood.subject]]).any():
        return None
    table = likelihood.subject_table(likelihood.exposure)[np.flatnonzero(spanning)]
    basis = _row_space(table)
    return (table @ basis, basis) if basis.shape[1] < likelihood.integrals.size else None


def _small(support: Array) -> Array:
    small = support <= _SMALL_SUPPORT
    if np.count_nonzero(~small) <= _LOW_RANK_LIMIT:
        return small
    return support <= max(4 * np.median(support), np.sort(support)[-_LOW_RANK_LIMIT])


@dataclass(frozen=True, eq=False)
class Information:
    """The second derivatives of -log L in theta at one point."""

    point: Point
    layout: Layout

    @cached_property
    def expected(self) -> Structured:
        return self.matrix(observed=self.point.likelihood.is_logistic)

    def matrix(self, *, observed: bool = False) -> Structured:
        point, layout, data = self.point, self.layout, self.point.likelihood
        pattern, q = layout.pattern, data.integrals.field_count
        surface, fields = point.slopes
        weights = point.conditional_mean if observed else point.mean
        totals = data.by_integral(weights) if observed else point.integral_mean
        spread = totals - data.binned_count if observed else np.where(data.located, totals, 0)

        # C_j is the second moment of the basis less u_j u_j', where u_j is the gradient of log I_j.
        outer = totals - spread
        weighted = weights[:, None] * data.covariates
        shared = np.hstack([outer[:, None] * fields, data.by_integral(weighted)])
        lower = np.hstack([shared[:, q:].T @ fields, data.covariates.T @ weighted])
        corner = np.vstack([fields.T @ shared, lower])
        border = np.zeros((pattern.size, len(corner)))
        values = np.zeros(pattern.nnz)
        if spread.any():
            blocks, cross, square = data.integrals.second(point.moments, point.piece_scale(spread))
            values = pattern.assemble(layout.positions, blocks)
            border[:, :q] = cross
            corner[:q, :q] += square

        columns, core = np.empty((pattern.size, 0)), np.empty((0, 0))
        if point.tau:
            c = point.tau / (1 + point.tau * point.subject_mean)
            c = c * point.frailties if observed else c
            alone = np.where(layout.spanning, 0, c * point.subject_mean**2)
            outer -= np.bincount(layout.home, alone, len(outer))
            if corner.size:
                weighted = c[:, None] * self.subject_border
                shared -= self._shares.T @ weighted
                corner -= self.subject_border.T @ weighted
            if layout.spanning.any():
                loadings, columns = self._profiles
                core = -loadings.T @ (c[layout.spanning, None] * loadings)
        if pattern.is_full and len(core):
            values += (columns @ core @ columns.T).ravel()
            columns, core = columns[:, :0], core[:0, :0]

        if corner.size:
            border += surface.T @ shared
        pattern.add_outer(values, surface, np.where(layout.inside, outer, 0))
        large = np.flatnonzero(~layout.inside & (outer != 0))
        if len(large):
            columns = np.hstack([surface[large].toarray().T, columns])
            core = linalg.block_diag(np.diag(outer[large]), core)
        return Structured(pattern, values, columns, core, border, corner)

    def integral_variances(self, factor: Factor, wanted: Array) -> Array:
        """(J,): u_j' H^-1 u_j, with u_j the gradient of log I_j in alpha; 0 unless `wanted`."""
        layout, surface = self.layout, self.point.slopes[0]
        inside = wanted & layout.inside
        variances = layout.pattern.quadratic_forms(factor.inverse.values, surface, inside)
        large = np.flatnonzero(wanted & ~layout.inside)
        if len(large):
            variances[large] = factor.leading_forms(surface[large].toarray().T).diagonal()
        return variances

    def subject_variances(self, factor: Factor) -> Array:
        """(M,): m_i' H^-1 m_i, the variance of each subject's fitted total."""
        point, layout, inverse = self.point, self.layout, factor.inverse
        wanted = np.zeros(len(point.totals), bool)
        wanted[layout.home[~layout.spanning]] = True
        variances = self.integral_variances(factor, wanted)[layout.home] * point.subject_mean**2
        if layout.spanning.any():
            loadings, columns = self._profiles
            covariance = factor.leading_forms(columns)
            variances[layout.spanning] = ((loadings @ covariance) * loadings).sum(axis=1)
        if not inverse.corner.size:
            return variances
        cross = self._shares @ (point.slopes[0] @ inverse.border)
        rest = 2 * cross + self.subject_border @ inverse.corner
        return variances + (rest * self.subject_border).sum(axis=1)

    @property
    def effective_counts(self) -> Array:
        """(J,): the integrals' expected counts, as far as they tell of the surface's shape.

        A frailty hides little of a subject seen in several places, but much of one seen once.
        """
        point, data = self.point, self.point.likelihood
        hidden = ~self.layout.spanning & ~data.located[self.layout.home]
        if not (point.tau and hidden.any()):
            return point.integral_mean
        inflation = 1 + point.tau * point.subject_mean * hidden
        return data.by_integral(point.mean / inflation[data.subject])

    @cached_property
    def subject_border(self) -> Array:
        """(M, q + p): the part of each m_i that belongs to gamma and beta."""
        point, data = self.point, self.point.likelihood
        rows = np.hstack([point.slopes[1][data.integral], data.covariates])
        return data.by_subject(point.mean[:, None] * rows)

    @cached_property
    def _shares(self) -> sparse.csr_array:
        """(M, J): what each subject expects in each integral."""
        return self.point.likelihood.subject_table(self.point.mean)

    @cached_property
    def _profiles(self) -> tuple[Array, Array]:
        """Loadings T and columns V with m_i = V T_i in alpha, for the spanning subjects."""
        surface, spanning = self.point.slopes[0], self.layout.spanning
        if self.layout.profiles is not None:
            loadings, basis = self.layout.profiles
            scaled = self.point.totals[:, None] * basis
            totals = np.maximum(loadings @ scaled.sum(axis=0), 1e-300)
            return (self.point.subject_mean[spanning] / totals)[
                :, None
            ] * loadings, surface.T @ scaled
        shares = self._shares if spanning.all() else self._shares[np.flatnonzero(spanning)]
        n = surface.shape[1]
        if n <= min(shares.shape) or n <= _DENSE_SIZE:
            return dense_product(shares, surface), np.eye(n)
        basis = _row_space(shares)
        return shares @ basis, surface.T @ basis


def _row_space(matrix: sparse.csr_array) -> Array:
    """An orthonormal basis of the rows. Subjects observed alike span one direction between them."""
    unit = sparse.diags_array(1 / np.maximum(matrix.sum(axis=1), 1e-300)) @ matrix
    if unit.shape[0] * unit.shape[1] <= 20 * unit.nnz:
        unit = unit.toarray()
    wide = unit.shape[0] <= unit.shape[1]
    gram = unit @ unit.T if wide else unit.T @ unit
    gram = gram.toarray() if sparse.issparse(gram) else gram
    _, order, rank, _ = linalg.lapack.dpstrf(gram, tol=1e-13 * gram.diagonal().max())
    chosen = order[:rank] - 1
    rows = unit[chosen] if wide else gram[chosen]
    return np.linalg.qr((rows.toarray() if sparse.issparse(rows) else rows).T)[0]
