import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from femcount.data.counts import PanelCounts
from femcount.errors import DataWarning, InputError

BOXES = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 3, 1), shapely.box(3, 0, 6, 1)]
MAP = dict(zip(["Adams", "Berks", "Centre"], BOXES, strict=True))
TABLE = pd.DataFrame({"county": list(MAP), "cases": [4, 0, 7], "people": [10, 20, 30]})
VISITS = pd.DataFrame({"id": list("aab"), "from": [0, 2, 0], "to": [2, 5, 2], "n": [1, 0, 3]})


def on_map(table=TABLE, regions=MAP, **options):
    columns = {"region": "county", "count": "cases", "exposure": "people"}
    return PanelCounts(table, regions, **columns | options)._observations


def in_time(table=VISITS, **options):
    return PanelCounts(
        table, **{"start": "from", "stop": "to", "count": "n"} | options
    )._observations


def named(**columns):
    return gpd.GeoDataFrame(columns, geometry=BOXES)


def areas(data):
    return shapely.area(data.regions[data.region]).tolist()


def test_the_default_aggregate_is_the_mean_only_on_a_map_with_exposure():
    assert on_map().aggregate == "mean"
    assert on_map(exposure=None).aggregate == "integral"
    assert on_map(aggregate="integral").aggregate == "integral"
    assert in_time(exposure="to").aggregate == "integral"


def test_subjects_share_their_distinct_intervals():
    data = in_time(subject="id")
    assert data.regions.tolist() == [[0, 2], [2, 5]]
    assert (data.region.tolist(), data.subject.tolist()) == ([0, 1, 0], [0, 0, 1])
    assert data.domain == (0, 5)
    assert in_time().subject.tolist() == [0, 1, 2]


def test_covariates_come_from_the_table_of_subjects():
    data = in_time(subject="id", subjects=pd.DataFrame({"id": ["B", "A"], "age": [70, 30]}))
    assert data.table["age"].tolist() == [30, 30, 70]


def test_dates_make_an_axis_in_days():
    data = in_time(pd.DataFrame({"from": ["1 Feb 2024"], "to": ["2024-03-01"], "n": [2]}))
    assert (data.frame.units, np.diff(data.regions).item()) == ("days", 29)


@pytest.mark.parametrize("written", [[1001, 7], [1001.0, 7.0], ["01001", "007"], ["1001.0", " 7"]])
@pytest.mark.parametrize("on_the_map", [[7, 1001, 9], ["00007", "01001", "NA"], [7.0, 1001.0, 9.0]])
def test_numeric_ids_match_however_they_are_written(written, on_the_map):
    atlas = gpd.GeoDataFrame({"FIPS": on_the_map}, geometry=BOXES)
    assert areas(on_map(TABLE[:2].assign(county=written), atlas, region_id="fips")) == [2, 1]


def test_ids_that_both_sides_keep_apart_stay_apart():
    ids = ["1", "01", "001"]
    assert areas(on_map(TABLE.assign(county=ids), dict(zip(ids, BOXES, strict=True)))) == [1, 2, 3]


@pytest.mark.parametrize("other", [{"size": [1, 2, 3]}, {"county": [7, 8, 9]}])
def test_the_one_column_of_the_map_that_has_the_ids_is_used(other):
    data = on_map(regions=named(NM=list(MAP)[::-1], **other))
    assert areas(data) == [3, 2, 1]
    assert data.notes == ("The ids were found in column 'NM' of the map.",)


def test_the_maps_index_can_hold_the_ids():
    assert areas(on_map(TABLE[::-1], gpd.GeoSeries(MAP))) == [3, 2, 1]


def test_a_region_without_rows_is_in_the_domain_but_unobserved():
    data = on_map(TABLE[:2])
    assert (len(data.regions), data.domain.area) == (2, 6)
    assert "Unobserved, not zero: 1 region with no rows ('Centre')." in data.notes


def test_features_that_share_an_id_are_one_region():
    atlas = gpd.GeoDataFrame({"county": ["Adams", "Berks", "ADAMS "]}, geometry=BOXES)
    assert areas(on_map(TABLE[:2], atlas)) == [4, 2]


def test_a_map_that_carries_strata_has_each_outline_once():
    table = gpd.GeoDataFrame(pd.concat([TABLE, TABLE]), geometry=BOXES * 2).assign(sex=[*"fffmmm"])
    data = on_map(table, None)
    assert (len(data.regions), areas(data)) == (3, [1, 2, 3] * 2)


def test_a_count_repeated_on_the_parts_of_a_region_counts_once():
    table = gpd.GeoDataFrame(TABLE.iloc[[0, 1, 0]], geometry=BOXES)
    with pytest.warns(DataWarning, match="counted once"):
        data = on_map(table, None)
    assert (data.count.tolist(), areas(data)) == ([4, 0], [4, 2])


