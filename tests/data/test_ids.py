import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc

# Numbers with two words among them, and two spellings of one number.
IDS = [*map(str, range(1, 15)), "2A", "2B", "01"]
BOXES = [shapely.box(k, 0, k + 1, 1) for k in range(len(IDS))]
MAP = gpd.GeoDataFrame({"code": IDS}, geometry=BOXES)
TABLE = pd.DataFrame({"dept": IDS, "n": 1, "day": 0.5})
WIDE = pd.DataFrame(1, pd.Index(["ann", "bo"], name="who"), IDS)


def column(data, name):
    return data._observations.with_attributes([name]).table[name].tolist()


@pytest.mark.parametrize("name", ["dept", "code"])
def test_region_ids_reach_formulas_as_they_are_under_either_name(name):
    by_column = fc.PanelCounts(TABLE, MAP, region="dept", region_id="code", count="n")
    by_index = fc.PanelCounts(TABLE.set_index("dept"), MAP, count="n")
    assert column(by_column, name) == column(by_index, name) == IDS


def test_a_column_that_has_the_name_of_the_maps_ids_is_kept():
    data = fc.PanelCounts(TABLE.assign(code=7), MAP, region="dept", region_id="code", count="n")
    assert column(data, "code") == [7] * len(IDS)


def test_a_matrix_names_its_regions_and_subjects():
    data = fc.PanelCounts(WIDE, MAP)
    assert column(data, "code") == IDS * 2
    assert column(data, "who") == np.repeat(["ann", "bo"], len(IDS)).tolist()
    bare = fc.PanelCounts(np.ones((2, 2)), BOXES[:2])
    assert (column(bare, "region"), column(bare, "subject")) == ([0, 1, 0, 1], [0, 0, 1, 1])


def test_subject_ids_reach_formulas():
    table = TABLE[:-1]
    events = {"domain": (0, 1), "coords": "day", "subject": "dept"}
    for data in (
        fc.PanelCounts(table.assign(zero=0), start="zero", stop="day", count="n", subject="dept"),
        fc.Events(table, **events),
        fc.Events(table, subjects=table.set_index("dept"), **events),
    ):
        assert column(data, "dept") == IDS[:-1]


def test_numbers_that_are_ids_stay_numbers():
    events = pd.DataFrame({"year": [2001, 2002], "day": 0.5})
    assert fc.Events(events, (0, 1), subject="year")._observations.table["year"].dtype.kind == "i"
