"""Penalty terms that tie the separate pieces of a mesh together.

On its own, each island would have a free level and slope, and one with no events would sink to a
rate of zero. So the pieces are joined along a shortest spanning tree by imaginary bridges, each as
wide as it is long, and the penalty is charged for the cheapest way across. The null space is then
that of a mesh in one piece.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from femcount.elements.space import Space
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Bridges:
    """dofs (B, 2 + 2d): value and gradient at one end, then at the other.

    span (B, d): the step between the ends. middles (B, d): the point halfway.
    """

    dofs: Array
    span: Array
    scales: Array
    middles: Array

    @classmethod
    def of(cls, space: Space) -> "Bridges":
        mesh = space.mesh
        ends = _spanning_pairs(mesh.vertices, mesh.components)
        assert space.gradient_dofs is not None
        at_vertex = np.column_stack([space.value_dofs, space.gradient_dofs])
        dofs = at_vertex[ends].reshape(len(ends), 2 * at_vertex.shape[1])
        span = mesh.vertices[ends[:, 1]] - mesh.vertices[ends[:, 0]]
        return cls(dofs, span, space.scales[dofs], mesh.vertices[ends].mean(axis=1))

    def blocks(self, order: int) -> Array:
        """(B, 2 + 2d, 2 + 2d): the energy of a penalty on first or on second derivatives."""
        count, d = self.span.shape
        # Pieces that nearly touch are tied no tighter than across one of their cells.
        length = np.maximum(np.linalg.norm(self.span, axis=1), self.scales[:, 1])[:, None, None]
        rise = np.zeros((count, 1, 2 + 2 * d))
        rise[:, 0, 0], rise[:, 0, d + 1] = -1, 1
        if order == 1:
            rows = rise / length
        else:
            # The bending energy of a cubic: its departure from a parabola, and its change of slope.
            rise[:, 0, 1 : d + 1] = rise[:, 0, d + 2 :] = -self.span / 2
            turn = np.zeros((count, d, 2 + 2 * d))
            turn[:, :, 1 : d + 1], turn[:, :, d + 2 :] = -np.eye(d), np.eye(d)
            rows = np.concatenate([np.sqrt(12) * rise / length**2, turn / length], axis=1)
        rows = rows / self.scales[:, None, :]
        return length**d * rows.transpose(0, 2, 1) @ rows


def _spanning_pairs(vertices: Array, piece: Array) -> Array:
    """(pieces - 1, 2): the vertices at the ends of the shortest links that join all pieces."""
    if not piece.any():
        return np.empty((0, 2), np.int64)
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import Delaunay

    # Rounded, so that the choice among equally short links survives a change of units.
    unit = np.round((vertices - vertices.min(axis=0)) / np.ptp(vertices) * 2**20)
    if vertices.shape[1] == 1:
        order = np.argsort(vertices[:, 0])
        pairs = np.column_stack([order[:-1], order[1:]])
    else:
        triangles = Delaunay(unit, qhull_options="QJ").simplices
        pairs = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    pairs = pairs[piece[pairs[:, 0]] != piece[pairs[:, 1]]]
    pairs = pairs[
        np.lexsort((*pairs.T, ((unit[pairs[:, 0]] - unit[pairs[:, 1]]) ** 2).sum(axis=1)))
    ]
    joined, shortest = np.unique(np.sort(piece[pairs], axis=1), axis=0, return_index=True)
    size = piece.max() + 1
    graph = sparse.csr_array((shortest + 1.0, joined.T.astype(np.int32)), shape=(size, size))
    return pairs[minimum_spanning_tree(graph).data.astype(np.int64) - 1]
