"""Which parts of the information are stored in the sparse matrix, and which as low-rank terms."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from femcount.families.family import Dispersed
from femcount.lazy import cached_property
from femcount.likelihood.integrals import Integrals
from femcount.likelihood.likelihood import Likelihood
from femcount.linalg.pattern import Pattern, incidence, with_data
from femcount.linalg.structured import kept_apart
from femcount.linalg.types import Array

DENSE_SIZE = 300  # up to here LAPACK beats the sparse machinery
_DENSE_LIMIT = 4000  # above this, never
_SMALL_SUPPORT = 64  # a dozen cells' unknowns add less work to the factor than a column would
_LOW_RANK_LIMIT = 250  # beyond this many columns, fill is cheaper than Woodbury's identity
_COLUMN_COST = 4  # of an entry in a low-rank column, which meets every other column too
_LOW_RANK_ENTRIES = 20_000_000  # of those columns, which are dense and held several times over


@dataclass(frozen=True, eq=False)
class Layout:
    """The `pattern` of the sparse matrix for these `integrals`.

    inside (J,): whether an integral's outer product fits the pattern.
    apart (J,): whether it is one of the squares instead. If neither, it is low-rank.
    spanning (M,): the subjects whose rows lie in more than one integral.
    integral (M,): one integral of each subject.
    profiles: T (S, r) and B (J, r) such that T B' holds the spanning subjects' exposures by
        integral, if that table keeps its shape whatever theta is and r is small.
    """

    pattern: Pattern
    integrals: Integrals
    inside: Array
    apart: Array
    spanning: Array
    integral: Array
    profiles: tuple[Array, Array] | None

    @classmethod
    def plan(
        cls, likelihood: Likelihood, couplings: list[sparse.csr_array], *, dense: bool = False
    ) -> "Layout":
        """Plan for priors that couple the unknowns in each row of the (., n) `couplings`."""
        integrals, rows = likelihood.integrals, likelihood.rows
        n, dispersed = integrals.size, issubclass(likelihood.family, Dispersed)
        integral = np.zeros(len(rows.subject_count), np.int64)
        integral[rows.subject] = likelihood.integral
        away = (likelihood.integral != integral[rows.subject]).astype(float)
        spanning = rows.of_subjects @ away > 0
        profiles = _fixed_profiles(likelihood, spanning) if dispersed else None
        inside, apart = np.ones(len(integrals), bool), np.zeros(len(integrals), bool)
        if not dense and n > DENSE_SIZE:
            inside = _inside(likelihood)
            crowded = np.diff(integrals.support.indptr)[inside].max(initial=0) > n / 4
            rank = np.count_nonzero(~inside) * (1 if likelihood.design is None else 2)
            if dispersed:
                distinct = min(spanning.sum(), len(integrals), integrals.used)
                rank += profiles[1].shape[1] if profiles else distinct
            dense = n <= _DENSE_LIMIT and bool(crowded or rank > n / 2)
        if dense or n <= DENSE_SIZE:
            pattern, inside = Pattern.full(n), np.ones(len(integrals), bool)
        else:
            if likelihood.design is None:  # and the weights of counts are never negative
                lengths = np.diff(integrals.support.indptr) * ~likelihood.located
                apart = (kept_apart(lengths, n) | ~inside) & ~likelihood.located
                inside &= ~apart
            pattern = _pattern(likelihood, couplings, inside, dispersed)
        return cls(pattern, integrals, inside, apart, spanning, integral, profiles)

    @cached_property
    def low_rank(self) -> Array:
        return ~(self.inside | self.apart)

    def rows_apart(self, slopes: sparse.csr_array) -> sparse.csr_array:
        """Those rows of a matrix with the entries of the integrals' `support`."""
        return with_data(self._numbered, slopes.data[self._numbered.data])

    @cached_property
    def _numbered(self) -> sparse.csr_array:
        support = self.integrals.support
        return with_data(support, np.arange(support.nnz))[np.flatnonzero(self.apart)]

    @cached_property
    def positions(self) -> Array:
        """(E, k, k): those of the integrals' cells in `pattern`."""
        return self.integrals.positions(self.pattern)


def row_space(matrix: sparse.csr_array) -> Array:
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


def _pattern(
    likelihood: Likelihood, couplings: list[sparse.csr_array], inside: Array, dispersed: bool
) -> Pattern:
    integrals, chosen = likelihood.integrals, np.flatnonzero(inside)
    regions = integrals.support[chosen]
    cliques = [incidence(integrals.dofs, integrals.size), *couplings, regions]
    more = None if inside.all() else integrals.ties  # otherwise the regions hold them all
    if likelihood.design is None:
        return Pattern.of_cliques(sparse.vstack(cliques, format="csr"), more)
    # A row ties its own unknowns to its integral's. A frailty does so for a whole subject.
    own, owners = likelihood.design.astype(bool).astype(np.float32), likelihood.of_integrals
    if dispersed:
        subjects = likelihood.rows.of_subjects
        own, owners = subjects @ own, owners @ subjects.T
    ties = regions.T.astype(np.float32) @ (owners[chosen] @ own).astype(np.float32)
    ties = ties if more is None else ties + more
    return Pattern.of_cliques(sparse.vstack([*cliques, own], "csr", np.float32), ties)


def _inside(likelihood: Likelihood) -> Array:
    """(J,): the integrals that depend on few enough unknowns."""
    integrals, design = likelihood.integrals, likelihood.design
    support = np.diff(integrals.support.indptr)
    small = support <= _SMALL_SUPPORT
    if np.count_nonzero(~small) > _LOW_RANK_LIMIT:
        small = support <= max(4 * np.median(support), np.sort(support)[-_LOW_RANK_LIMIT])
    if design is None:
        return small
    # In the pattern, an integral also ties its unknowns to each of its rows'. Outside, it takes two
    # dense columns as long as all unknowns, which may be very many.
    ties = support * np.diff((likelihood.of_integrals @ abs(design)).indptr)
    entries, columns = ties + np.where(small, 0, support**2.0), _COLUMN_COST * 2 * integrals.size
    limit = int(np.clip(_LOW_RANK_ENTRIES // (2 * integrals.size), 1, _LOW_RANK_LIMIT))
    if len(entries) <= limit:  # with so few, dense products beat the factor's many small updates
        return small & (entries <= columns)
    return entries <= max(columns, 2 * np.sort(entries)[-limit - 1])


def _fixed_profiles(likelihood: Likelihood, spanning: Array) -> tuple[Array, Array] | None:
    if not 0 < min(spanning.sum(), len(likelihood.integrals)) <= 2 * _LOW_RANK_LIMIT:
        return None
    rows, design = likelihood.rows, likelihood.design
    some = np.zeros(len(spanning), np.int64)
    some[rows.subject] = np.arange(len(rows.subject))
    if (likelihood.covariates != likelihood.covariates[some[rows.subject]]).any():
        return None
    if design is not None and (design != design[some[rows.subject]]).nnz:
        return None
    table = likelihood.subject_table(rows.exposure)[np.flatnonzero(spanning)]
    basis = row_space(table)
    return (table @ basis, basis) if basis.shape[1] < likelihood.integrals.used else None
