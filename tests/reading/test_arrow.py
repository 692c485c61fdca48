"""Arrow's and polars' tables give what the same DataFrame gives."""

import datetime as dt
from decimal import Decimal

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")

DAYS = [dt.date(1970, 1, day) for day in (2, 3, 5)]
TABLE = pa.table(
    {
        "a": DAYS[:2],
        "b": DAYS[1:],
        "count": pa.array([3, 4], pa.uint8()),
        "dose": [Decimal("1.250"), None],
        "arm": pa.array(["x", "y"]).dictionary_encode(),
        "well": [True, None],
        "tags": [["p"], []],
        "wait": [dt.timedelta(hours=12), None],
    }
)
FORMS = {
    "table": lambda: TABLE,
    "stream": TABLE.to_reader,
    "columns": lambda: dict(zip(TABLE.column_names, TABLE.columns, strict=True)),
    "backed": lambda: TABLE.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda: pl.from_arrow(TABLE),
    "lazy": lambda: pl.from_arrow(TABLE).lazy(),
}


@pytest.mark.parametrize("form", [*FORMS, "t.feather", "t!.parquet"])
def test_each_form_of_a_table_gives_its_values(tmp_path, form):
    if form not in FORMS:
        frame = pl.from_arrow(TABLE)
        (frame.write_ipc if "feather" in form else frame.write_parquet)(tmp_path / form)
    source = FORMS[form]() if form in FORMS else tmp_path / form
    data = fc.PanelCounts(source, start="a", stop="b", exposure=pl.Series([5, 6]))._observations
    assert data.regions.tolist() == [[1, 2], [2, 4]]
    assert (data.count.tolist(), data.exposure.tolist()) == ([3, 4], [5, 6])
    np.testing.assert_array_equal(data.table[["dose", "wait"]], [[1.25, 0.5], [np.nan, np.nan]])
    assert data.table["arm"].tolist() == ["x", "y"]


@pytest.mark.parametrize(
    "times",
    [
        pa.array(DAYS),
        pa.chunked_array([DAYS]),
        pl.Series(DAYS),
        pd.Series(DAYS, dtype="date32[pyarrow]"),
    ],
)
def test_a_column_of_dates_is_events(times):
    data = fc.Events(times, ("1970-01-01", "1970-02-01"))._observations
    assert data.points.ravel().tolist() == [1, 2, 4]


def test_geometries_keep_their_system(tmp_path):
    atlas = geopandas.GeoDataFrame({"count": [2]}, geometry=[shapely.box(0, 0, 2, 1)], crs=27700)
    atlas.to_parquet(tmp_path / "m.parquet")
    for source in (pa.table(atlas.to_arrow()), tmp_path / "m.parquet"):
        data = fc.PanelCounts(source)._observations
        assert (data.frame.crs, data.regions[0].area) == ("EPSG:27700", 2)
