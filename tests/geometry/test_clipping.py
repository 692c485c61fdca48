import numpy as np
import pytest
import shapely

from femcount.errors import InputError
from femcount.geometry.clipping import clip
from femcount.geometry.mesh import Mesh

SQUARE = shapely.box(0, 0, 1, 1)


def random_regions(seed):
    """Overlapping regions with holes, several parts, and sides along the lines of a grid."""
    rng = np.random.default_rng(seed)
    tangles = shapely.polygons(rng.uniform(-0.2, 1.2, (3, 12, 2)))
    on_grid = shapely.polygons(rng.integers(0, 13, (3, 7, 2)) / 12)
    x, y = rng.integers(0, 24, (2, 150)) / 24
    pixels = shapely.union_all(shapely.box(x, y, x + 1 / 24, y + 1 / 24))
    dot = shapely.Point(rng.random(2))
    shapes = [*tangles, *on_grid, pixels, dot.buffer(1e-4), SQUARE - dot.buffer(0.01)]
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def green_moment(polygon, a, b):
    """The integral of x^a y^b, as that of x^(a + 1) y^b / (a + 1) dy round the boundary."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    total = 0.0
    for ring in shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygon))):
        points = shapely.get_coordinates(ring)
        sides = np.diff(points, axis=0)
        x, y = (points[:-1] + (nodes[:, None, None] + 1) / 2 * sides).transpose(2, 0, 1)
        total += weights / 2 @ (x ** (a + 1) * y**b) @ sides[:, 1] / (a + 1)
    return total


@pytest.mark.parametrize("seed", range(10))
def test_each_piece_has_the_area_that_shapely_gives(seed):
    mesh = Mesh.cover(SQUARE, 60) if seed % 2 else Mesh.rectangle(SQUARE.bounds, 6, 6)
    regions = random_regions(seed)
    pieces = clip(mesh, regions)
    areas = np.bincount(pieces.piece, shapely.area(shapely.polygons(pieces.corners)))
    found = (pieces.membership * areas) @ np.eye(len(mesh))[pieces.tile]
    expected = shapely.area(shapely.intersection(regions[:, None], shapely.polygons(mesh.corners)))
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert (np.diff(pieces.tile) >= 0).all()
    assert (np.diff(pieces.piece) >= 0).all()


@pytest.mark.parametrize("degree", [1, 2, 4, 5, 8, 10])
def test_compressed_rules_keep_the_moments_with_few_positive_inner_points(degree):
    mesh = Mesh.cover(SQUARE, 12)
    wiggles = shapely.Point(0.5, 0.5).buffer(0.45, quad_segs=200) - random_regions(0)[0]
    thread = shapely.segmentize(shapely.LineString([(0.1, 0.1), (0.9, 0.7)]).buffer(1e-4), 0.01)
    regions = np.array([wiggles, thread])
    rule = clip(mesh, regions).rule(degree)
    assert rule.weights.min() > 0
    assert np.bincount(rule.piece).max() <= (degree + 1) * (degree + 2) // 2
    np.testing.assert_array_equal(mesh.locate(rule.points), rule.tile)
    x, y = rule.points.T
    for j, region in enumerate(regions):
        assert shapely.intersects_xy(region, x, y)[
            rule.membership.toarray()[j, rule.piece] > 0
        ].all()
        for a in {0, degree // 2, degree}:
            moment = rule.integrate(x**a * y ** (degree - a))[j]
            assert moment == pytest.approx(green_moment(region, a, degree - a), rel=1e-9)


def test_a_shift_by_millions_keeps_the_points_of_a_compressed_rule():
    region = shapely.Point(0.5, 0.5).buffer(0.45, quad_segs=100) - random_regions(1)[0]
    mesh = Mesh.cover(region, 40)
    rule = clip(mesh, [region]).rule()
    moved = Mesh(1000 * mesh.vertices + 4e6, mesh.cells)
    other = clip(moved, [shapely.transform(region, lambda points: 1000 * points + 4e6)]).rule()
    np.testing.assert_allclose((other.points - 4e6) / 1000, rule.points, atol=1e-9)
    np.testing.assert_allclose(other.weights / 1e6, rule.weights, atol=1e-9)


@pytest.mark.parametrize("shift", [0, 3e6 + 0.1])
def test_regions_along_mesh_edges_give_whole_tiles_and_no_slivers(shift):
    tiles = Mesh.rectangle(shift + np.array([0, 0, 0.7, 0.7]), 14, 14).split_at_centroids()
    x, y = (shift + 0.1 * axis.ravel() for axis in np.mgrid[:7, :7])
    pieces = clip(tiles, shapely.box(x, y, x + 0.1, y + 0.1))
    np.testing.assert_array_equal(pieces.corners, tiles.corners)
    np.testing.assert_array_equal(pieces.membership.sum(axis=1), 24)


def test_whole_tiles_are_shared_and_regions_outside_are_empty():
    mesh = Mesh.rectangle(SQUARE.bounds, 5, 5)
    regions = [SQUARE, SQUARE.buffer(9), shapely.box(2, 2, 3, 3), shapely.Polygon()]
    rule = clip(mesh, regions).rule()
    assert rule.membership.shape == (4, 50)
    np.testing.assert_allclose(rule.integrate(1), [1, 1, 0, 0])


@pytest.mark.parametrize(
    ("mesh", "outside"),
    [
        (Mesh.interval(0, 1, 3), np.array([[2.0, 3.0]])),
        (Mesh.rectangle(SQUARE.bounds, 2, 2), np.array([shapely.box(2, 2, 3, 3)])),
    ],
)
def test_no_pieces_at_all_still_make_a_rule(mesh, outside):
    assert clip(mesh, outside).subdivide().cut(lambda points: points).rule().integrate(1) == [0]
    assert clip(mesh, outside[:0]).rule().integrate(1).shape == (0,)


def test_intervals_are_integrated_exactly_with_at_most_two_pieces_of_their_own():
    rng = np.random.default_rng(0)
    mesh = Mesh.interval(0, 1, 10).refine(rng.random(10) < 0.5)
    intervals = np.sort([*rng.uniform(-0.2, 1.2, (300, 2)), *rng.integers(0, 11, (50, 2)) / 10])
    pieces = clip(mesh, intervals)
    rule = pieces.rule()
    expected = np.diff(np.clip(intervals, 0, 1) ** 6)[:, 0] / 6
    np.testing.assert_allclose(rule.integrate(rule.points[:, 0] ** 5), expected, atol=1e-14)
    np.testing.assert_array_equal(mesh.locate(rule.points), rule.tile)
    assert len(pieces.tile) <= len(mesh) + 2 * 300
    assert len(clip(mesh, intervals[300:]).tile) == len(mesh)


def test_subdivision_touches_only_marked_pieces_and_is_not_undone_by_compression():
    pieces = clip(Mesh.rectangle(SQUARE.bounds, 2, 2), [SQUARE])
    marked = np.arange(8) == 3
    rule = pieces.subdivide(marked).subdivide(marked).rule()
    np.testing.assert_array_equal(np.bincount(rule.piece), np.where(marked, 16 * 7, 7))
    assert rule.integrate(rule.points[:, 0] ** 5) == pytest.approx(1 / 6)


@pytest.mark.parametrize("cells", [3, 12, 150])
def test_cut_pieces_integrate_a_raster_exactly(cells):
    values = np.random.default_rng(cells).random((cells, cells))

    def to_grid(points):
        return cells * np.column_stack([points[:, 0], 1 - points[:, 1]])

    region = random_regions(2)[0]
    rule = clip(Mesh.rectangle(SQUARE.bounds, 4, 4), [region]).cut(to_grid).rule()
    column, row = to_grid(rule.points).astype(int).T
    i, j = np.mgrid[:cells, :cells] / cells
    boxes = shapely.box(i, 1 - j - 1 / cells, i + 1 / cells, 1 - j)
    areas = np.where(shapely.contains(region, boxes), 1 / cells**2, 0)
    crossed = shapely.intersects(region.boundary, boxes)
    areas[crossed] = shapely.area(shapely.intersection(region, boxes[crossed]))
    assert rule.integrate(values[column, row]) == pytest.approx((areas * values).sum(), 1e-9)
    assert (np.diff(rule.piece) >= 0).all()


def test_a_fine_raster_gets_few_points_per_cell_and_still_integrates_a_smooth_function():
    rule = clip(Mesh.rectangle(SQUARE.bounds, 2, 2), [SQUARE]).cut(lambda x: 100 * x).rule()
    assert len(rule.weights) < 2.5 * 100**2
    assert rule.integrate(np.exp(2 * rule.points[:, 0])) == pytest.approx(np.expm1(2) / 2, 1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_cut_intervals_integrate_a_step_function_exactly(sign):
    pieces = clip(Mesh.interval(0, 1, 3), np.array([[0, 1], [0.25, 0.5]]))
    rule = pieces.cut(lambda x: sign * 10 * x).rule()
    np.testing.assert_allclose(rule.integrate(np.floor(10 * rule.points[:, 0])), [4.5, 0.8])


def test_bad_regions_and_rasters_are_refused():
    mesh = Mesh.rectangle(SQUARE.bounds, 1, 1)
    with pytest.raises(InputError, match="Region 1"):
        clip(mesh, [SQUARE, shapely.Point(0, 0)])
    with pytest.raises(InputError, match="Interval 0"):
        clip(Mesh.interval(0, 1, 2), [[0.7, 0.2]])
    with pytest.raises(InputError, match="coarser"):
        clip(mesh, [SQUARE]).cut(lambda points: 1e6 * points)


@pytest.mark.parametrize("seed", range(3))
def test_a_rule_updated_on_subdivided_pieces_is_the_one_made_afresh(seed):
    pieces = clip(Mesh.rectangle((0, 0, 1, 1), 5, 4), random_regions(seed))
    marked = np.random.default_rng(seed).random(len(pieces.tile)) < 0.3
    fresh = pieces.subdivide(marked).rule()
    pieces.rule()  # which the next subdivision goes on from
    updated = pieces.subdivide(marked).rule()
    assert np.array_equal(updated.piece, fresh.piece) and np.array_equal(updated.tile, fresh.tile)
    np.testing.assert_allclose(updated.points, fresh.points, rtol=1e-12)
    np.testing.assert_allclose(updated.weights, fresh.weights, rtol=1e-9)


def test_one_detailed_region_is_clipped_alike_by_several_threads(monkeypatch):
    disc = shapely.Point(0.5, 0.5).buffer(0.45, quad_segs=3000)
    mesh, corners = Mesh.rectangle(SQUARE.bounds, 9, 9), []
    for threads in "13":
        monkeypatch.setenv("FEMCOUNT_THREADS", threads)
        corners.append(clip(mesh, [disc]).corners)
    np.testing.assert_array_equal(*corners)
    assert shapely.area(shapely.polygons(corners[1])).sum() == pytest.approx(disc.area, rel=1e-10)
