"""Regions, fields and populations as one set of weighted points, and a check of its accuracy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from femcount.data.fields import Field
from femcount.domains import Domain, centres
from femcount.errors import InputError
from femcount.formulas.design import Values
from femcount.geometry.arrays import expand
from femcount.geometry.clipping import clip
from femcount.geometry.pieces import Pieces, Spots
from femcount.geometry.quadrature import Quadrature
from femcount.geometry.remembering import Remembered
from femcount.lazy import cached_property
from femcount.likelihood.integrals import Integrals, Moments
from femcount.likelihood.product_integrals import ProductIntegrals
from femcount.linalg.pattern import groups
from femcount.linalg.threads import in_runs, runs
from femcount.linalg.types import Array
from femcount.terms.fields import resolve
from femcount.terms.predictor import Predictor
from femcount.terms.sites import Sites

_MAX_ENTRIES = 400_000_000  # of the design at all points, where subjects need copies of them
_CHECK_COST = 500  # operations for each simplex

# A fit's tables and refits ask for the very regions that it has just clipped.
_clipped = Remembered(clip, 1)


class Weighted(NamedTuple):
    """A rule's `weights` with all their factors, the fields there, and the `people` or NaN."""

    weights: Array
    fields: Values
    people: Array


class Sample(NamedTuple):
    """A rule's points in every part: as `sites`, each with its `part`, and as in `Weighted`."""

    sites: Sites
    part: Array
    weights: Array
    fields: Values


class _Parts(NamedTuple):
    """The pieces, once for each set of inputs under which they are integrated.

    piece (P',) and inputs (P' or 1, c) describe these parts. `membership` is (J, P').
    """

    piece: Array
    inputs: Array
    membership: sparse.csr_array


class _Assembled(NamedTuple):
    """`part` is that of each piece of the `integrals`, and `cell` the surface's for each cell."""

    integrals: Integrals
    part: Array
    cell: Array


