"""The continuous, piecewise linear element on intervals and triangles."""

import numpy as np

from femcount.elements.element import Element, Unknowns
from femcount.geometry.arrays import Floats
from femcount.geometry.mesh import Mesh


def _unknowns(mesh: Mesh) -> Unknowns:
    return Unknowns(mesh.cells, mesh.vertices, np.zeros(mesh.vertices.shape), per_vertex=1)


def _control(mesh: Mesh, unknowns: Unknowns) -> Floats:
    return np.tile(np.eye(mesh.dimension + 1), (len(mesh), 1, 1))


LINEAR = Element("linear", degree=1, smoothness=1, split=1, unknowns=_unknowns, control=_control)
