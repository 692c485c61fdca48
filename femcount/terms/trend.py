"""g(t): how the rate changes with time all over a map."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from femcount.domains import Domain
from femcount.elements.space import Space
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.terms.sites import Sites
from femcount.terms.smooth import Smooth, places_in
from femcount.terms.term import Effect, Local


@dataclass(frozen=True, eq=False, kw_only=True)
class Trend(Smooth):
    """A cubic spline whose mean over the period is 0. Its knots are among the times `marks`."""

    label: str = "time"
    marks: Array

    kind: ClassVar[str] = "time"
    uses_points: ClassVar[bool] = True
    uses_times: ClassVar[bool] = True

    @classmethod
    def first(cls, marks: Array, cells: int) -> "Trend":
        return cls(space=Space(mesh_among(marks, cells), "hermite"), marks=marks)

    @property
    def centring(self) -> Array:
        return self.space.mass() @ self.space.constant / self.space.mesh.volumes.sum()

    def local(self, sites: Sites) -> Local:
        cell = self.space.locate(sites.instants)
        return Local(cell, self.space.local_basis(sites.instants, cell))

    def knots(self) -> Array:
        return self.space.mesh.vertices[:, 0]

    def finer(self, edf: float) -> Self | None:
        if super().finer(edf) is None:
            return None
        mesh = mesh_among(self.marks, 2 * len(self.cells))
        return replace(self, space=Space(mesh, "hermite")) if len(mesh) > len(self.cells) else None

    def effect(self, at: Any, domain: Domain) -> Effect:
        assert domain.period is not None
        labels, times = places_in(domain.period, at)
        return Effect(labels, self.matrix(self.local(Sites.places(times))))


def mesh_among(marks: Array, cells: int) -> Mesh:
    """At most so many cells, as even as they can be with their ends among the ascending `marks`.

    Counts say nothing of what happens within a period, so knots belong at the periods' ends. A
    mesh that would have most of those gets them all.
    """
    cells = len(marks) - 1 if cells > 0.75 * (len(marks) - 1) else cells
    nearest = np.interp(np.linspace(marks[0], marks[-1], cells + 1), marks, np.arange(len(marks)))
    return mesh_on(marks[np.unique(np.round(nearest).astype(int))])


def mesh_on(knots: Array) -> Mesh:
    """The cells between ascending `knots`."""
    return Mesh(knots[:, None], np.arange(len(knots) - 1)[:, None] + np.arange(2))
