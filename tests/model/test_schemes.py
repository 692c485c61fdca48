import numpy as np
import pytest
import shapely

from femcount import InputError, Mesh, Space
from femcount.geometry.shares import lattice
from femcount.model.schemes import SCHEMES, integration_points

BY_AREA = ("dual", "dual-extra", "dual-mapped", "voronoi")
RING = shapely.Point(2, 2).buffer(1.7, 5).difference(shapely.Point(2.2, 2).buffer(0.6, 3))
WINDOW = shapely.union_all([RING, shapely.box(4, 0.5, 5, 1.5), shapely.box(5, 1.5, 5.8, 3.1)])


@pytest.fixture(scope="module")
def mesh():
    """With obtuse cells, whose Voronoi cells reach into their neighbours."""
    regular = Mesh.rectangle((-0.5, -0.5, 6.5, 4.5), 9, 5)
    shifts = np.random.default_rng(1).uniform(-0.2, 0.2, regular.vertices.shape)
    return Mesh(regular.vertices + shifts, regular.cells)


def by_vertex(mesh, method, window=WINDOW, **options):
    points, weights = integration_points(mesh, window, method, **options)
    basis = Space(mesh, "linear").basis(points)
    assert basis.max(axis=1).toarray() == pytest.approx(1)
    return weights @ basis


@pytest.mark.parametrize("method", BY_AREA)
@pytest.mark.parametrize("shift", [0, 5e6])
def test_area_based_weights_sum_to_the_area(mesh, method, shift):
    moved = Mesh(mesh.vertices + shift, mesh.cells)
    window = shapely.transform(WINDOW, lambda points: points + shift)
    points, weights = integration_points(moved, window, method)
    assert weights.sum() == pytest.approx(WINDOW.area, rel=1e-8 if shift else 1e-12)
    assert (weights > 0).all()
    assert len(np.unique(points, axis=0)) == len(points)


def test_dual_weights_are_the_areas_of_clipped_dual_cells(mesh):
    expected = np.zeros(len(mesh.vertices))
    for turn in range(3):
        own, left, right = np.roll(mesh.corners, -turn, axis=1).transpose(1, 0, 2)
        kites = np.stack([own, (own + left) / 2, mesh.centroids, (own + right) / 2], axis=1)
        areas = shapely.area(shapely.intersection(shapely.polygons(kites), WINDOW))
        np.add.at(expected, mesh.cells[:, turn], areas)
    assert by_vertex(mesh, "dual") == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("regular", [False, True])
def test_voronoi_weights_are_the_areas_of_clipped_voronoi_cells(mesh, regular):
    mesh = Mesh.rectangle((0, 0, 6, 4), 12, 4) if regular else mesh
    cells = shapely.voronoi_polygons(shapely.multipoints(mesh.vertices), ordered=True)
    expected = shapely.area(shapely.intersection(shapely.get_parts(cells), WINDOW))
    assert by_vertex(mesh, "voronoi") == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("count", [1, 7, 100])
def test_spread_points_count_where_they_fall_in_the_window(mesh, count):
    local = lattice(2, count)
    assert len(local) == np.ceil(np.sqrt(count)) ** 2
    inside = shapely.contains_xy(WINDOW, *(local @ mesh.corners).transpose(2, 0, 1))
    parts = inside @ local * mesh.volumes[:, None] / len(local)
    expected = np.bincount(mesh.cells.ravel(), parts.ravel())
    assert by_vertex(mesh, "barycentric", spread=count) == pytest.approx(expected, abs=1e-12)


def test_spreading_tends_to_the_mapped_weights(mesh):
    mapped = by_vertex(mesh, "dual-mapped")
    errors = [
        np.abs(by_vertex(mesh, method) - mapped).max()
        for method in ("barycentric", "barycentric-many")
    ]
    assert errors[1] < errors[0] / 3 < 0.005


@pytest.mark.parametrize("method", ["dual-extra", "dual-mapped"])
def test_extra_points_integrate_linear_functions_exactly(mesh, method):
    points, weights = integration_points(mesh, WINDOW, method)
    assert weights @ points / WINDOW.area == pytest.approx(WINDOW.centroid.coords[0], rel=1e-12)


def test_extra_points_are_where_the_boundary_turns_or_crosses_an_edge(mesh):
    crossings = WINDOW.boundary.intersection(shapely.multilinestrings(mesh.vertices[mesh.edges]))
    inner = mesh.vertices[shapely.contains_xy(WINDOW, *mesh.vertices.T)]
    expected = np.vstack([inner, shapely.get_coordinates([crossings, WINDOW])])
    points, _ = integration_points(mesh, WINDOW, "dual-extra")
    assert shapely.multipoints(points).hausdorff_distance(shapely.multipoints(expected)) < 1e-9


@pytest.mark.parametrize("method", SCHEMES)
def test_on_a_line_that_follows_the_mesh_all_are_the_trapezoid_rule(method):
    points, weights = integration_points(Mesh.interval(0, 5, 5), (1, 4), method)
    assert points.ravel() == pytest.approx([1, 2, 3, 4])
    assert weights == pytest.approx([0.5, 1, 1, 0.5])


@pytest.mark.parametrize(
    ("method", "expected"),
    [("dual", [0.3, 0.5]), ("voronoi", [0.3, 0.5]), ("dual-mapped", [0.32, 0.48]),
     ("barycentric", [0.32, 0.48])],
)  # fmt: skip
def test_a_window_that_ends_inside_an_interval(method, expected):
    assert by_vertex(Mesh.interval(0, 1, 1), method, (0.2, 1)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("window", "options", "message"),
    [
        ((0, 0, 9, 9), {}, "covers only"),
        ((0, 1), {}, "must be a polygon"),
        (shapely.Polygon(), {}, "empty"),
        (WINDOW, {"integration": "vornoi"}, "voronoi"),
        (WINDOW, {"integration": "dual", "spread": 9}, "spreads no points"),
        (WINDOW, {"spread": 0}, "from 1"),
        (WINDOW, {"spread": 2.5}, "whole number"),
    ],
)
def test_bad_requests_are_explained(mesh, window, options, message):
    with pytest.raises(InputError, match=message):
        integration_points(mesh, window, **options)
