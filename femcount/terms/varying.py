"""varying(x): a coefficient that is a smooth function over the map, or over time."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from femcount.domains import Domain
from femcount.elements.space import Space
from femcount.formulas.calls import Call, Signature
from femcount.geometry.clipping import clip
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.priors.roughness import parts_of
from femcount.terms.sites import Evidence, Sites
from femcount.terms.smooth import Smooth, by_level, check_copies, places_in
from femcount.terms.term import Effect, Local

# The shortest range of the function on a map, as a share of the map's width. The data say far less
# about a slope than about a level, and a range left free is often taken too short, which draws
# noise. On a hill, a ridge and a constant, this floor erred less than none, and than a pure
# bending penalty.
_LEAST_RANGE = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class Varying(Smooth):
    """x / `scale` times a function whose mean over the domain is 0. x has a coefficient too.

    The scale gives the function the size of a log rate ratio, whatever the unit of x. A category
    has a function for each level but its reference. `mean_basis` averages the basis.
    """

    scale: float
    mean_basis: Array

    kind: ClassVar[str] = "varying"
    signature: ClassVar[Signature] = Signature({"x": "coefficient"}, "varying(x)")
    uses_points: ClassVar[bool] = True
    most_cells: ClassVar[int] = 2500  # beyond this it would cost more than the surface itself

    @classmethod
    def build(cls, call: Call, evidence: Evidence) -> "Varying":
        domain, factor, scale = evidence.domain, call.inputs["x"].factor, 1.0
        if factor.categorical:
            check_copies(call.label, factor.label, len(factor.parts) - 1)
        else:
            x, weights = evidence.sample(call.inputs["x"])
            scale = float(np.sqrt(weights @ x**2)) or 1.0
        cells = min(domain.coarse_cells, max(domain.volume / max(evidence.resolution, 1e-300), 1))
        space = Space(Mesh.cover(evidence.outline, int(cells)), domain.element)
        parts = parts_of(domain.penalty, space.mesh.dimension)
        across = domain.volume ** (1 / space.mesh.dimension)
        return cls(
            label=call.label,
            inputs=call.inputs,
            space=space,
            parts=parts,
            floor=max(evidence.floor, _LEAST_RANGE * across) if len(parts) > 1 else 0.0,
            scale=scale,
            mean_basis=np.empty(0),
        ).recentred(evidence)

    @property
    def copies(self) -> int:
        factor = self.inputs["x"].factor
        return len(factor.parts) - 1 if factor.categorical else 1

    @property
    def centring(self) -> Array:
        return self.mean_basis

    @property
    def coefficient_labels(self) -> tuple[str, ...]:
        return (self.inputs["x"].factor.label,)

    def local(self, sites: Sites) -> Local:
        x = np.nan_to_num(sites[self.inputs["x"]])
        if self.inputs["x"].factor.categorical:
            return self._at(sites, np.maximum(x.astype(np.int64) - 1, 0), x > 0)
        return self._at(sites, 0, x)

    def effect(self, at: Any, domain: Domain) -> Effect:
        (labels, points), factor = places_in(domain, at), self.inputs["x"].factor
        copy = np.repeat(np.arange(self.copies), len(points))
        sites = Sites.places(np.tile(points, (self.copies, 1)))
        names = [factor.label]
        if factor.categorical:
            names = [f"{factor.label}[T.{level}]" for level in factor.parts[1:]]
        if self.copies > 1:
            labels = by_level(factor.level_index[1:], labels)
        design = self.matrix(self._at(sites, copy, np.ones(len(copy))))
        return Effect(labels, design, [names[each] for each in copy])

    def recentred(self, evidence: Evidence) -> Self:
        rule = clip(self.space.tiles, evidence.domain.regions).rule(3, compress=False)
        values = self.space.local_basis(rule.points, rule.tile) * rule.weights[:, None]
        dofs = self.space.dofs[rule.tile // self.space.split]
        totals = np.bincount(dofs.ravel(), values.ravel(), self.space.size)
        return replace(self, mean_basis=totals / rule.weights.sum())

    def _at(self, sites: Sites, copy: Array | int, x: Array) -> Local:
        space, tiles = self.space, sites.tiles(self.space)
        values = space.local_basis(sites.coordinates, tiles) * (x / self.scale)[:, None]
        return Local(copy * len(space.mesh) + tiles // space.split, values)
