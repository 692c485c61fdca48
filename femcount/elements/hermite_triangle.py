"""The cubic Hermite triangle: value and gradient at each vertex, and the value at the centroid.

It is continuous, but its normal derivative jumps across edges.
"""

import numpy as np

from femcount.elements.element import Element, Unknowns, tangent_coefficient, values_and_gradients
from femcount.elements.polynomials import bernstein, exponents
from femcount.geometry.arrays import Floats
from femcount.geometry.mesh import Mesh


def _unknowns(mesh: Mesh) -> Unknowns:
    own = np.arange(len(mesh))[:, None]
    return values_and_gradients(mesh).extended(own, mesh.centroids, np.zeros((len(mesh), 2)))


def _control(mesh: Mesh, unknowns: Unknowns) -> Floats:
    indices = exponents(2, 3)
    centre = indices.index((1, 1, 1))
    table = np.zeros((len(mesh), 10, 10))
    for row, index in enumerate(indices):
        if row != centre:
            vertex = index.index(max(index))
            target = index.index(1) if 1 in index else vertex
            table[:, row] = tangent_coefficient(mesh, unknowns, vertex, mesh.corners[:, target])
    # The central coefficient makes up what the others leave of the value at the centroid.
    weights = bernstein(np.full((1, 3), 1 / 3), 3)[0]
    table[:, centre] = (np.eye(10)[-1] - weights @ table) / weights[centre]
    return table


HERMITE_TRIANGLE = Element(
    "hermite", degree=3, smoothness=1, split=1, unknowns=_unknowns, control=_control
)
