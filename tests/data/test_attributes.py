import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc

CELLS = [shapely.box(i, j, i + 1, j + 1) for i in range(3) for j in range(3)]
POVERTY = np.array([0.3, 0.9, 0.1, 0.5, 0.2, 0.8, 0.7, 0.0, 0.4])
MAP = gpd.GeoDataFrame({"id": list("abcdefghi"), "poverty": POVERTY}, geometry=CELLS)
# In another order than the map, and without its first region.
TABLE = pd.DataFrame({"id": list("ihgfedcb"), "n": np.round(1e4 * np.exp(POVERTY[:0:-1]))})


def counts(table=TABLE, atlas=MAP):
    return fc.PanelCounts(table, atlas, region="id", count="n")


def test_a_column_of_the_map_is_a_covariate_and_is_saved(tmp_path):
    fit = fc.fit(counts(), "poverty", mesh=10)
    assert fit.coef.estimate["poverty"] == pytest.approx(1, abs=1e-3)
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(fc.load(tmp_path / "fit").by_region(), fit.by_region())


def test_each_data_set_of_a_list_reads_its_own_map():
    other = counts(TABLE.assign(n=TABLE.n * 2), MAP[::-1])
    estimates = fc.fit([counts(), other], "poverty", mesh=10).coef.estimate
    np.testing.assert_allclose(estimates, [1, np.log(2)], atol=1e-3)


def test_the_table_comes_before_the_map():
    fit = fc.fit(counts(TABLE.assign(Poverty=-POVERTY[:0:-1])), "poverty", mesh=10)
    assert fit.coef.estimate.iloc[0] == pytest.approx(-1, abs=1e-3)


def test_features_of_one_region_must_agree_only_in_the_columns_used():
    data = counts(atlas=pd.concat([MAP, MAP[1:2].assign(poverty=0.0)], ignore_index=True))
    assert fc.fit(data, mesh=10).converged
    with pytest.raises(fc.InputError, match=r"'poverty' differs .* row 9"):
        fc.fit(data, "poverty", mesh=10)


def test_what_was_assumed_about_a_column_of_the_map_is_noted():
    shapes = [shapely.box(x, 0, x + 1, 1) for x in range(2)]
    atlas = pd.DataFrame({"id": ["a", "b"], "poor": ["12%", "7.5%"], "geometry": shapes})
    data = fc.PanelCounts({"id": ["a", "b"], "count": [1, 2]}, atlas, region="id")
    joined = data._observations.with_attributes(["poor"])
    assert joined.table["poor"].tolist() == [12, 7.5]
    assert "'poor' was read as numbers in units of %" in joined.notes[-1]
