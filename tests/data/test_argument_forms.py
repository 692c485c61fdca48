"""Other ways of writing an argument give what the plain way gives."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc

pytestmark = pytest.mark.filterwarnings("error::femcount.DataWarning")

REGIONS = {name: shapely.box(k, 0, k + 1, 1) for k, name in enumerate("abc")}
PERIODS = [(0, 1), (1, 3)]


def counts_from_west(data):
    rows = data._observations
    west = shapely.bounds(rows.regions)[rows.region, 0]
    return rows.count[np.argsort(west)].tolist()


@pytest.mark.parametrize("ids", [list("abc"), [30, 10, 20]])
def test_counts_indexed_by_id_are_joined_on_it_and_not_taken_in_order(ids):
    series = pd.Series([1, 2, 3], ids)[::-1]
    regions = dict(zip(ids, REGIONS.values(), strict=True))
    atlas = gpd.GeoDataFrame({"code": ids}, geometry=list(REGIONS.values()))
    assert counts_from_west(fc.PanelCounts(series, regions)) == [1, 2, 3]
    assert counts_from_west(fc.PanelCounts(series, atlas)) == [1, 2, 3]


def test_a_shuffled_default_index_is_not_mistaken_for_ids():
    series = pd.Series([1, 2, 3], [2, 0, 1])
    assert counts_from_west(fc.PanelCounts(series, list(REGIONS.values()))) == [1, 2, 3]


@pytest.mark.parametrize(
    "form", [shapely.geometry.mapping, lambda box: box.bounds, lambda box: box.exterior.coords[:]]
)
def test_regions_may_be_geojson_bounds_or_vertices(form):
    regions = {name: form(box) for name, box in REGIONS.items()}
    assert counts_from_west(fc.PanelCounts([1, 2, 3], regions)) == [1, 2, 3]
    assert counts_from_west(fc.PanelCounts([1, 2, 3], list(regions.values()))) == [1, 2, 3]


def test_two_pandas_intervals_are_two_intervals():
    data = fc.PanelCounts([4, 5], pd.IntervalIndex.from_tuples(PERIODS))
    np.testing.assert_array_equal(data._observations.regions, PERIODS)


def test_the_subjects_of_a_matrix_are_matched_by_index_or_in_order():
    matrix, people = np.array([[1, 2], [3, 4]]), pd.DataFrame({"id": [8, 7], "dose": [10, 20]})
    labelled = pd.DataFrame(matrix, [8, 7])
    for data in (
        fc.PanelCounts(matrix, PERIODS, subjects=people),
        fc.PanelCounts(matrix, PERIODS, subjects=people, subject="id"),
        fc.PanelCounts(labelled, PERIODS, subjects=people[::-1], subject="id"),
        fc.PanelCounts(labelled, PERIODS, subjects=people[::-1].set_index("id")),
    ):
        assert data._observations.table.dose.tolist() == [10, 10, 20, 20]
    with pytest.raises(fc.InputError, match="can't be matched"):
        fc.PanelCounts(matrix, PERIODS, subjects=people[:1])


def test_subjects_may_be_a_list_of_ids_and_subject_an_array():
    table = pd.DataFrame({"time": [1.0, 2.0, 3.0], "id": [7, 9, 9]})
    listed = fc.Events(table, (0, 4), subject="id", subjects=[7, 8, 9])
    assert listed._observations.count.tolist() == [1, 0, 2]
    bare = fc.Events(table.time.to_numpy(), (0, 4), subject=[7, 9, 9])
    assert bare._observations.count.tolist() == [1, 2]


def test_an_array_answers_to_the_usual_names_of_coordinates():
    data = fc.Events(np.array([[2.5, 0.5]]), REGIONS, coords=("x", "y"))
    assert data._observations.points.tolist() == [[2.5, 0.5]]


def test_web_mercator_is_remarked_on_only_for_an_intensity_per_area():
    atlas = gpd.GeoDataFrame({"count": [3]}, geometry=[shapely.box(10, 59, 11, 60)], crs=4326)
    assert fc.PanelCounts(atlas.to_crs(3857), exposure=100)._observations.notes == ()
    with pytest.warns(fc.DataWarning, match="times those on the ground"):
        fc.PanelCounts(atlas.to_crs(3857))


def test_a_series_is_aligned_with_the_rows_of_the_table():
    cases, people = pd.Series([1, 2, 3], list("abc")), pd.Series([30, 10, 20], list("cab"))
    rows = fc.PanelCounts(cases, REGIONS, exposure=people)._observations
    assert rows.exposure.tolist() == [10, 20, 30]


def test_one_number_stands_for_a_column_of_exposure_or_follow_up():
    table = pd.DataFrame({"time": [1.0, 2.0], "id": [7, 9]})
    spell = {"start": 0.5, "stop": np.int64(4), "exposure": np.int64(5)}
    rows = fc.Events(table, subject="id", subjects=[7, 8, 9], **spell)._observations
    assert rows.regions.tolist() == [[0.5, 4]]
    assert rows.exposure.tolist() == [5, 5, 5]


def test_the_keys_of_a_dict_answer_to_any_region_id():
    table = pd.DataFrame({"area": list("cba"), "count": [3, 2, 1]})
    data = fc.PanelCounts(table, REGIONS, region="area", region_id="name")
    assert counts_from_west(data) == [1, 2, 3]


def test_a_raster_may_be_values_extent_and_crs():
    data = fc.PanelCounts([1, 2, 3], REGIONS, population=([[1, 2]], (0, 0, 3, 1), "planar"))
    assert data._observations.population(np.array([[2.0, 0.5]])).tolist() == [2]
