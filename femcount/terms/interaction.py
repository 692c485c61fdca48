"""h(s, t): how the pattern on a map moves, beyond what the surface and the trend say."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import shapely
from scipy import special

from femcount.data.points import point_table
from femcount.domains import Domain, SpaceTime
from femcount.elements.space import Space
from femcount.errors import InputError
from femcount.geometry.mesh import Mesh
from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.prior import Prior
from femcount.priors.separable import Axis, Separable
from femcount.terms.sites import Sites
from femcount.terms.smooth import GRID, places_in
from femcount.terms.term import Effect, Local, Term
from femcount.terms.trend import mesh_among, mesh_on

_CELLS, _STEPS = 16, 6  # at first, on the map and in time: about 500 unknowns
# Its part of H is nearly dense, so that a factorisation takes half a second at this size.
_MOST_UNKNOWNS = 3000
# The shares of the functions of place, and of time, that may be in use before there should be more.
# Those of time are only linear, but each costs a whole map.
_FULL = (0.35, 0.6)
_FIRST = (0.25, 0.4, 0.25)  # a search's first s.d., and its range and memory in units of the whole


@dataclass(frozen=True, eq=False, kw_only=True)
class Interaction(Term):
    """A C1 function of `space` at each of the times `steps`, and linear in between.

    Those are among the `marks`. `places` is the most cells that the map's mesh may have. Its prior
    takes the mesh's diameter and the whole period as units, and has no free direction, so the
    term needs no constraint and can shrink to nothing.
    """

    label: str = "interaction"
    space: Space
    steps: Array
    marks: Array
    places: int

    kind: ClassVar[str] = "interaction"
    uses_points: ClassVar[bool] = True
    uses_times: ClassVar[bool] = True

    @classmethod
    def first(cls, domain: Domain, marks: Array, places: int) -> "Interaction":
        # So coarse a mesh can't follow a border, and a rounded hull needs the fewest cells.
        slack = 0.02 * domain.diameter
        hull = shapely.convex_hull(domain.shape).buffer(1.5 * slack).simplify(slack)
        space = Space(Mesh.cover(hull, _CELLS), domain.element)
        steps = mesh_among(marks, _STEPS).vertices[:, 0]
        return cls(space=space, steps=steps, marks=marks, places=places)

    @cached_property
    def clock(self) -> Space:
        """The functions of time."""
        return Space(mesh_on(self.steps), "linear")

    @cached_property
    def cells(self) -> Array:
        unknowns = self.space.size * self.clock.dofs[:, None, :, None] + self.space.dofs[:, None]
        return unknowns.reshape(len(self.clock.dofs) * len(self.space.dofs), -1)

    @property
    def weight_names(self) -> tuple[str, ...]:
        return "size", "range", "memory"

    def local(self, sites: Sites) -> Local:
        tile, step = sites.tiles(self.space), self.clock.locate(sites.instants)
        in_space = self.space.local_basis(sites.coordinates, tile)
        values = self.clock.local_basis(sites.instants, step)[:, :, None] * in_space[:, None]
        cell = step * len(self.space.mesh) + tile // self.space.split
        return Local(cell, values.reshape(len(cell), self.cells.shape[1]))

    def knots(self) -> Array:
        return self.steps

    def prior(self, pattern: Pattern, information: float) -> Prior:
        # Shorter scales than these would fall between the mesh's unknowns. With longer ones the
        # term would be nearly flat in one direction, and stand in for the surface or the trend.
        width = np.sqrt(self.space.mesh.volumes.mean()) / self._units[0]
        scales = np.array([[width / 12, 0.2], [0.2 / len(self.clock.mesh), 0.35]])
        bounds = np.vstack([np.log([1e-3, 1e14]), 2 * np.log(scales)])
        return Separable.on(pattern, *self.axes, bounds)

    def starting_rho(self, prior: Prior, events: float) -> Array:
        sd, r, memory = _FIRST[0], _FIRST[1] / np.sqrt(8), _FIRST[2]
        rho = np.log([1 / (8 * np.pi * r**2 * memory * sd**2), r**2, memory**2])
        return np.clip(rho, *prior.bounds.T)

    def scales(self, weights: Array) -> tuple[float, float]:
        """The distance and the time over which its correlation falls to 0.14 and to 0.37."""
        distance, time = np.sqrt(weights[1:] * [8, 1]) * self._units
        return float(distance), float(time)

    def reviewed(self, edf: float, weights: Array) -> Self | None:
        """Refined in each direction whose functions are nearly all in use, the fuller first."""
        term, fullness = self, self._fullness(edf, weights) / _FULL
        for axis in np.argsort(-fullness)[: np.count_nonzero(fullness > 1)]:
            if axis:
                steps = mesh_among(self.marks, 2 * len(self.clock.mesh)).vertices[:, 0]
                finer = replace(term, steps=steps)
            else:
                mesh = self.space.mesh.refine(np.ones(len(self.space.mesh), bool))
                finer = replace(term, space=Space(mesh, self.space.element))
            if term.size < finer.size <= _MOST_UNKNOWNS and len(finer.space.mesh) <= max(
                self.places, len(self.space.mesh)
            ):
                term = finer
        return None if term is self else term

    def transfer(self, coarser: Self, unknowns: Array) -> Array:
        maps = coarser.clock.basis(self.steps) @ unknowns.reshape(len(coarser.steps), -1)
        return np.concatenate([self.space.transfer(coarser.space, each) for each in maps])

    def effect(self, at: Any, domain: Domain) -> Effect:
        assert isinstance(domain, SpaceTime)
        if at is None:  # a coarse grid at each of its own times
            grid = domain.grid(GRID)
            points, times = np.tile(grid, (len(self.steps), 1)), np.repeat(self.steps, len(grid))
        else:
            table = point_table(at, domain.frame)
            name = table.find(*domain.span.frame.columns, "time")
            if name is None:
                raise InputError(
                    "For the interaction, `at` is a table of points with a column of times, "
                    f"called {(*domain.span.frame.columns, 'time')[0]!r}."
                )
            points = places_in(domain, table)[1]
            times = places_in(domain.span, table.cells[name])[1][:, 0]
        labels = domain.index(points).to_frame().assign(time=domain.span.frame.from_plane(times))
        sites = replace(Sites.places(points), times=times)
        return Effect(pd.MultiIndex.from_frame(labels), self.matrix(self.local(sites)))

    @cached_property
    def axes(self) -> tuple[Axis, Axis]:
        """The factors of its precision, in space and in time."""
        (width, length), space, clock = self._units, self.space, self.clock
        in_space = [space.mass() / width**2, 2 * space.penalty("gradient")]
        in_space.append(space.penalty("thin-plate") * width**2)
        in_time = [clock.mass() / length, clock.penalty("gradient") * length]
        first, second = (np.array([m.toarray() for m in each]) for each in (in_space, in_time))
        return Axis(first), Axis(second)

    @property
    def _units(self) -> Array:
        """The mesh's diameter, and the length of the period that was fitted."""
        return np.array([np.hypot(*np.ptp(self.space.mesh.vertices, axis=0)), np.ptp(self.marks)])

    def _fullness(self, edf: float, weights: Array) -> Array:
        """(2,): the shares of the functions of place and of time that the fit has in use.

        Data that were spread evenly would leave each product of the prior's eigenfunctions the
        freedom d / (d + its precision), where d makes those add up to the `edf`.
        """
        from scipy import optimize

        if edf < 1:
            return np.zeros(2)
        spectra = [axis.spectrum(np.log(w)) for axis, w in zip(self.axes, weights[1:], strict=True)]
        logs = np.add.outer(*map(np.log, spectra))
        d = optimize.brentq(lambda d: special.expit(d - logs).sum() - edf, -50, logs.max() + 50)
        freedom = special.expit(d - logs)
        return np.array([freedom[:, 0].mean(), freedom[0].mean()])
