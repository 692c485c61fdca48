"""Six ways to turn a mesh and a domain into points and weights (Jullum 2020, table A1).

With them the integral of exp(f) is sum_j w_j exp(f(s_j)), which makes a point process's
likelihood that of Poisson counts.
"""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import shapely

from femcount.errors import InputError
from femcount.geometry import shares
from femcount.geometry.arrays import Floats, Ints, as_floats
from femcount.geometry.clipping import Pieces, Regions, clip
from femcount.geometry.mesh import Mesh
from femcount.geometry.simplices import signed_volumes
from femcount.keywords import check_choice

SCHEMES = ("dual", "dual-extra", "dual-mapped", "barycentric", "barycentric-many", "voronoi")
_SPREAD = {"barycentric": 100, "barycentric-many": 1000}
_MAX_SPREAD = 1_000_000


class IntegrationPoints(NamedTuple):
    """Distinct `points` (Q, d) and their positive `weights` (Q,)."""

    points: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Scheme:
    """Q weights, each standing for a part of one simplex.

    simplex, weights (Q,): that simplex, and the length or area that the point carries for it.
    cell (Q,), basis (Q, d + 1): a cell that holds the point, and its barycentric coordinates.
    """

    simplex: Ints
    weights: Floats
    cell: Ints
    basis: Floats

    @classmethod
    def of(cls, mesh: Mesh, pieces: Pieces, method: str, spread: int | None = None) -> "Scheme":
        """Apply `method` to each simplex of `pieces`, which were clipped to `mesh`."""
        check_scheme(method, spread)
        cell, width = pieces.tile[pieces.piece], mesh.dimension + 1
        volumes = signed_volumes(pieces.corners)
        if method == "voronoi" and mesh.dimension == 2:
            simplex, vertex, parts = shares.voronoi_shares(mesh, pieces.corners)
            places = np.empty(len(mesh.vertices), np.int64)
            places[mesh.cells.ravel()] = np.arange(mesh.cells.size)
            cell, corner = np.divmod(places[vertex], width)
            weights, basis = volumes[simplex] * parts, np.eye(width)[corner]
        else:
            local = shares.local_corners(mesh, pieces.corners, cell)
            basis = np.tile(np.eye(width), (len(cell), 1))
            if method == "dual-extra":
                weights, basis = np.repeat(volumes / width, width), local.reshape(-1, width)
            elif method == "dual-mapped":
                weights = volumes[:, None] * local.mean(axis=1)
            elif method in _SPREAD:
                count = spread or _SPREAD[method]
                weights = mesh.volumes[cell, None] * shares.spread_shares(local, count)
            else:  # on a line the Voronoi cells are the dual ones
                weights = volumes[:, None] * shares.dual_shares(local)
            simplex, cell = np.repeat(np.arange(len(cell)), width), np.repeat(cell, width)
        keep = np.flatnonzero(weights.ravel() > 1e-14 * mesh.volumes[cell])
        return cls(simplex[keep], weights.ravel()[keep], cell[keep], basis[keep])

    def merged(self, mesh: Mesh) -> IntegrationPoints:
        """With the weights of coinciding points added up; the mesh's vertices come first."""
        at_vertex = self.basis.max(axis=1) > 1 - 1e-9
        vertex = mesh.cells[self.cell, self.basis.argmax(axis=1)][at_vertex]
        totals = np.bincount(vertex, self.weights[at_vertex], len(mesh.vertices))
        corners, basis = mesh.corners[self.cell[~at_vertex]], self.basis[~at_vertex, 1:]
        extra = corners[:, 0] + np.einsum("qi,qid->qd", basis, corners[:, 1:] - corners[:, :1])
        boxes = np.rint((extra - mesh.vertices[0]) / (100 * mesh.tolerance))
        _, first, number = np.unique(boxes, axis=0, return_index=True, return_inverse=True)
        return IntegrationPoints(
            np.concatenate([mesh.vertices[totals > 0], extra[first]]),
            np.r_[totals[totals > 0], np.bincount(number.ravel(), self.weights[~at_vertex])],
        )


