import datetime as dt

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from femcount.data.points import read_points, read_regions
from femcount.errors import InputError
from femcount.geometry.frame import Frame

DATES = Frame(1, "days", is_dates=True)
UTM = Frame.for_map(shapely.box(4e5, 0, 6e5, 1e5), "EPSG:32631")


@pytest.mark.parametrize(
    "points",
    [
        (1, 2),
        [[1, 2]],
        np.array([1, 2]),
        shapely.Point(1, 2),
        {"north": [2], "east": [1], "n": [0]},
    ],
)
def test_each_form_of_a_location_is_read(points):
    assert read_points(points, Frame(2, columns=("east", "north"))).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "date", ["1970-01-11", "11 Jan 1970", dt.date(1970, 1, 11), np.datetime64("1970-01-11")]
)
def test_each_form_of_a_date_is_read(date):
    for points in date, [date], np.array([date]), pd.Series([date]):
        assert read_points(points, DATES).tolist() == [[10]]


def test_a_file_keeps_a_place_for_an_empty_cell(tmp_path):
    (tmp_path / "may-2020.csv").write_text("site;y;x\na;2,5;1\nb;;1\n")
    points = read_points(str(tmp_path / "may-2020.csv"), Frame(2))
    np.testing.assert_array_equal(points, [[1, 2.5], [1, np.nan]])


def test_points_in_another_system_are_converted():
    points = read_points(gpd.GeoSeries([shapely.Point(3, 0)], crs=4326), UTM)
    np.testing.assert_allclose(points, [[500_000, 0]], atol=1e-6)


def test_intervals_keep_their_order_and_labels():
    intervals, ids = read_regions({"late": (5, 9), "early": (0, 5)}, Frame(1))
    assert (intervals.tolist(), ids.tolist()) == ([[5, 9], [0, 5]], ["late", "early"])
    assert read_regions(("1970-01-02", "1970-02-01"), DATES)[0].tolist() == [[1, 31]]
    assert read_regions(pd.DataFrame({"stop": [2], "start": [1]}), Frame(1))[0].tolist() == [[1, 2]]


def test_a_map_in_a_file_is_labelled_by_its_names(tmp_path):
    box = gpd.GeoDataFrame(
        {"name": ["plot"]}, geometry=[shapely.box(5e5, 0, 5.01e5, 1e3)], crs=32631
    )
    box.to_crs(4326).to_file(tmp_path / "plots.geojson")
    shapes, ids = read_regions(tmp_path / "plots.geojson", UTM)
    assert ids.tolist() == ["plot"]
    assert shapes[0].area == pytest.approx(1e6, rel=1e-5)


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda: read_points([1.5], DATES), "in dates, but there are numbers"),
        (lambda: read_points(["1", "soon"], Frame(1)), r"row 1 \('soon'\)"),
        (lambda: read_points([[1, 2, 3]], Frame(2)), r"\(N, 2\)"),
        (lambda: read_regions([(2, 1)], Frame(1)), "ends before it starts"),
        (lambda: read_regions([(1, 2)], Frame(2)), "no polygons"),
    ],
)
def test_unusable_input_is_refused_with_its_cause(read, message):
    with pytest.raises(InputError, match=message):
        read()
