"""Share out simplices among a mesh's vertices: by dual cell, by Voronoi cell, by spread points.

Each of the S simplices lies in one cell of the mesh. `local` (S, d + 1, d + 1) holds the
barycentric coordinates, in that cell, of each of its corners.
"""

import numpy as np
import shapely

from femcount.geometry.arrays import Floats, Ints, expand, offsets
from femcount.geometry.mesh import Mesh
from femcount.geometry.simplices import diameters
from femcount.linalg.compiled import compiled

# Spread points are moved by this much before they are tested, so that one that lies on a side
# counts for exactly one of the simplices that meet there.
_NUDGE = 1e-7 * np.array([1.0, np.sqrt(2), -1 - np.sqrt(2)])
_WHOLE = 1 - 1e-9


def local_corners(mesh: Mesh, corners: Floats, cell: Ints) -> Floats:
    """`local`, for `corners` (S, d + 1, d) that lie in `cell` (S,)."""
    local = (corners - mesh.corners[cell, :1]) @ mesh.gradients[cell].transpose(0, 2, 1)
    local[:, :, 0] += 1
    return local


def dual_shares(local: Floats) -> Floats:
    """(S, d + 1): the part of each simplex in the dual cell of each vertex.

    The dual cell is bounded by the lines from the edges' midpoints to the centroid, so it is
    where the vertex's barycentric coordinate is the largest.
    """
    if local.shape[1] == 2:
        start, stop = local[:, :, 1].T
        left = np.clip((0.5 - start) / np.maximum(stop - start, 1e-300), 0, 1)
        return np.column_stack([left, 1 - left])
    leads = local[:, :, :, None] - local[:, :, [[1, 2], [2, 0], [0, 1]]]
    sides = np.ascontiguousarray(leads.transpose(0, 2, 3, 1)).reshape(-1, 3)
    return _positive_parts(sides, 2 * np.arange(3 * len(local) + 1)).reshape(-1, 3)


def voronoi_shares(mesh: Mesh, corners: Floats) -> tuple[Ints, Ints, Floats]:
    """Triples (simplex, vertex, share): the part of a triangle that is nearest to a vertex.

    Beside an obtuse cell that vertex need not be one of the cell's own.
    """
    from scipy.spatial import Delaunay, KDTree

    origin = mesh.vertices.mean(axis=0)
    vertices, corners = mesh.vertices - origin, corners - origin
    centres = corners.mean(axis=1)
    # A vertex that is nearest anywhere in a triangle is at most this far from its centre.
    reach = KDTree(vertices).query(centres)[0] + 4 / 3 * diameters(corners)
    tree = shapely.STRtree(shapely.points(vertices))
    boxes = shapely.box(*(centres - reach[:, None]).T, *(centres + reach[:, None]).T)
    simplex, vertex = tree.query(boxes)
    starts, neighbours = Delaunay(vertices).vertex_neighbor_vertices

    def leads(simplex: Ints, vertex: Ints, rival: Ints) -> Floats:
        """(N, 3): positive at the corners that are nearer to `vertex` than to `rival`."""
        middle, step = (vertices[vertex] + vertices[rival]) / 2, vertices[vertex] - vertices[rival]
        return np.einsum("ncd,nd->nc", corners[simplex] - middle[:, None], step)

    # Most candidates lose everywhere to a vertex that is nearest to one of the corners.
    for rival in KDTree(vertices).query(corners)[1].T:
        wins = (leads(simplex, vertex, rival[simplex]) > 0).any(axis=1) | (vertex == rival[simplex])
        simplex, vertex = simplex[wins], vertex[wins]
    counts = np.diff(starts)[vertex].astype(np.int64)
    pair, position = expand(counts)
    sides = leads(simplex[pair], vertex[pair], neighbours[starts[vertex[pair]] + position])
    return simplex, vertex, _positive_parts(np.ascontiguousarray(sides), offsets(counts))


