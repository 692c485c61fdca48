import numpy as np
import pytest
import shapely

import femcount as fc
from femcount.domains import domain_of

GLOBE = (-180, -90, 180, 90)
NORTH = (-130, 20, 140, 60)
NEARLY_ALL = (-179.9, -60, 179.9, 75)
BOXES = [
    GLOBE,
    (0, -90, 360, 90),
    (-180.0000001, -60, 180.0000001, 85),
    NORTH,
    (-170, -23, 170, 23),
    (-95, -50, 95, 70),
    NEARLY_ALL,
    (100, -40, 330, 40),
    (-180, 55, 180, 90),
    (-180, -75, 180, -40),
]


def true_area(west, south, east, north):
    """Of a box on the WGS84 ellipsoid, in km²."""
    e, sine = 0.0818191908426, np.sin(np.radians([south, north]))
    q = (1 - e**2) * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    return 6378.137**2 * np.radians(east - west) * (q[1] - q[0]) / 2


def domain_and_points(shape, points):
    data = fc.Events(points, shape, crs=4326)._observations
    return domain_of(data.domain, data.frame), data.points


@pytest.mark.parametrize(
    ("bounds", "clockwise"),
    [(box, False) for box in BOXES] + [(box, True) for box in (GLOBE, NORTH, NEARLY_ALL)],
    ids=str,
)
def test_a_wide_box_has_its_true_area_and_holds_its_whole_border(bounds, clockwise):
    box = shapely.box(*bounds, ccw=not clockwise)
    along = np.random.default_rng(0).random(300)
    border = shapely.line_interpolate_point(box.exterior, along, normalized=True)
    points = shapely.get_coordinates([*border, box, box.centroid])
    domain, _ = domain_and_points(box if clockwise else bounds, points)
    assert domain.volume == pytest.approx(true_area(*bounds), rel=2e-5)
    assert domain.admit(domain.frame.to_plane(points))[0].all()
    drawn = domain.frame.shapes_from_plane(domain.shape)
    np.testing.assert_allclose(drawn.bounds, bounds, atol=0.01)
    assert drawn.area == pytest.approx(box.area, rel=1e-3)


def test_the_other_side_of_the_globe_is_outside_a_wide_box():
    with pytest.raises(fc.InputError, match="outside"):
        fc.Events([(0, 40), (179, 40)], (-130, 20, 140, 60), crs=4326)


def test_a_world_map_may_have_countries_that_cross_the_antimeridian():
    jumping = shapely.Polygon([(170, 60), (-170, 60), (-170, 70), (175, 75), (170, 70)])
    joined = shapely.Polygon([(170, 60), (190, 60), (190, 70), (175, 75), (170, 70)])
    south, points = shapely.box(-180, -90, 180, -70), [(179.999, 65), (-179.999, 65), (0, -80)]
    first, second = (domain_and_points([south, each], points)[0] for each in (jumping, joined))
    alone = domain_and_points(joined, points[:2])[0].volume
    assert first.volume == pytest.approx(second.volume)
    assert first.volume == pytest.approx(alone + true_area(*south.bounds), rel=1e-4)


def test_a_fit_on_the_globe_answers_beside_and_across_the_antimeridian():
    rng = np.random.default_rng(0)
    points = np.column_stack(
        [rng.uniform(-180, 180, 300), np.degrees(np.arcsin(rng.uniform(-1, 1, 300)))]
    )
    fit = fc.fit(fc.Events(points, GLOBE, crs=4326), mesh=12)
    rates = fit.predict([(180, 31), (-180, 31), (179.999, -62), (-179.999, 0), (0, 90)])
    np.testing.assert_allclose(rates["estimate"], 300 / true_area(*GLOBE), rtol=0.4)
    boxes = shapely.box([170, 170, -180], 0, [190, 180, -170], 10)
    across, *halves = fit.integral(list(boxes))["estimate"]
    assert across == pytest.approx(sum(halves), rel=1e-4)
