"""Regions, fields and populations as one set of weighted points, and a check of its accuracy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from femcount.data.fields import Field
from femcount.elements.space import Space
from femcount.estimation.integrals import Integrals
from femcount.geometry.clipping import clip
from femcount.geometry.pieces import Pieces
from femcount.geometry.quadrature import Quadrature
from femcount.linalg.types import Array
from femcount.model.fields import FieldTerms, resolve

_DEGREES = {1: (7, 13), 2: (5, 8)}  # by dimension: the rule of the fit, and the one that checks it
_CALLABLE_SIMPLICES = {1: 500, 2: 3000}


@dataclass(frozen=True, eq=False)
class Coverage:
    """Regions clipped to a space's tiles, and how the intensity is weighted within them.

    population: a field that says where within each region the people are. Only its shape counts.
    offset_is_population: the fields' offset plays that part, instead of scaling the intensity.
    fill: whether the part of a region that has data stands in for the part that has none. That
        suits counts, which include the events there. Otherwise such parts are left out.
    """

    space: Space
    pieces: Pieces
    terms: FieldTerms
    population: Field | None = None
    offset_is_population: bool = False
    fill: bool = True

    @classmethod
    def of(
        cls,
        space: Space,
        regions: Array,
        terms: FieldTerms,
        population: Field | None = None,
        *,
        offset_is_population: bool = False,
        fill: bool = True,
    ) -> "Coverage":
        pieces = clip(space.tiles, regions)
        fields = [*terms.fields.values(), *([population] if population else [])]
        if fields and len(pieces.corners):
            pieces = resolve(pieces, fields, _CALLABLE_SIMPLICES[space.mesh.dimension])
        return cls(space, pieces, terms, population, offset_is_population, fill)

    @cached_property
    def rule(self) -> Quadrature:
        return self.pieces.rule(_DEGREES[self.space.mesh.dimension][0])

    @cached_property
    def volumes(self) -> Array:
        """(J,): the lengths or areas of the regions, as far as the mesh reaches."""
        return self.rule.integrate(np.ones(len(self.rule.weights)))

    @cached_property
    def _weighted(self) -> tuple[Array, Array, Array]:
        return self.weigh(self.rule)

    @cached_property
    def known(self) -> Array:
        """(J,): the share of each region where all fields have data."""
        if not self.terms.fields and self.population is None:
            return np.ones(len(self.volumes))
        missing = self.rule.integrate(1.0 * np.isnan(self._weighted[2]))
        return 1 - missing / np.maximum(self.volumes, 1e-300)

    @cached_property
    def scale(self) -> Array:
        """(J,): the factor that gives each region's weights a mean of 1; 0 if there are none."""
        if not self.fill or not (self.terms.fields or self.population):
            return np.ones(len(self.volumes))
        people = self.rule.integrate(np.nan_to_num(self._weighted[2]))
        return np.divide(self.volumes, people, out=np.zeros(len(people)), where=people > 0)

    @cached_property
    def integrals(self) -> Integrals:
        """The regions' integrals, which still have to be multiplied by `scale`."""
        rule, space = self.rule, self.space
        weights, fields, _ = self._weighted
        return Integrals(
            size=space.size,
            dofs=space.dofs,
            cell=self.pieces.tile // space.split,
            starts=np.searchsorted(rule.piece, np.arange(len(self.pieces.tile) + 1)),
            membership=rule.membership,
            weights=weights,
            basis=space.local_basis(rule.points, rule.tile),
            fields=fields,
        )

    def finer_totals(self, coefficients: Array, shift: float) -> Array:
        """(P,): the pieces' integrals of exp(eta - shift) under a rule of higher degree."""
        rule = self.pieces.rule(_DEGREES[self.space.mesh.dimension][1], compress=False)
        weights, fields, _ = self.weigh(rule)
        alpha, gamma = np.split(coefficients, [self.space.size])
        eta = self.space.evaluate(alpha, rule.points, tile=rule.tile) + fields @ gamma - shift
        mass = weights * np.exp(np.minimum(eta, 100))
        return np.bincount(rule.piece, mass, len(self.pieces.tile))

    def refined(self, marked: Array) -> "Coverage":
        return replace(self, pieces=self.pieces.subdivide(marked)) if marked.any() else self

    def weigh(self, rule: Quadrature) -> tuple[Array, Array, Array]:
        """The weights with all their factors, z, and the people (NaN without data), by point."""
        fields, offset = self.terms(rule.points)
        people = np.where(np.isnan(offset), np.nan, 1.0)
        if self.population is not None:
            people *= self.population(rule.points)
        elif self.offset_is_population:
            people *= np.exp(offset)
        if not self.terms.fields and self.population is None:
            return rule.weights, fields, people
        factor = people if self.offset_is_population else people * np.exp(offset)
        fields = np.ascontiguousarray(np.nan_to_num(fields), float)
        return rule.weights * np.nan_to_num(factor), fields, people


def stack(parts: Sequence[Integrals]) -> Integrals:
    """The integrals of several data sets on one space, as one."""
    if len(parts) == 1:
        return parts[0]
    lengths = np.concatenate([np.diff(part.starts) for part in parts])
    return replace(
        parts[0],
        cell=np.concatenate([part.cell for part in parts]),
        starts=np.r_[0, np.cumsum(lengths)],
        membership=sparse.csr_array(sparse.block_diag([part.membership for part in parts], "csr")),
        weights=np.concatenate([part.weights for part in parts]),
        basis=np.concatenate([part.basis for part in parts]),
        fields=np.concatenate([part.fields for part in parts]),
    )
