import pickle

import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay

from femcount.errors import InputError
from femcount.geometry.mesh import Mesh

UNIT = (0, 0, 1, 1)


def focused(points):
    return 0.02 * ((points - 0.4) ** 2).sum(axis=1) + 1e-11


def boundary_length(mesh):
    ends = mesh.vertices[mesh.edges[np.bincount(mesh.cell_edges.ravel()) == 1]]
    return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum()


def test_a_rectangle_has_the_counts_of_eulers_formula():
    mesh = Mesh.rectangle((1, 2, 4, 4), 3, 5)
    assert (len(mesh.vertices), len(mesh.edges), len(mesh)) == (24, 53, 30)
    np.testing.assert_allclose(mesh.volumes, 6 / 30)
    assert (mesh.edges[mesh.cell_edges] != mesh.cells[:, :, None]).all()


def test_cells_are_oriented_and_intervals_sorted():
    assert Mesh([[0, 0], [1, 0], [0, 1]], [[0, 2, 1]]).volumes[0] == 0.5
    mesh = Mesh([5, 0, 1, 3], [[0, 3], [2, 1]])
    np.testing.assert_array_equal(mesh.corners[:, :, 0], [[0, 1], [3, 5]])
    np.testing.assert_array_equal(mesh.components, [1, 0, 0, 1])
    found = mesh.locate([-1, 0, 1, 2, 3, 5, 6, np.nan])
    np.testing.assert_array_equal(found, [-1, 0, 0, -1, 1, 1, -1, -1])


@pytest.mark.parametrize(
    ("vertices", "cells", "message"),
    [
        ([[0, 0], [1, 0], [2, 0]], [[0, 1, 2]], "flat"),
        ([[0, 0], [1, 0], [0, 1]], [[0, 1, 3]], "from 0 to 2"),
        ([[0, 0], [1, 0], [0, 1], [5, 5]], [[0, 1, 2]], "Vertex 3"),
        ([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]], "finite"),
        ([[0, 0], [1, 0], [0, 1]], [[0, 1, 2], [1, 2, 0]], "overlap"),
        ([0, 1, 2], [[0, 2], [1, 2]], "overlap"),
        ([0, 1], [[0.0, 1.0]], "integers"),
    ],
)
def test_a_faulty_mesh_is_refused(vertices, cells, message):
    with pytest.raises(InputError, match=message):
        Mesh(vertices, cells)


def test_a_huge_rectangle_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="2,000,000"):
        Mesh.rectangle(UNIT, 10**6, 10**6)


def test_location_agrees_with_qhull():
    rng = np.random.default_rng(0)
    delaunay = Delaunay(rng.normal(size=(2000, 2)) ** 3)
    points = 1.2 * rng.normal(size=(5000, 2)) ** 3
    found = Mesh(delaunay.points, delaunay.simplices).locate(points)
    np.testing.assert_array_equal(found, delaunay.find_simplex(points))
    assert (found == -1).any()


def test_a_point_is_located_alike_whatever_points_come_before_it():
    mesh, rng = Mesh.rectangle(UNIT, 5, 5), np.random.default_rng(0)
    points = rng.integers(-1, 42, (20_000, 2)) / 40  # many lie on edges
    distinct, place = np.unique(points, axis=0, return_inverse=True)
    alone = np.concatenate([mesh.locate_thirds(point) for point in distinct])
    np.testing.assert_array_equal(mesh.locate_thirds(points), alone[place.ravel()])


def test_location_copes_with_strong_grading():
    mesh = Mesh.rectangle(UNIT, 2, 2).graded(focused)
    assert mesh.volumes.max() > 1e8 * mesh.volumes.min()
    np.testing.assert_array_equal(mesh.locate(mesh.centroids), np.arange(len(mesh)))
    thirds = mesh.split_at_centroids()
    np.testing.assert_array_equal(mesh.locate_thirds(thirds.centroids), np.arange(len(thirds)))
    nx, _, first, last = mesh.buckets.buckets.T
    assert (last - first)[nx == 0].max() < 50


@pytest.mark.parametrize("shift", [0, 5e6])
def test_points_on_edges_and_on_the_boundary_are_found(shift):
    mesh = Mesh.cover(shapely.Polygon(shift + np.array([[0, 0], [3, 1], [1, 2.7]])), 100)
    start, stop = mesh.vertices[mesh.edges.T]
    points = np.concatenate([mesh.vertices, start + 0.3 * (stop - start)])
    cell = mesh.locate(points)
    assert cell.min() >= 0
    distances = shapely.distance(shapely.polygons(mesh.corners[cell]), shapely.points(points))
    assert distances.max() < 1e-8
    outside = [[shift - 1e-6, shift], [np.nan, shift], [np.inf, shift]]
    assert (mesh.locate(outside) == -1).all()


def test_refinement_is_conforming_and_halves_the_marked_cells():
    rng = np.random.default_rng(1)
    mesh = Mesh.cover(shapely.box(*UNIT), 30)
    for _ in range(8):
        marked = rng.random(len(mesh)) < 0.2
        finer = mesh.refine(marked)
        parent = mesh.locate(finer.centroids)
        assert (finer.volumes <= 0.5001 * mesh.volumes[parent])[marked[parent]].all()
        mesh = Mesh(finer.vertices, finer.cells)
    # A hanging vertex would leave edges with one neighbour inside the square.
    assert boundary_length(mesh) == pytest.approx(4)
    assert mesh.volumes.sum() == pytest.approx(1)


@pytest.mark.parametrize("mesh", [Mesh.interval(0, 1, 4), Mesh.rectangle(UNIT, 3, 3)])
def test_grading_meets_the_size_of_each_ancestor(mesh):
    sizes = mesh.volumes * np.geomspace(0.01, 2, len(mesh))
    graded = mesh.graded(sizes)
    assert (graded.volumes <= sizes[mesh.locate(graded.centroids)]).all()
    assert len(graded) < 3 * np.ceil(mesh.volumes / sizes).sum()


def test_a_limited_grading_spends_its_cells_where_they_are_most_wanted():
    mesh = Mesh.rectangle(UNIT, 4, 4)
    graded = mesh.graded(np.where(np.arange(32) == 0, 1e-9, 1e-4), limit=500)
    assert len(graded) == pytest.approx(500, rel=0.05)
    assert (mesh.locate(graded.centroids) == 0).mean() > 0.5


def test_rounding_cannot_change_the_grading_of_equilateral_cells():
    grid = Mesh.rectangle(UNIT, 5, 5)
    vertices = grid.vertices @ np.array([[1, 0], [-0.5, np.sqrt(0.75)]])
    sizes = grid.volumes * np.sqrt(0.75) / 2.0 ** (np.arange(50) % 6)
    first = Mesh(vertices, grid.cells).graded(sizes, 400)
    second = Mesh(37.3 * vertices + 4e6, grid.cells).graded(37.3**2 * sizes, 400)
    np.testing.assert_array_equal(first.cells, second.cells)


def test_bad_sizes_and_marks_are_refused():
    mesh = Mesh.interval(0, 1, 3)
    with pytest.raises(InputError, match="positive"):
        mesh.graded([1, 0, 1])
    with pytest.raises(InputError, match="booleans"):
        mesh.refine([0, 1, 2])


def test_a_mesh_is_immutable_and_can_go_to_another_process():
    mesh = pickle.loads(pickle.dumps(Mesh.rectangle(UNIT, 2, 2)))
    assert mesh.volumes.sum() == 1
    with pytest.raises(ValueError, match="read-only"):
        mesh.vertices[0] = 3