def lattice(dimension: int, count: int) -> Floats:
    """Barycentric coordinates of the centres of k^d equal parts of a cell, with k^d >= `count`."""
    if dimension == 1:
        steps = (np.arange(count) + 0.5) / count
        return np.column_stack([1 - steps, steps])
    k = int(np.ceil(np.sqrt(count)))
    grid = np.indices((k, k)).reshape(2, -1).T
    upright, inverted = grid[grid.sum(axis=1) < k] + 1 / 3, grid[grid.sum(axis=1) < k - 1] + 2 / 3
    steps = np.concatenate([upright, inverted]) / k
    points = np.column_stack([1 - steps.sum(axis=1), steps])
    return points[np.argsort(points[:, 1], kind="stable")]


def spread_shares(local: Floats, count: int) -> Floats:
    """(S, d + 1): each vertex's basis function, summed over the lattice's points in the simplex.

    The sums are divided by the number of points in a cell, so they are parts of the cell.
    """
    width = local.shape[1]
    points = lattice(width - 1, count)
    nudged = points + _NUDGE[:width]
    first = np.searchsorted(nudged[:, 1], local[:, :, 1].min(axis=1))
    last = np.searchsorted(nudged[:, 1], local[:, :, 1].max(axis=1))
    if width == 2:
        running = np.vstack([np.zeros(2), np.cumsum(points, axis=0)])
        return (running[last] - running[first]) / len(points)
    # Row i is the linear function that vanishes on the side opposite corner i.
    sides = np.cross(local[:, [1, 2, 0]], local[:, [2, 0, 1]])
    whole = (sides[:, 0] * local[:, 0]).sum(axis=1) > _WHOLE
    sums = _sums_inside(np.ascontiguousarray(sides), nudged, first, np.where(whole, first, last))
    sums -= sums.sum(axis=1, keepdims=True) * _NUDGE
    return np.where(whole[:, None], 1 / 3, sums / len(points))


@compiled(allocates=True)
def _sums_inside(sides: Floats, points: Floats, first: Ints, last: Ints) -> Floats:
    sums = np.zeros((len(sides), 3))
    for s in range(len(sides)):
        for p in range(first[s], last[s]):
            a, b, c = points[p, 0], points[p, 1], points[p, 2]
            inside = True
            for i in range(3):
                inside &= sides[s, i, 0] * a + sides[s, i, 1] * b + sides[s, i, 2] * c > 0
            if inside:
                for i in range(3):
                    sums[s, i] += points[p, i]
    return sums


@compiled(allocates=True)
def _positive_parts(sides: Floats, starts: Ints) -> Floats:
    """The part of a triangle where a run of linear functions are all positive, for each run.

    A row of `sides` holds one function's values at the three corners. The triangle is clipped by
    one after another, in the coordinates in which it is (0, 0), (1, 0), (0, 1).
    """
    parts = np.zeros(len(starts) - 1)
    longest = 0
    for run in range(len(parts)):
        longest = max(longest, starts[run + 1] - starts[run])
    old, new = np.empty((2 * longest + 4, 2)), np.empty((2 * longest + 4, 2))
    for run in range(len(parts)):
        old[0, 0], old[0, 1], old[1, 0], old[1, 1], old[2, 0], old[2, 1] = 0, 0, 1, 0, 0, 1
        size = 3
        for side in range(starts[run], starts[run + 1]):
            level = sides[side, 0]
            du, dv = sides[side, 1] - level, sides[side, 2] - level
            kept = 0
            for i in range(size):
                j = (i + 1) % size
                here = level + du * old[i, 0] + dv * old[i, 1]
                there = level + du * old[j, 0] + dv * old[j, 1]
                if here > 0:
                    new[kept, 0], new[kept, 1] = old[i, 0], old[i, 1]
                    kept += 1
                if (here > 0) != (there > 0):
                    for axis in range(2):
                        step = old[j, axis] - old[i, axis]
                        new[kept, axis] = old[i, axis] + here / (here - there) * step
                    kept += 1
            old, new, size = new, old, kept
        for i in range(size):
            j = (i + 1) % size
            parts[run] += old[i, 0] * old[j, 1] - old[j, 0] * old[i, 1]
    return parts
