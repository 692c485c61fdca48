"""What an element is, and the unknowns at the vertices that most elements share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femcount.geometry.arrays import Floats, Ints
from femcount.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The n numbers that fix a function, and which k of them, `dofs` (E, k), each cell uses.

    Unknown i is the value at `points[i]` if `directions[i]` is zero, and otherwise the derivative
    there along that vector. Its length is the local cell size, so all unknowns have one unit.
    The unknowns at vertices come first, `per_vertex` at each, the value leading.
    """

    dofs: Ints
    points: Floats
    directions: Floats
    per_vertex: int

    def extended(self, dofs: Ints, points: Floats, directions: Floats) -> "Unknowns":
        """These unknowns followed by more, whose `dofs` (E, j) count from zero."""
        return Unknowns(
            np.hstack([self.dofs, len(self.points) + dofs]),
            np.concatenate([self.points, points]),
            np.concatenate([self.directions, directions]),
            self.per_vertex,
        )


@dataclass(frozen=True)
class Element:
    """A family of piecewise polynomials of one `degree`, with `split` tiles in each cell.

    Derivatives up to order `smoothness` are square-integrable, and so can be penalised.
    `control` gives the Bernstein coefficients (E * split, m, k) of each cell's basis functions.
    """

    name: str
    degree: int
    smoothness: int
    split: int
    unknowns: Callable[[Mesh], Unknowns]
    control: Callable[[Mesh, Unknowns], Floats]


def values_and_gradients(mesh: Mesh) -> Unknowns:
    """The value and the scaled partial derivatives at each vertex."""
    width, vertex = mesh.dimension + 1, mesh.cells.ravel()
    sizes = np.repeat(mesh.volumes ** (1 / mesh.dimension), width)
    scales = np.bincount(vertex, sizes) / np.bincount(vertex)
    directions = scales[:, None, None] * np.eye(width, mesh.dimension, k=-1)
    return Unknowns(
        dofs=(width * vertex[:, None] + np.arange(width)).reshape(len(mesh), -1),
        points=np.repeat(mesh.vertices, width, axis=0),
        directions=directions.reshape(-1, mesh.dimension),
        per_vertex=width,
    )


def tangent_coefficient(mesh: Mesh, unknowns: Unknowns, vertex: int, target: Floats) -> Floats:
    """A cubic's control coefficient a third of the way from a cell's vertex to `target` (E, d).

    It lies on the tangent plane: f + grad f . (target - vertex) / 3. The result (E, k) expresses
    it by the cell's unknowns. With the vertex itself as the target, it is the value there.
    """
    first = vertex * unknowns.per_vertex
    scale = unknowns.directions[unknowns.dofs[:, first + 1], :1]
    weights = np.zeros(unknowns.dofs.shape)
    weights[:, first] = 1
    step = target - mesh.corners[:, vertex]
    weights[:, first + 1 : first + unknowns.per_vertex] = step / (3 * scale)
    return weights
