"""Seeded property tests on dirty polygons."""

import numpy as np
import pytest
import shapely

from femcount.data.counts import PanelCounts
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.geometry.mesh import Mesh
from femcount.reading import polygons

pytestmark = pytest.mark.filterwarnings("ignore::femcount.errors.DataWarning")


def dirty_ring(random):
    """Vertices in the unit square that cross, repeat, nearly repeat, line up and double back."""
    ring = random.random((random.integers(4, 14), 2))
    if random.random() < 0.4:
        ring = np.round(ring * 4) / 4
    ring = np.repeat(ring, random.integers(1, 3, len(ring)), axis=0)
    ring += random.choice([0, 1e-15, 1e-9]) * random.normal(size=ring.shape)
    return np.vstack([ring, random.random(2), ring[-1]]) if random.random() < 0.3 else ring


def dirty_shape(random):
    parts = [
        shapely.Polygon(dirty_ring(random), [dirty_ring(random)][: random.integers(2)])
        for _ in range(random.integers(1, 3))
    ]
    if random.random() < 0.2:
        return shapely.GeometryCollection([*parts, shapely.LineString(dirty_ring(random))])
    return shapely.MultiPolygon(parts)


def winding_number(ring, points):
    offsets = (ring @ [1, 1j])[None, :] - (points @ [1, 1j])[:, None]
    return np.round(np.angle(np.roll(offsets, -1, axis=1) / offsets).sum(axis=1) / (2 * np.pi))


@pytest.mark.parametrize("seed", [*range(30), 153])
def test_repair_keeps_all_that_a_ring_winds_around(seed):
    random = np.random.default_rng(seed)
    ring, points = dirty_ring(random), random.random((300, 2))
    (shape,), _ = polygons.repair(np.array([shapely.Polygon(ring)]), "the map")
    assert shape.is_valid
    assert polygons.covers(shape, points)[winding_number(ring, points) != 0].all()
    assert shape.area <= shapely.MultiPoint(ring).convex_hull.area + 1e-12


@pytest.mark.parametrize("seed", [*range(24), 150])
def test_a_dirty_map_gives_valid_regions_that_can_be_meshed(seed):
    random = np.random.default_rng(seed)
    scale, shift, crs = [(1, 0, None), (1e3, 5e6, None), (2, (179, 40), 4326)][seed % 3]
    shapes = shapely.transform([dirty_shape(random) for _ in range(3)], lambda p: p * scale + shift)
    data = PanelCounts([1, 2, 3], list(shapes), crs=crs, missing="drop")._observations
    assert shapely.is_valid([*data.regions, data.domain]).all()
    points = random.uniform(*np.reshape(data.domain.bounds, (2, 2)), (2000, 2))
    in_a_region = shapely.intersects_xy(data.regions[:, None], *points.T).any(axis=0)
    assert polygons.covers(data.domain, points)[in_a_region].all()
    inside = shapely.get_coordinates(shapely.point_on_surface(data.regions))
    assert (Mesh.cover(data.domain, 50).locate(inside) >= 0).all()


def test_slivers_between_neighbours_close_and_lakes_stay():
    west = shapely.box(0, 0, 1, 1).difference(shapely.box(0.2, 0.2, 0.3, 0.3))
    east = shapely.Polygon([(0.99, 0), (2, 0), (2, 1), (1, 1), (1 + 1e-6, 0.5), (1, 0.1)])
    domain = polygons.outline(np.array([west, east]), Frame(2))
    assert len(domain.interiors) == 1
    assert domain.area == pytest.approx(1.99, abs=1e-12)


def test_a_ring_of_scrambled_vertices_is_refused_rather_than_repaired_for_hours():
    scrambled = shapely.Polygon(np.random.default_rng(0).random((1000, 2)))
    with pytest.raises(InputError, match="out of order"):
        polygons.repair(np.array([scrambled]), "the map")


def test_the_shortcut_for_many_points_agrees_with_testing_each():
    domain = shapely.Point(0, 0).buffer(1).difference(shapely.box(0, 0, 0.301, 0.002))
    points = np.random.default_rng(0).uniform(-1.1, 1.1, (300_000, 2))
    points[0] = np.nan
    expected = shapely.intersects_xy(domain, *points.T)
    np.testing.assert_array_equal(polygons.covers(domain, points), expected)
