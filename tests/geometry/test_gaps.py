"""Seeded property tests on detailed coverages with gaps between their zones."""

import geopandas
import numpy as np
import pytest
import shapely
from shapely import affinity

import femcount as fc
from femcount.geometry.clipping import clip
from femcount.geometry.gaps import hairline_width, join_zones, union
from femcount.geometry.margin import with_margin

SIDE = 8000.0  # metres
METRIC = "EPSG:32617"


def coverage(rng, count=14):
    """Voronoi cells of a square, with borders that wind and have a vertex every 40 m."""
    square = shapely.box(0, 0, SIDE, SIDE)
    sites = shapely.multipoints(rng.uniform(0, SIDE, (count, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=square))
    cells = shapely.segmentize(shapely.intersection(cells, square), 40)
    phase = rng.uniform(0, 6, 2)
    return shapely.transform(cells, lambda xy: xy + 60 * np.sin(xy[:, ::-1] / 130 + phase))


def gappy(zones, gap, flaw, rng):
    if flaw == "shrunk":
        return shapely.buffer(zones, -gap / 2, join_style="mitre")
    if flaw == "shifted":
        return np.array(
            [affinity.translate(zone, *rng.uniform(-gap, gap, 2) / 3) for zone in zones]
        )
    rings = [shapely.get_coordinates(zone)[:-1] for zone in zones]
    moved = [shapely.Polygon(ring + rng.uniform(-gap, gap, ring.shape) / 3) for ring in rings]
    return shapely.make_valid(moved, method="structure", keep_collapsed=False)


def joined(zones, crs=METRIC):
    return join_zones(np.array(zones), hairline_width(np.array(zones), crs))[0]


def squares(gap, side=1.0):
    x, y = side * np.mgrid[:5, :5].reshape(2, -1)
    return shapely.box(x + gap / 2, y + gap / 2, x + side - gap / 2, y + side - gap / 2)


@pytest.mark.parametrize("flaw", ["shrunk", "shifted", "jittered"])
@pytest.mark.parametrize(("seed", "gap"), list(enumerate([1e-9, 1e-4, 0.3, 6.0])))
def test_a_gappy_coverage_becomes_one_piece_with_only_its_outer_border(seed, gap, flaw):
    rng = np.random.default_rng(seed)
    clean = coverage(rng)
    zones = gappy(clean, gap, flaw, rng)
    domain = joined(zones, [METRIC, None][seed % 2])
    assert domain.geom_type == "Polygon" and domain.is_valid and not domain.interiors
    assert shapely.area(shapely.difference(zones, domain)).sum() < 1e-12 * SIDE**2
    coast = shapely.union_all(shapely.buffer(clean, 1e-3)).exterior
    assert coast.buffer(60).contains(domain.exterior)
    assert domain.length == pytest.approx(coast.length, rel=0.02)


@pytest.mark.parametrize(("seed", "gap"), list(enumerate([2.0, 15.0, 200.0])))
def test_the_automatic_mesh_covers_each_zone_whatever_the_gaps(seed, gap):
    rng = np.random.default_rng(seed)
    zones = gappy(coverage(rng, 8), gap, "shrunk", rng)
    mesh = fc.Mesh.cover(with_margin(joined(zones), 0.3), 250)
    areas = clip(mesh.split_at_centroids(), zones).rule().integrate(1)
    np.testing.assert_allclose(areas, shapely.area(zones), rtol=1e-8)
    assert gap > 10 or not mesh.components.any()


def test_straits_islands_lakes_and_inlets_stay_while_the_gaps_beside_them_close():
    zones = squares(3, 1000)
    lake, inlet = shapely.Point(2000, 2000).buffer(200), shapely.box(400, -9, 404, 600)
    across, islet = shapely.box(5030, 0, 7000, 5000), shapely.Point(2500, -104).buffer(100)
    domain = joined([*shapely.difference(zones, lake | inlet), across, islet])
    assert len(domain.geoms) == 3
    assert not shapely.intersects_xy(domain, [2000, 402, 5015], [2000, 300, 2500]).any()
    assert shapely.intersects_xy(domain, [1000, 2000, 3000], [10, 2300, 3000]).all()


def test_small_plots_that_lie_apart_stay_apart():
    assert len(joined(squares(2, 10)).geoms) == 25


def test_a_clean_coverage_is_left_exactly_as_it_is():
    zones = [shapely.Point(0, 0).buffer(900), shapely.Point(1700, 0).buffer(900)]
    assert joined(zones).equals_exact(shapely.union_all(zones), 0)


def test_gaps_change_no_estimate_and_get_a_note():
    rng = np.random.default_rng(0)
    counts = rng.poisson(30 * np.exp(np.arange(25) / 25))
    whole, apart = (fc.fit(fc.PanelCounts(counts, list(squares(g))), mesh=40) for g in (0, 0.004))
    assert not apart.mesh.components.any()
    np.testing.assert_allclose(apart.fitted(), whole.fitted(), rtol=0.01)
    assert "Gaps narrower" in apart.summary() and "Gaps" not in whole.summary()


def test_an_event_in_a_gap_is_inside_and_a_mesh_of_the_zones_is_whole():
    zones = squares(2, 1000)
    for domain in (list(zones), shapely.multipolygons(zones)):
        assert len(fc.Events([(1000, 500), (1000, 1000), (2000, 5)], domain, crs=METRIC)) == 3
    assert not fc.Mesh.cover(list(zones), 100).components.any()


def test_features_of_one_region_are_joined_across_their_gaps():
    atlas = geopandas.GeoDataFrame({"id": np.arange(25) // 5}, geometry=squares(0.002))
    data = fc.PanelCounts({"id": range(5), "n": [3] * 5}, atlas, region="id", count="n")
    assert [region.geom_type for region in data._observations.regions] == ["Polygon"] * 5


@pytest.mark.parametrize(
    "other",
    [
        (1, 0, 2, 1),
        (1, 0.3, 2, 0.6),
        (0.5, 0.5, 2, 2),
        (0.2, 0.2, 0.4, 0.4),
        (0, 0, 1, 1),
        (3, 0, 4, 1),
    ],
    ids=["sharing a side", "sharing no vertex", "overlapping", "within", "twice", "apart"],
)
def test_a_union_is_right_whether_or_not_the_zones_are_a_coverage(other):
    zones = np.array([shapely.box(0, 0, 1, 1), shapely.box(*other), shapely.box(0, -1, 1, 0)])
    assert union(zones).is_valid and union(zones).equals(shapely.union_all(zones))