def test_a_matrix_gives_the_long_form(tmp_path):
    counts = np.array([[1, 2, 3], [4, 5, 6]])
    wide = pd.DataFrame(counts, columns=list(MAP)).assign(arm=["x", "y"])
    wide.to_csv(tmp_path / "wide.csv", index=False)
    atlas = gpd.GeoDataFrame({"code": [3, 2, 1], "name": list(MAP)}, geometry=BOXES)
    for source, regions in (counts, BOXES), (wide, MAP), (tmp_path / "wide.csv", atlas):
        data = PanelCounts(source, regions, exposure=[10, 20])._observations
        assert (data.count.tolist(), areas(data)) == ([1, 2, 3, 4, 5, 6], [1, 2, 3] * 2)
        assert data.subject.tolist() == [0, 0, 0, 1, 1, 1]
        assert data.exposure.tolist() == [10] * 3 + [20] * 3
    assert data.table["arm"].tolist() == list("xxxyyy")


def test_a_cross_tabulation_has_its_subjects_in_the_index():
    table = pd.crosstab(pd.Series(["ann", "ann", "bo"], name="who"), TABLE["county"])
    data = PanelCounts(table, MAP, subject="who")._observations
    assert (data.subject_ids.tolist(), data.count.tolist()) == (["ann", "bo"], [1, 1, 0, 0, 0, 1])


def test_a_matrix_in_time_takes_a_list_of_intervals():
    data = PanelCounts(pd.DataFrame({"y1": [1, 2], "y2": [3, 4]}), [(0, 2), (2, 3)])._observations
    assert data.regions[data.region].tolist() == [[0, 2], [2, 3]] * 2
    assert data.count.tolist() == [1, 3, 2, 4]


def test_a_misspelt_column_of_a_matrix_is_not_taken_for_a_covariate():
    with pytest.raises(InputError, match="'Centre' for 'Center'"):
        PanelCounts(pd.DataFrame([[1, 2, 3]], columns=["Adams", "Berks", "Center"]), MAP)


def test_arrays_can_stand_for_columns():
    data = PanelCounts([4, 0, 7], BOXES, exposure=np.array([10, 20, 30]))._observations
    assert (areas(data), data.exposure.tolist()) == ([1, 2, 3], [10, 20, 30])


def test_fractional_counts_are_kept_with_a_warning():
    with pytest.warns(DataWarning, match=r"not whole numbers.*row 0 \(0.5\)"):
        assert on_map(TABLE.assign(cases=[0.5, 1, 2])).count.tolist() == [0.5, 1, 2]


def test_rows_with_nothing_at_risk_and_no_cases_stay():
    assert on_map(TABLE.assign(people=[10, 0, 30])).exposure.tolist() == [10, 0, 30]
    assert in_time(VISITS.assign(to=2)).exposure.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("column", "cell", "message", "option"),
    [
        ("cases", -1, r"negative count.*row 2 \(-1\)", "missing"),
        ("cases", None, r"missing.*row 2 \(empty\)", "missing"),
        ("cases", "<5", r"suppressed.*row 2 \('<5'\)", "missing"),
        ("cases", "1-9", r"suppressed.*row 2 \('1-9'\)", "missing"),
        ("people", 0, "cases but no population.*row 2", "missing"),
        ("people", np.inf, "exposure.*row 2", "missing"),
        ("county", None, "no region.*row 2", "missing"),
        ("county", "Center", "lacks: row 2.*'Centre' for 'Center'", "outside"),
    ],
)
def test_a_bad_row_is_refused_or_dropped_and_reported(column, cell, message, option):
    table = TABLE.assign(**{column: [*TABLE[column][:2], cell]})
    with pytest.raises(InputError, match=f"{message}.*{option}='drop'"):
        on_map(table)
    with pytest.warns(DataWarning, match="Dropped from the table 1 row"):
        data = on_map(table, **{option: "drop"})
    assert (data.count.tolist(), areas(data)) == ([4, 0], [1, 2])
    assert data.notes[0].startswith("Dropped")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: on_map(TABLE.assign(cases=0)), "no events at all"),
        (lambda: on_map(TABLE.assign(cases="*"), missing="drop"), "would leave nothing"),
        (lambda: on_map(regions=None), "regions="),
        (lambda: on_map(count=None), "count="),
        (lambda: on_map(region=None), "region="),
        (lambda: on_map(regions=named(NM=["x", "y", "Adams"])), "none has the table's ids"),
        (lambda: on_map(regions=named(A=list(MAP), B=list(MAP)[::-1])), r"Several.*'A', 'B'"),
        (lambda: on_map(regions=MAP | {"Berks": None}), "no area on the map: row 1"),
        (lambda: on_map(exposure=[1, 2]), "3 rows"),
        (lambda: in_time(VISITS.assign(to=[2, 1, 2])), r"ends before it starts: row 1 \(2, 1\)"),
        (lambda: in_time(VISITS.assign(to=[0, 5, 2])), "length zero: row 0"),
        (lambda: in_time(VISITS.assign(to="2024-01-31")), "in dates, but there are numbers"),
        (lambda: in_time(stop=None), "both ends"),
    ],
)
def test_unusable_input_is_refused_with_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()
