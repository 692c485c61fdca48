"""Objects that R saved, as data/make_objects.R defines them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc
from femcount.reading.files import Reading
from femcount.reading.reader import read_table

FILE = Path(__file__).parent / "data" / "objects.rda"


def test_dates_times_and_durations_keep_their_meaning():
    cells = read_table(FILE, Reading(sheet="visits"), expected=["day"]).cells
    assert cells.iloc[0].tolist() == [
        pd.Timestamp("1950-01-31"),
        pd.Timestamp("2020-01-01"),
        pd.Timestamp("2020-07-01 10:30Z"),
        pd.Timedelta(hours=36),
        "é",
        -1,
    ]
    assert cells.iloc[1, :-1].isna().all()
    events = fc.Events(FILE, ("2019-12-31", "2020-02-01"), sheet="onsets")._observations
    assert events.points.ravel().tolist() == [18262, 18263, 18264]


def test_one_file_gives_the_table_in_a_list_and_the_sf_map():
    data = fc.PanelCounts(FILE, FILE, region="zone", count="n")._observations
    assert shapely.area(data.regions[data.region]).tolist() == [2, 15]
    assert data.count.tolist() == [5, 7]
    assert data.frame.crs == "EPSG:27700"


def test_sf_points_are_events():
    data = fc.Events(FILE, FILE, sheet="nests")._observations
    assert data.points.tolist() == [[0.5, 0.25], [4.5, 0.75]]


def test_a_matrix_is_matched_by_its_names():
    data = fc.PanelCounts(FILE, {"a": (0, 1), "b": (1, 2)}, sheet="counts")._observations
    assert np.bincount(data.region, data.count).tolist() == [7, 3]
    assert list(data.subject_ids) == ["first", "second"]
    bare = read_table(FILE, Reading(sheet="bare")).cells
    np.testing.assert_array_equal(bare, [[1, np.nan], [2, 4]])


def test_an_unsettled_choice_is_refused():
    with pytest.raises(fc.InputError, match=r"'zones', .*'study\$cases'.*sheet="):
        read_table(FILE, expected=["absent"])
