import json
from dataclasses import fields

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from femcount.data.counts import PanelCounts
from femcount.data.events import Events
from femcount.data.observations import Observations
from femcount.errors import InputError

POPULATION = (np.array([[1.0, 2.0]]), (9, 49, 13, 52))


def counts():
    table = gpd.GeoDataFrame(
        {"n": [1, 2], "age": pd.cut([1, 9], [0, 5, 10]), "code": pd.Categorical([7, 3], [7, 3])},
        geometry=[shapely.box(10, 50, 11, 51), shapely.box(11, 50, 12, 51)],
        index=["west", "east"],
        crs=4326,
    )
    return PanelCounts(table, count="n", population=POPULATION)._observations


def events():
    table = {"id": list("cac"), "date": ["2020-01-05", "2020-01-06", "2020-01-07"]}
    ends = pd.to_datetime(["2020-02-01", "2020-03-01", "2020-04-01"])
    people = {"id": list("abc"), "start": ["2020-01-01"] * 3, "stop": ends, "x": [0.1, None, 3]}
    return Events(table, subject="id", subjects=people, start="start", stop="stop")._observations


@pytest.mark.parametrize("build", [counts, events])
def test_plain_arrays_rebuild_every_field(build, tmp_path):
    data = build()
    meta, arrays = data.to_arrays()
    np.savez(tmp_path / "data.npz", allow_pickle=False, **arrays)
    with np.load(tmp_path / "data.npz") as stored:
        back = Observations.from_arrays(json.loads(json.dumps(meta)), dict(stored))
    pd.testing.assert_frame_equal(back.table, data.table)
    for name in {field.name for field in fields(data)} - {"table", "population"}:
        assert np.array_equal(getattr(back, name), getattr(data, name)), name


def test_taking_rows_renumbers_supports_subjects_and_events():
    data = events().take(np.array([2, 1]))
    assert data.subject_ids[data.subject].tolist() == ["c", "b"]
    assert np.diff(data.regions[data.region]).ravel().tolist() == [91, 60]
    assert (data.point_row.tolist(), data.count.tolist()) == ([0, 0], [2, 0])


def test_another_frame_keeps_places_areas_and_the_population():
    data = counts()
    frame = Events([(6e5, 5.6e6)], (5e5, 5.5e6, 7e5, 5.7e6), crs=32632)._observations.frame
    moved = data.in_frame(frame)
    assert moved.domain.area / 1e6 == pytest.approx(data.domain.area, rel=1e-3)
    centres = shapely.get_coordinates(shapely.centroid(moved.regions))
    expected = frame.to_plane([(10.5, 50.5), (11.5, 50.5)], "EPSG:4326")
    np.testing.assert_allclose(centres, expected, atol=500)
    assert moved.population(centres).tolist() == [1, 2]


def test_a_map_and_a_time_axis_share_no_frame():
    with pytest.raises(InputError, match="same kind of coordinates"):
        counts().in_frame(events().frame)
