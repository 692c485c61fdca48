import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.geometry.longitudes import join_antimeridian


def ellipsoid_area(shape):
    dense = shapely.segmentize(shape, 0.05)
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(dense)[0]) / 1e6


@pytest.mark.parametrize(
    "bounds", [(-80, 39, -75, 42), (170, -50, 195, -30), (20, 45, 190, 78), (10, 0, 10.001, 0.001)]
)
def test_the_plane_of_degrees_has_the_ellipsoids_areas(bounds):
    box = shapely.box(*bounds)
    frame = Frame.for_map(box, "EPSG:4326")
    assert frame.units == "km²"
    assert frame.shapes_to_plane(box).area == pytest.approx(ellipsoid_area(box), rel=1e-4)


def test_the_whole_globe_has_its_known_area():
    globe = join_antimeridian(np.array([shapely.box(-180, -90, 180, 90)]))
    area = Frame.for_map(globe, "EPSG:4326").shapes_to_plane(globe)[0].area
    assert area == pytest.approx(510_065_622, rel=1e-3)


def test_points_return_to_degrees_without_a_jump_at_the_antimeridian():
    frame = Frame.for_map(shapely.box(175, -20, 185, -15), "EPSG:4326")
    back = frame.from_plane(frame.to_plane([[179, -17], [-179, -16]]))
    np.testing.assert_allclose(back, [[179, -17], [181, -16]], atol=1e-7)


def test_a_projected_system_keeps_its_coordinates_and_unit():
    frame = Frame.for_map(shapely.box(2e6, 6e5, 2.1e6, 7e5), "EPSG:2264")
    assert frame.units == "ft²"
    assert frame.to_plane([2.05e6, 6.5e5]).tolist() == [[2.05e6, 6.5e5]]


def test_dates_are_days_since_1970_and_come_back_exactly():
    frame = Frame(1, "days", is_dates=True)
    dates = pd.to_datetime(["1970-01-02 12:00:00", "2024-02-29 23:59:59", "1851-03-15 00:00:01"])
    days = frame.to_plane(dates)
    assert days[0, 0] == 1.5
    np.testing.assert_array_equal(frame.from_plane(days), dates.values)


def test_the_day_on_which_clocks_go_forward_has_23_hours():
    frame = Frame(1, "days", is_dates=True, timezone="Europe/Paris")
    days = frame.to_plane(pd.to_datetime(["2024-03-31", "2024-04-01"]))
    assert np.diff(days[:, 0]) * 24 == pytest.approx(23)


def test_a_frame_survives_json():
    frame = Frame.for_map(shapely.box(5e5, 4e6, 6e5, 4.1e6), "EPSG:32617", "EPSG:4326")
    assert Frame.from_dict(json.loads(json.dumps(frame.to_dict()))) == frame


def test_points_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match=r"\(N, 2\)"):
        Frame(2).to_plane(np.zeros((4, 3)))