@dataclass(frozen=True, eq=False)
class Coverage:
    """J integrals over regions that were clipped to the surface's tiles.

    inputs (1 or J, c): the rows' inputs, for terms whose shape depends on them.
    region (J,): that of each integral, unless there is one integral for each.
    population: a field that says where within each region the people are. Only its shape counts.
    offset_is_population: the fields' offset plays that part, instead of scaling the intensity.
    fill: whether the part of a region that has data stands in for the part that has none. That
        suits counts, which include the events there. Otherwise such parts are left out.
    times (J,): those of regions that are points, in space and time.
    """

    predictor: Predictor
    domain: Domain
    pieces: Pieces
    inputs: Array
    region: Array | slice
    population: Field | None = None
    offset_is_population: bool = False
    fill: bool = True
    times: Array | None = None

    @classmethod
    def of(
        cls,
        predictor: Predictor,
        domain: Domain,
        regions: Array,
        population: Field | None = None,
        *,
        inputs: Array | None = None,
        region: Array | None = None,
        at_points: bool = False,
        offset_is_population: bool = False,
        fill: bool = True,
        times: Array | None = None,
    ) -> "Coverage":
        """`at_points`, the "integral" over a region with no extent is the value there."""
        if at_points:
            points = centres(regions)
            pieces: Pieces = Spots.at(points, predictor.space.locate(points))
        else:
            pieces = _clipped(predictor.space.tiles, regions)
        if len(pieces.corners) and not at_points:
            for term in predictor.varying_terms:
                pieces = term.resolve(pieces)
            fields = [*predictor.fields.fields.values(), *([population] if population else [])]
            pieces = resolve(pieces, fields, domain.simplices) if fields else pieces
        inputs = predictor.reference if inputs is None or not predictor.shaping else inputs
        own = slice(None) if region is None else region
        weighting = population, offset_is_population, fill
        return cls(predictor, domain, pieces, inputs, own, *weighting, times)

    @cached_property
    def rule(self) -> Quadrature:
        return self.pieces.rule(self.domain.degrees[0])

    @cached_property
    def volumes(self) -> Array:
        """(J,): the lengths or areas of the regions, as far as the mesh reaches."""
        return self.rule.integrate(np.ones(len(self.rule.weights)))[self.region]

    @cached_property
    def known(self) -> Array:
        """(J,): the share of each region where all fields have data."""
        if not self._has_fields:
            return np.ones(len(self.volumes))
        missing = self.rule.integrate(1.0 * np.isnan(self._weighted.people))[self.region]
        return 1 - missing / np.maximum(self.volumes, 1e-300)

    @cached_property
    def scale(self) -> Array:
        """(J,): the factor that gives each region's weights a mean of 1; 0 if there are none."""
        if not (self.fill and self._has_fields):
            return np.ones(len(self.volumes))
        people = self.rule.integrate(np.nan_to_num(self._weighted.people))[self.region]
        return np.divide(self.volumes, people, out=np.zeros(len(people)), where=people > 0)

    @property
    def integrals(self) -> Integrals:
        """They still have to be multiplied by `scale`."""
        return self._assembled.integrals

    @property
    def surface_cells(self) -> Array:
        """The surface's cell that holds each cell of `integrals`."""
        return self._assembled.cell

    @property
    def membership(self) -> sparse.csr_array:
        """(J, P'): the parts of each integral. `errors` and `refined` speak of those."""
        return self._parts.membership

    @property
    def piece_count(self) -> int:
        """How many pieces `integrals` has."""
        alone = len(self.predictor.varying_terms) == 1
        return len(self.pieces.tile if alone else self.integrals.cell)

    @property
    def part_count(self) -> int:
        return int(self.membership.shape[1])

    @property
    def durations(self) -> Array | float:
        """The factor of `volumes` that belongs to time, in space and time."""
        return 1.0

    @property
    def is_fine(self) -> bool:
        """Whether a query can do without a check of the rule, as on a raster's small cells."""
        return self.pieces.is_cut

    def sample(self, degree: int) -> Sample:
        """The points of a rule of this degree."""
        rule = self.rule if degree == self.domain.degrees[0] else self.pieces.rule(degree)
        weights, fields, _ = self.weigh(rule)
        sites, taken, part = self._sites(rule, fields)
        return Sample(sites, part, weights[taken], Values(*(each[taken] for each in fields)))

    def gaps(
        self, coefficients: Array, moments: Moments, totals: Array, factors: Array
    ) -> tuple[Array, Array]:
        """As `errors`, where each integral counts with its one of the (J,) `factors`."""
        (own, more), scale = self.errors(coefficients, moments, totals), factors @ self.membership
        return scale * own, scale * more

    def errors(self, coefficients: Array, moments: Moments, totals: Array) -> tuple[Array, Array]:
        """(P',): the parts' integrals, and what a rule of higher degree adds to them.

        `totals` are those of the pieces of `integrals`, on the scale of `moments`.
        """
        totals, pieces, degree = self.by_part(totals), self.pieces, self.domain.degrees[1]

        def finer(run: slice) -> Array:
            rule = pieces.among(run).rule(degree, compress=False)
            weights, fields, _ = self.weigh(rule)
            sites, taken, part = self._sites(rule, fields)
            eta = self.predictor.values(coefficients, sites) - moments.shift
            if fields.matrix.size:
                eta += (fields.matrix @ coefficients[self.predictor.penalised :])[taken]
            return np.bincount(part, weights[taken] * np.exp(np.minimum(eta, 100)), len(totals))

        size = len(pieces.corners), _CHECK_COST
        # A user's field may not be safe in threads.
        sums = map(finer, runs(*size)) if self._has_fields else in_runs(finer, *size)
        return totals, sum(sums) - totals

    def by_part(self, totals: Array) -> Array:
        """(P',): the sums of values for the pieces of `integrals`."""
        if len(self.predictor.varying_terms) == 1:
            return totals
        return np.bincount(self._assembled.part, totals, len(self._parts.piece))

    def refined(self, marked: Array) -> "Coverage":
        """With a finer rule on the (P',) `marked` parts."""
        if not marked.any():
            return self
        pieces = np.bincount(self._parts.piece, marked, len(self.pieces.tile)) > 0
        return replace(self, pieces=self.pieces.subdivide(pieces))

    def weigh(self, rule: Quadrature) -> Weighted:
        fields = self.predictor.fields(rule.points, self._instants(rule))
        people = np.where(np.isnan(fields.offset), np.nan, 1.0)
        if not self._has_fields:
            return Weighted(rule.weights, fields, people)
        if self.population is not None:
            people *= self.population(rule.points)
        elif self.offset_is_population:
            people *= np.exp(fields.offset)
        factor = people if self.offset_is_population else people * np.exp(fields.offset)
        fields = fields._replace(matrix=np.ascontiguousarray(np.nan_to_num(fields.matrix), float))
        return Weighted(rule.weights * np.nan_to_num(factor), fields, people)

    @property
    def _has_fields(self) -> bool:
        return bool(self.predictor.fields.fields) or self.population is not None

    @cached_property
    def _weighted(self) -> Weighted:
        return self.weigh(self.rule)

    @cached_property
    def _parts(self) -> _Parts:
        members, count = self.pieces.membership, len(self.pieces.tile)
        members = members if isinstance(self.region, slice) else members[self.region]
        if len(self.inputs) == 1:
            return _Parts(np.arange(count), self.inputs, members)
        first, kind = distinct_rows(self.inputs[:, self.predictor.shaping])
        keys = np.repeat(kind, np.diff(members.indptr)) * count + members.indices
        keys, part = np.unique(keys, return_inverse=True)
        shape = members.shape[0], len(keys)
        membership = sparse.csr_array((members.data, part, members.indptr), shape=shape)
        return _Parts(keys % count, self.inputs[first[keys // count]], membership)

    def _sites(self, rule: Quadrature, fields: Values) -> tuple[Sites, Array | slice, Array]:
        """The rule's points in every part: as sites, as positions in the rule, and their parts."""
        taken: Array | slice = slice(None)
        part, inputs = rule.piece, self.inputs
        if len(inputs) > 1:
            starts = np.searchsorted(rule.piece, np.arange(len(self.pieces.tile) + 1))
            sizes = np.diff(starts)[self._parts.piece]
            self._check_size(int(sizes.sum()))
            part, within = expand(sizes)
            taken, inputs = starts[self._parts.piece][part] + within, self._parts.inputs[part]
        tiles = {self.predictor.space: rule.tile[taken]}
        sites = Sites(rule.points[taken], inputs, fields.inputs[taken], tiles, self._instants(rule))
        return sites, taken, part

    def _instants(self, rule: Quadrature) -> Array | None:
        return None if self.times is None else (self.times @ rule.membership)[rule.piece]

    @cached_property
    def _assembled(self) -> _Assembled:
        predictor, rule, (weights, fields, _) = self.predictor, self.rule, self._weighted
        sites, taken, part = self._sites(rule, fields)
        cell, basis, dofs, surface_cells = predictor.cells(sites)
        members, count = self._parts.membership, len(self._parts.piece)
        if len(predictor.varying_terms) == 1:
            starts = np.searchsorted(part, np.arange(count + 1))
            cell, part = self.pieces.tile // predictor.space.split, np.arange(count)
        else:  # a part that meets several cells of the other terms becomes as many pieces
            keys = cell * count + part
            order = np.argsort(keys, kind="stable")
            keys, starts = np.unique(keys[order], return_index=True)
            (cell, part), starts = np.divmod(keys, count), np.append(starts, len(order))
            taken, basis = np.arange(len(weights))[taken][order], basis[order]
            members = sparse.csr_array(members @ groups(part, count))
        points = weights[taken], basis, fields.matrix[taken]
        integrals = Integrals(predictor.penalised, dofs, cell, starts, members, *points)
        return _Assembled(integrals, part, surface_cells)

    def _check_size(self, points: int) -> None:
        terms = self.predictor.varying_terms
        if points * sum(term.cells.shape[1] for term in terms) > _MAX_ENTRIES:
            labels = [t.label for t in terms if any(not x.of_field for x in t.inputs.values())]
            raise InputError(
                f"With {' and '.join(labels)}, every distinct value of the covariate needs "
                f"integrals of its own, and together they have {points:,} points. Round it to "
                "fewer values, as in round(age / 5), or use a coarser mesh."
            )


def distinct_rows(values: Array) -> tuple[Array, Array]:
    """The first of each kind of row in (N, c) `values`, and (N,) each row's kind. NaN is NaN."""
    kind = np.zeros(len(values), np.int64)
    for column in values.T:
        distinct, position = np.unique(column, return_inverse=True)
        kind = np.unique(kind * len(distinct) + position, return_inverse=True)[1]
    return np.unique(kind, return_index=True)[1], kind


def stack(parts: Sequence[Integrals]) -> Integrals:
    """The integrals of several data sets, as one."""
    if len(parts) == 1:
        return parts[0]
    if products := [
        p for part in parts if isinstance(part, ProductIntegrals) for p in part.products
    ]:
        return ProductIntegrals.of(products)
    lengths = np.concatenate([np.diff(part.starts) for part in parts])
    shared = all(part.dofs is parts[0].dofs for part in parts)
    shifts = np.cumsum([0, *(0 if shared else len(part.dofs) for part in parts)])
    return replace(
        parts[0],
        dofs=parts[0].dofs if shared else np.vstack([part.dofs for part in parts]),
        cell=np.concatenate([part.cell + n for part, n in zip(parts, shifts, strict=False)]),
        starts=np.r_[0, np.cumsum(lengths)],
        membership=sparse.csr_array(sparse.block_diag([part.membership for part in parts], "csr")),
        weights=np.concatenate([part.weights for part in parts]),
        basis=np.concatenate([part.basis for part in parts]),
        fields=np.concatenate([part.fields for part in parts]),
    )
