import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc

ZONES = {name: shapely.box(k % 2, k // 2, k % 2 + 1, k // 2 + 1) for k, name in enumerate("abcd")}
TABLE = pd.DataFrame(
    {"id": list(ZONES), "n": [9, 14, 30, 22], "people": [10, 20, 30, 40], "z": [0.0, 1, 3, 1]}
)
BY_ID = TABLE.set_index("id")
ATLAS = gpd.GeoDataFrame(TABLE[["id"]], geometry=list(ZONES.values()))
POINTS = TABLE.assign(x=[0.5, 1.5, 0.5, 1.5], y=[0.5, 0.5, 1.5, 1.5])
COLUMNS = {"region": "id", "count": "n"}


@pytest.fixture(scope="module")
def fit():
    data = fc.PanelCounts(TABLE, ZONES, exposure="people", **COLUMNS)
    return fc.fit(data, "z", mesh=4, penalty="tension", delta=(1.0, 1.0))


@pytest.mark.parametrize("regions", [ZONES, gpd.GeoSeries(ZONES), ATLAS])
def test_regions_take_exposures_and_covariates_by_label(fit, regions):
    plain = {"exposure": TABLE.people.to_numpy(), "covariates": {"z": TABLE.z.to_numpy()}}
    right = fit.integral(list(ZONES.values()), **plain).estimate
    other = BY_ID[::-1]
    for labelled in (
        {"exposure": other.people, "covariates": other},
        {"exposure": other.people.to_dict(), "covariates": {"z": other.z}},
    ):
        np.testing.assert_allclose(fit.integral(regions, **labelled).estimate, right)


def test_points_take_their_values_by_label(fit):
    right = fit.exceedance(POINTS, "n", covariates=POINTS, exposure="people")
    other = POINTS[::-1]
    found = fit.exceedance(POINTS, other.n, covariates=other, exposure=other.people)
    np.testing.assert_allclose(found, right)


def test_the_order_stands_where_one_side_has_no_labels(fit):
    other = POINTS[::-1]
    bare = other[["x", "y"]].to_numpy()
    ratio = fit.intensity(bare, exposure=other.people) / fit.intensity(bare)
    np.testing.assert_allclose(ratio, [40, 30, 20, 10])
    assert len(fit.predict(POINTS[:1], covariates=POINTS)) == 4


def test_labels_that_are_absent_are_reported(fit):
    with pytest.raises(fc.InputError, match="has none for 'd'"):
        fit.integral(ZONES, exposure=BY_ID.people.rename({"d": "e"}))
    with pytest.warns(fc.DataWarning, match="taken in their order"):
        fit.integral(ZONES, exposure=BY_ID.people.set_axis(list("wxyz")))


def test_predict_warns_of_covariates_that_it_does_not_read(fit):
    with pytest.warns(fc.DataWarning, match="columns 'z' are ignored"):
        reference = fit.predict(POINTS)
    pd.testing.assert_frame_equal(fit.predict(POINTS, covariates={}), reference)


def test_simulations_take_exposures_by_label():
    for regions in ZONES, ATLAS:
        table = fc.simulate_counts(1.0, regions, exposure=BY_ID.people[::-1], seed=1)
        assert table.exposure.tolist() == [10, 20, 30, 40]
    events = fc.simulate_events(50.0, (0, 1), subjects=2, exposure={1: 1.0, 0: 0.0}, seed=1)
    assert set(events.subject) == {1}


def test_the_data_classes_take_exposures_by_the_ids_in_a_column():
    data = fc.PanelCounts(TABLE, ZONES, exposure=BY_ID.people[::-1], **COLUMNS)
    assert data._observations.exposure.tolist() == [10, 20, 30, 40]


def test_a_matrix_takes_exposures_by_region_or_subject_or_both():
    wide = pd.DataFrame(1, ["ann", "bo"], ["a", "b"])

    def exposures(given):
        return fc.PanelCounts(wide, ZONES, exposure=given)._observations.exposure.tolist()

    assert exposures({"b": 2, "a": 1}) == [1, 2, 1, 2]
    assert exposures(pd.Series({"bo": 2, "ann": 1})) == [1, 1, 2, 2]
    assert exposures(pd.DataFrame([[4, 3], [2, 1]], ["bo", "ann"], ["b", "a"])) == [1, 2, 3, 4]
