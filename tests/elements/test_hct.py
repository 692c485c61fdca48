import numpy as np
import pytest

from femcount.elements.space import Space
from femcount.geometry.mesh import Mesh


def jumps(space, derivative):
    """The largest jump of a random function's derivative across any edge of any tile."""
    tiles = space.tiles
    coefficients = np.random.default_rng(0).normal(size=space.size)
    edge = tiles.cell_edges.ravel()
    order = np.argsort(edge)
    shared = np.flatnonzero(np.diff(edge[order]) == 0)
    start, stop = tiles.vertices[tiles.edges[edge[order[shared]]].T]
    largest = 0.0
    for fraction in (0.1, 0.4, 0.5, 0.8):
        points = start + fraction * (stop - start)
        one, other = (
            space.evaluate(coefficients, points, derivative, tile=order[shared + side] // 3)
            for side in (0, 1)
        )
        largest = max(largest, np.abs(one - other).max())
    return largest


def monomials(point):
    """The value and the two derivatives (3, 10) of the monomials up to degree three."""
    a, b = np.array([(a, b) for a in range(4) for b in range(4 - a)]).T
    x, y = point
    return np.array([x**a * y**b, a * x ** (a - 1.0) * y**b, b * x**a * y ** (b - 1.0)])


@pytest.mark.parametrize(("n", "size"), [(8, 451), (10, 683), (15, 1473)])
def test_sizes_on_squares(n, size):
    assert Space(Mesh.rectangle((0, 0, 1, 1), n, n), "hct").size == size


def test_hct_is_c1_but_not_c2_across_every_edge(irregular):
    space = Space(irregular(2), "hct")
    assert max(jumps(space, derivative) for derivative in (0, "x", "y")) < 1e-11
    assert jumps(space, "xx") > 1


def test_the_hermite_triangle_is_c0_but_not_c1(irregular):
    space = Space(irregular(2), "hermite")
    assert jumps(space, 0) < 1e-12
    assert jumps(space, "x") > 1


def test_the_basis_solves_the_defining_conditions_in_monomials():
    """Three cubics have 30 coefficients, fixed by 12 unknowns and smoothness across the spokes."""
    corners = np.array([[0.3, 0.2], [1.7, 0.5], [0.6, 1.4]])
    space = Space(Mesh(corners, [[0, 1, 2]]), "hct")

    def on(tile, point):
        return np.kron(np.eye(3)[tile], monomials(point))

    rows = [on((i + 1) % 3, corners[i]) for i in range(3)]
    for tile, (start, stop) in enumerate(corners[[[1, 2], [0, 2], [0, 1]]]):
        normal = np.array([0, stop[1] - start[1], start[0] - stop[0]])
        rows.append(normal @ on(tile, (start + stop) / 2) / np.linalg.norm(normal))
    for i in range(3):
        for point in np.linspace(corners[i], corners.mean(axis=0), 4):
            rows.append(on((i + 1) % 3, point) - on((i + 2) % 3, point))
    conditions = np.vstack(rows)
    solution, _, rank, _ = np.linalg.lstsq(conditions, np.eye(len(conditions), 12), rcond=None)
    assert rank == 30

    points = np.random.default_rng(0).dirichlet([1, 1, 1], 30) @ corners
    tiles = space.locate(points)
    expected = np.array(
        [on(t, point)[0] @ solution for t, point in zip(tiles, points, strict=True)]
    )
    found = space.local_basis(points, tiles) * space.scales[space.dofs[0]]
    np.testing.assert_allclose(found, expected, atol=1e-10)