def integration_points(
    mesh: Mesh, domain: Any, integration: str = "barycentric-many", *, spread: int | None = None
) -> IntegrationPoints:
    """The `points` (Q, d) and `weights` (Q,) of one scheme, as a pair.

    Args:
        mesh: A mesh that covers the domain. It need not follow its boundary.
        domain: An interval (a, b), bounds (x0, y0, x1, y1) or a shapely (Multi)Polygon.
        integration: `"dual"` or `"voronoi"`: each vertex gets the domain's part in its dual or
            Voronoi cell. `"dual-extra"`: the domain is cut into triangles along the mesh, and
            each gives a third of its area to each corner. `"dual-mapped"`: the same, with the
            extra points' weights handed to the vertices by the basis functions.
            `"barycentric"`, `"barycentric-many"`: 100 or 1,000 points are spread over each cell,
            and those in the domain hand their weights to its vertices. Only these two have
            weights that don't sum exactly to the domain's area.
        spread: Another number of points to spread; on a map it is rounded up to a square.
    """
    return Scheme.of(mesh, clip_domain(mesh, domain, integration), integration, spread).merged(mesh)


def check_scheme(integration: str, spread: Any, choices: tuple[str, ...] = SCHEMES) -> None:
    """Raise an `InputError` unless `integration` goes with `spread`."""
    check_choice("integration", integration, choices)
    if spread is None:
        return
    if integration not in _SPREAD:
        raise InputError(
            f'integration={integration!r} spreads no points: drop spread, or use "barycentric".'
        )
    if isinstance(spread, bool) or not isinstance(spread, Integral):
        raise InputError(f"spread={spread!r}: give a whole number of points for each cell.")
    if not 1 <= int(spread) <= _MAX_SPREAD:
        raise InputError(f"spread={spread!r}: give from 1 to {_MAX_SPREAD:,} points for each cell.")


def pieces_for(method: str, mesh: Mesh, pieces: Pieces, regions: Regions) -> Pieces:
    """The pieces of `regions`, in the triangles that `method` needs.

    Only "dual-extra" depends on them. Its extra points are where a boundary turns or crosses an
    edge, whereas `clip` adds corners of its own. Pieces that were cut for a field stay as they are.
    """
    if method != "dual-extra" or mesh.dimension == 1 or pieces.is_cut or pieces.subdivided.any():
        return pieces
    split = np.flatnonzero(np.bincount(pieces.piece) > 1)
    owners = pieces.membership.tocsc()
    tiles = shapely.polygons(mesh.corners[pieces.tile[split]])
    shapes = shapely.intersection(tiles, regions[owners.indices[owners.indptr[split]]])
    groups = shapely.constrained_delaunay_triangles(shapes)
    triangles, of = shapely.get_parts(groups, return_index=True)
    corners = shapely.get_coordinates(shapely.orient_polygons(triangles)).reshape(-1, 4, 2)[:, :3]
    solid, kept = signed_volumes(corners) > 0, ~np.isin(pieces.piece, split)
    piece = np.r_[pieces.piece[kept], split[of][solid]]
    order = np.argsort(piece, kind="stable")
    corners = np.concatenate([pieces.corners[kept], corners[solid]])
    return replace(pieces, corners=corners[order], piece=piece[order])


def clip_domain(mesh: Mesh, domain: Any, method: str) -> Pieces:
    """The pieces of one domain, which the mesh has to cover."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a Mesh; got {type(mesh).__name__}.")
    if not isinstance(domain, shapely.Geometry):
        domain = as_floats(domain, "A domain that is not a polygon")
        domain = shapely.box(*domain) if domain.shape == (4,) else domain
    if isinstance(domain, shapely.Geometry) and mesh.dimension == 2:
        # Pieces that touch at a corner may be invalid as one ring, yet mean something clear.
        domain = shapely.make_valid(domain, method="structure", keep_collapsed=False)
        regions, volume = np.array([domain]), domain.area
    elif np.shape(domain) == (2,) and mesh.dimension == 1:
        regions, volume = domain[None], domain[1] - domain[0]
    else:
        kind = "an interval (a, b)" if mesh.dimension == 1 else "a polygon or (x0, y0, x1, y1)"
        raise InputError(f"On a {mesh.dimension}-D mesh the domain must be {kind}.")
    if not volume > 0:
        raise InputError("The domain is empty; give one with a positive length or area.")
    pieces = clip(mesh, regions)
    covered = signed_volumes(pieces.corners).sum() / volume
    if covered < 1 - 1e-7:
        raise InputError(
            f"The mesh covers only {covered:.4%} of the domain. Use Mesh.cover(domain, elements)."
        )
    return pieces_for(method, mesh, pieces, regions)
