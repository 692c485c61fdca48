"""The seven integration methods, as `Integrals` over linear elements."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from femcount.geometry.clipping import Pieces
from femcount.geometry.mesh import Mesh
from femcount.geometry.quadrature import reference_rule
from femcount.geometry.shares import local_corners
from femcount.geometry.simplices import signed_volumes
from femcount.lgcp.exponential import corner_pairs, mean_exp_moments
from femcount.likelihood.integrals import Integrals, Moments
from femcount.linalg.types import Array
from femcount.model.coverage import Coverage
from femcount.model.schemes import SCHEMES, Scheme

METHODS = ("exact", *SCHEMES)


@dataclass(frozen=True, eq=False)
class _ExactMoments(Moments):
    """`by_side` holds the m_ij of `ExactIntegrals`, over their simplices' weights."""

    by_side: Array


@dataclass(frozen=True, eq=False)
class ExactIntegrals(Integrals):
    """The points are the corners of simplices, d + 1 in a row, between which eta is linear.

    Each has its simplex's volume for a weight. If corner i carries the mass m_i, the integral of
    exp(eta) l_i, then sums over the corners give the integral and its gradient exactly. The
    Hessian in the corner values is diag(m) - sum_{i<j} m_ij (e_i - e_j)(e_i - e_j)', where m_ij
    is the integral of exp(eta) l_i l_j: a sum over the corners less a sum over the sides.
    """

    @cached_property
    def _sides(self) -> Integrals:
        """With the differences along the simplices' sides in the place of points."""
        width = self.dofs.shape[1]
        first, second = corner_pairs(width - 1).T

        def differences(values: Array) -> Array:
            corners = values.reshape(len(values) // width, width, values.shape[1])
            sides = np.ascontiguousarray(corners[:, first] - corners[:, second])
            return sides.reshape(len(corners) * len(first), values.shape[1])

        slopes = differences(self.fields)
        return replace(
            Integrals(**{field.name: getattr(self, field.name) for field in fields(self)}),
            starts=self.starts // width * len(first),
            weights=np.repeat(self.weights[::width], len(first)),
            basis=differences(self.basis),
            fields=slopes if slopes.any() else np.empty((len(slopes), 0)),  # rasters have none
        )

    def moments(self, coefficients: Array) -> Moments:
        eta = self.log_intensity(coefficients)
        shift = float(eta.max())
        eta -= shift
        by_corner, by_side = map(np.ravel, mean_exp_moments(eta.reshape(-1, self.dofs.shape[1])))
        by_corner *= self.weights
        return _ExactMoments(**vars(self.summed(shift, by_corner)), by_side=by_side)

    def second(self, moments: Moments, scale: Array) -> tuple[Array, Array, Array]:
        sides, by_side = self._sides, cast(_ExactMoments, moments).by_side
        blocks, cross, square = super().second(moments, scale)
        less = sides.second(replace(moments, detail=by_side * sides.weights), scale)
        if sides.field_count:
            cross, square = cross - less[1], square - less[2]
        return blocks - less[0], cross, square


def build_integrals(
    mesh: Mesh,
    pieces: Pieces,
    method: str,
    spread: int | None = None,
    covariates: tuple[Array, Array] | None = None,
) -> Integrals:
    """The integrals over the regions of `pieces`. `covariates` is what `simplex_terms` returns."""
    count, width = pieces.corners.shape[:2]
    factor, values = covariates or (np.ones(count), np.empty((count, width, 0)))
    if method == "exact":
        basis = local_corners(mesh, pieces.corners, pieces.tile[pieces.piece])
        return ExactIntegrals(
            size=len(mesh.vertices),
            dofs=mesh.cells,
            cell=pieces.tile,
            starts=width * np.searchsorted(pieces.piece, np.arange(len(pieces.tile) + 1)),
            membership=pieces.membership,
            weights=np.repeat(factor * signed_volumes(pieces.corners), width),
            basis=basis.reshape(-1, width),
            fields=np.ascontiguousarray(values).reshape(count * width, values.shape[2]),
        )
    scheme = Scheme.of(mesh, pieces, method, spread)
    # A Voronoi weight can lie in another cell than its simplex, and then needs a piece of its own.
    keys = pieces.piece[scheme.simplex] * len(mesh) + scheme.cell
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    piece, cell = np.divmod(distinct, len(mesh))
    return Integrals(
        size=len(mesh.vertices),
        dofs=mesh.cells,
        cell=cell,
        starts=np.r_[starts, len(keys)],
        membership=sparse.csr_array(pieces.membership.tocsc()[:, piece]),
        weights=(scheme.weights * factor[scheme.simplex])[order],
        basis=scheme.basis[order],
        fields=values.mean(axis=1)[scheme.simplex[order]],
    )


def has_functions(coverage: Coverage) -> bool:
    """Whether a field or the population is a function, and so not constant on the simplices."""
    sources = [*coverage.predictor.fields.fields.values(), coverage.population]
    return any(source is not None and source.to_grid is None for source in sources)


def simplex_terms(coverage: Coverage) -> tuple[Array, Array]:
    """The factor (S,) from offsets and population, and z at the corners (S, d + 1, q).

    Rasters are constant on each simplex. A function is replaced by the linear one that agrees
    with it at d + 1 Gauss points, since it may be singular, or have no data, at a corner.
    """
    corners = coverage.pieces.corners
    count, width, dimension = corners.shape
    degree = 2 if has_functions(coverage) else 1
    rule = replace(coverage.pieces, is_cut=False).rule(degree, compress=False)
    weighted, (values, _, _), people = coverage.weigh(rule)
    factor = weighted.reshape(count, -1).sum(axis=1) / signed_volumes(corners)
    values = values.reshape(count, len(weighted) // count, values.shape[1])
    if degree == 1:
        return factor, np.repeat(values, width, axis=1)
    known = ~np.isnan(people).reshape(count, width, 1)
    mean = (values * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    to_corners = np.linalg.inv(reference_rule(dimension, degree)[0])
    return factor, to_corners @ np.where(known, values, mean[:, None])
