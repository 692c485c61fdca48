"""The C1 cubic Hermite element on intervals: the value and the slope at each end."""

import numpy as np

from femcount.elements.element import Element, Unknowns, tangent_coefficient, values_and_gradients
from femcount.geometry.arrays import Floats
from femcount.geometry.mesh import Mesh


def _control(mesh: Mesh, unknowns: Unknowns) -> Floats:
    rows = [
        tangent_coefficient(mesh, unknowns, vertex, mesh.corners[:, target])
        for vertex in range(2)
        for target in range(2)
    ]
    return np.stack(rows, axis=1)


HERMITE_INTERVAL = Element(
    "hermite", degree=3, smoothness=2, split=1, unknowns=values_and_gradients, control=_control
)
