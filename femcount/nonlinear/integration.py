"""Points and weights for the time or the area in which events could have been seen."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from femcount.data.observations import Observations
from femcount.data.points import read_points
from femcount.domains import Domain, domain_of
from femcount.errors import InputError
from femcount.geometry.arrays import as_floats
from femcount.geometry.clipping import clip
from femcount.geometry.mesh import Mesh
from femcount.geometry.pieces import Pieces
from femcount.geometry.quadrature import Quadrature
from femcount.linalg.types import Array
from femcount.model.meshing import in_plane
from femcount.model.model import events_of
from femcount.model.options import check_mesh
from femcount.model.schemes import SCHEMES, Scheme, check_scheme, clip_domain, integration_points
from femcount.terms.fields import resolve

_SCHEME_REFINEMENT = 10  # times as many cells as a Gauss rule needs, since a scheme's order is low


@dataclass(frozen=True, eq=False)
class Integration:
    """A method on a mesh: "gauss", one of `SCHEMES`, or "own" with the user's weighted points."""

    data: Observations
    mesh: Mesh
    method: str
    spread: int | None = None
    own: tuple[Array, Array] | None = None

    @classmethod
    def checked(cls, events: Any, integration: Any, mesh: Any, spread: Any) -> "Integration":
        data = events_of(events)
        domain, own = domain_of(data.domain, data.frame), None
        if isinstance(integration, str):
            check_scheme(integration, spread, ("gauss", *SCHEMES))
        else:
            integration, own = "own", _read_own(integration, data)
            if mesh is not None or spread is not None:
                raise InputError("integration= gives its own points: drop mesh= and spread=.")
        mesh = check_mesh(mesh, data.frame.dimension)
        if isinstance(mesh, Mesh):
            mesh = in_plane(mesh, data.frame, data.domain)
            check_covers(mesh, data)
        else:
            cells = domain.fine_cells * (_SCHEME_REFINEMENT if integration in SCHEMES else 1)
            mesh = Mesh.cover(data.domain, mesh or cells)
        return cls(data, mesh, integration, spread, own)

    @property
    def domain(self) -> Domain:
        return domain_of(self.data.domain, self.data.frame)

    @cached_property
    def pieces(self) -> Pieces:
        return clip(self.mesh, self.data.regions)

    @cached_property
    def rule(self) -> Quadrature:
        """For the data's distinct supports, with the population in the weights."""
        mesh, data = self.mesh, self.data
        if self.method == "gauss":
            return self._gauss(self.domain.degrees[0], compress=True)
        if len(data.regions) > 1:
            scheme = Scheme.of(mesh, self.pieces, self.method, self.spread)
            points = np.einsum("qi,qid->qd", scheme.basis, mesh.corners[scheme.cell])
            piece, membership = self.pieces.piece[scheme.simplex], self.pieces.membership
            return self._peopled(Quadrature(points, scheme.weights, piece, scheme.cell, membership))
        points, weights = self.own or integration_points(
            mesh, data.regions[0], self.method, spread=self.spread
        )
        zeros, whole = np.zeros(len(weights), np.int64), sparse.csr_array(np.ones((1, 1)))
        return self._peopled(Quadrature(points, weights, zeros, zeros, whole))

    @cached_property
    def check(self) -> Quadrature:
        """A Gauss rule of higher degree, with other points."""
        return self._gauss(self.domain.degrees[1], compress=False)

    def pooled(self, rule: Quadrature) -> Array:
        """(Q,): the weights, times the exposure of everyone at risk there."""
        exposure = np.bincount(self.data.region, self.data.exposure, len(self.data.regions))
        return rule.weights * (rule.membership.T @ exposure)[rule.piece]

    def event_exposures(self) -> Array:
        """(N,): what multiplies the intensity at each event."""
        data = self.data
        assert data.points is not None
        exposures = data.exposure[data.point_row]
        if data.population is not None:
            exposures = exposures * data.population(data.points)
            empty = np.flatnonzero(~(exposures > 0))
            if len(empty):
                raise InputError(
                    f"{len(empty):,} event(s) lie where the population is 0 or has no data, the "
                    f"first at {data.frame.from_plane(data.points[empty])[0]}. Fill the population "
                    "there, or remove those events."
                )
        return exposures

    def _gauss(self, degree: int, compress: bool) -> Quadrature:
        pieces = self.pieces
        if self.data.population is not None:
            pieces = resolve(pieces, [self.data.population], 0)
        return self._peopled(pieces.rule(degree, compress=compress))

    def _peopled(self, rule: Quadrature) -> Quadrature:
        if self.data.population is None:
            return rule
        people = np.nan_to_num(self.data.population(rule.points))
        if (people < 0).any():
            raise InputError(
                "The population has negative values. If they mean no data, set `nodata`."
            )
        kept = people > 0
        arrays = {name: getattr(rule, name)[kept] for name in ("points", "piece", "tile")}
        return replace(rule, weights=(rule.weights * people)[kept], **arrays)


def check_covers(mesh: Mesh, data: Observations) -> None:
    """Refuse a mesh that leaves part of the domain out."""
    clip_domain(mesh, data.domain, "dual")


def _read_own(integration: Any, data: Observations) -> tuple[Array, Array]:
    if not isinstance(integration, tuple | list) or len(integration) != 2:
        raise InputError(
            f'integration must be "gauss", one of {SCHEMES}, or a pair (points, weights).'
        )
    if len(data.regions) > 1:
        raise InputError(
            "One set of points and weights can't serve subjects who were followed for different "
            'periods. Name a method instead, such as integration="gauss".'
        )
    points = read_points(integration[0], data.frame)
    weights = as_floats(integration[1], "The weights")
    usable = np.isfinite(points).all() and np.isfinite(weights).all() and (weights > 0).all()
    if weights.shape != (len(points),) or not len(points) or not usable:
        raise InputError(
            f"integration= has {len(points):,} points and weights of shape {weights.shape}. "
            "Give finite points, each with one positive weight."
        )
    return points, weights
