"""The Hsieh-Clough-Tocher macro element: C1, and cubic on three tiles that meet at the centroid.

Its 12 unknowns are the value and gradient at each vertex, and the normal derivative at the middle
of each edge.
"""

import numpy as np

from femcount.elements.element import Element, Unknowns, tangent_coefficient, values_and_gradients
from femcount.elements.polynomials import exponents
from femcount.geometry.arrays import Floats
from femcount.geometry.mesh import Mesh
from femcount.geometry.simplices import barycentric_gradients
from femcount.linalg.threads import in_runs


def _unknowns(mesh: Mesh) -> Unknowns:
    # The normal belongs to the edge, so the triangles on both sides mean the same derivative.
    start, stop = mesh.vertices[mesh.edges.T]
    normals = (stop - start)[:, ::-1] * np.array([1, -1])
    return values_and_gradients(mesh).extended(mesh.cell_edges, (start + stop) / 2, normals)


def _control(mesh: Mesh, unknowns: Unknowns) -> Floats:
    """Fill in the control net from the outside inwards.

    Tile i has the corners (vertex i + 1, vertex i + 2, centroid); net[i][a] is its coefficient c_a.
    """
    spokes = [tangent_coefficient(mesh, unknowns, i, mesh.centroids) for i in range(3)]
    net = [_outer_rows(mesh, unknowns, i, spokes) for i in range(3)]
    # The centroid is the mean of the vertices, so the C1 conditions across a spoke say that
    # each coefficient on it is the mean of its three neighbours further out.
    inner = [(spokes[i] + net[i - 1][1, 1, 1] + net[i - 2][1, 1, 1]) / 3 for i in range(3)]
    centre = (inner[0] + inner[1] + inner[2]) / 3
    for i, tile in enumerate(net):
        tile |= {(1, 0, 2): inner[i - 2], (0, 1, 2): inner[i - 1], (0, 0, 3): centre}
    rows = [tile[index] for tile in net for index in exponents(2, 3)]
    table = np.empty((len(mesh), len(rows), 12))
    in_runs(lambda run: np.stack([row[run] for row in rows], 1, table[run]), len(mesh), 2000)
    return table.reshape(-1, 10, 12)


def _outer_rows(
    mesh: Mesh, unknowns: Unknowns, i: int, spokes: list[Floats]
) -> dict[tuple[int, ...], Floats]:
    """The coefficients (E, 12) of tile i on the outer edge and in the row next to it."""
    start, stop = (i + 1) % 3, (i + 2) % 3
    a, b = mesh.corners[:, start], mesh.corners[:, stop]
    c: dict[tuple[int, ...], Floats] = {
        (3, 0, 0): tangent_coefficient(mesh, unknowns, start, a),
        (2, 1, 0): tangent_coefficient(mesh, unknowns, start, b),
        (1, 2, 0): tangent_coefficient(mesh, unknowns, stop, a),
        (0, 3, 0): tangent_coefficient(mesh, unknowns, stop, b),
        (2, 0, 1): spokes[start],
        (0, 2, 1): spokes[stop],
    }
    # Along a direction with barycentric components (u, v, w), the derivative is a quadratic with
    # coefficients 3 (u c_{a+100} + v c_{a+010} + w c_{a+001}). At the middle of the edge those
    # for a = 200, 110, 020 weigh 1/4, 1/2, 1/4. That is the edge's unknown; solve for c_111.
    gradients = barycentric_gradients(np.stack([a, b, mesh.centroids], axis=1))
    normal = unknowns.directions[unknowns.dofs[:, 9 + i]]
    u, v, w = np.einsum("ecd,ed->ce", gradients, normal)[:, :, None]
    known = (
        u * (c[3, 0, 0] + 2 * c[2, 1, 0] + c[1, 2, 0])
        + v * (c[2, 1, 0] + 2 * c[1, 2, 0] + c[0, 3, 0])
        + w * (c[2, 0, 1] + c[0, 2, 1])
    )
    c[1, 1, 1] = (4 / 3 * np.eye(12)[9 + i] - known) / (2 * w)
    return c


HCT = Element("hct", degree=3, smoothness=2, split=3, unknowns=_unknowns, control=_control)
