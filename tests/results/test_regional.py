import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import femcount as fc


def test_raw_ratios_and_rates_are_the_textbook_ones(sids):
    counts = fc.datasets.nc_sids().table.set_index("county")
    table = sids.by_region().loc[counts.index]
    expected = counts["births"] * counts["deaths"].sum() / counts["births"].sum()
    assert_allclose(table["observed"], counts["deaths"])
    assert_allclose(table["expected"], expected)
    assert_allclose(table["raw_ratio"], counts["deaths"] / expected)
    assert_allclose(table["raw_rate"], 1e5 * counts["deaths"] / counts["births"])
    assert_allclose(table["rate"], 1e5 * sids.fitted() / counts["births"])
    assert table["ratio"].std() < table["raw_ratio"].std()
    assert ((table["p_above"] > 0.975) == (table["ratio_lower"] > 1)).all()


def test_expected_counts_allow_for_the_covariates(flat):
    table = flat.by_region(per=1000)
    assert_allclose(table["expected"], 1000 * 0.015 + 500 * 0.045, rtol=1e-4)
    assert_allclose(table[["ratio", "rate"]], [[1, 25]] * 4, rtol=1e-4)
    assert_allclose(table["ratio_upper"], np.exp(1.96 / np.sqrt(150)), rtol=1e-4)


def test_events_are_expected_in_proportion_to_area(ring):
    halves = {"west": shapely.box(0, 0, 1, 4), "east": shapely.box(3, 0, 4, 4)}
    table, events = ring.by_region(halves), ring._data.points
    assert table["observed"].tolist() == [(events[:, 0] < 1).sum(), (events[:, 0] > 3).sum()]
    assert_allclose(table["expected"], len(events) * 4 / 15)
    assert table.loc["west", "ratio_upper"] < 1 < table.loc["east", "ratio_lower"]
    with pytest.raises(fc.InputError, match="regions"):
        ring.by_region()


def test_a_frailty_draws_a_regions_ratio_towards_its_raw_one():
    table = fc.fit(fc.datasets.nc_sids().data, family="negbin", mesh=20).by_region()
    between = (table["ratio_with_frailty"] - table["ratio"]) / (table["raw_ratio"] - table["ratio"])
    assert between.between(0, 1, inclusive="neither").all()


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32119"])
def test_geojson_holds_the_table_and_the_outlines_in_the_maps_system(crs, tmp_path):
    source = fc.datasets.nc_sids()
    counties = source.map.to_crs(crs).head(12).merge(source.table, on="county")
    data = fc.PanelCounts(counties, region="county", count="deaths", exposure="births")
    fit = fc.fit(data, mesh=30, delta=(100, 1))
    fit.export_regions(tmp_path / "out.geojson")
    back = geopandas.read_file(tmp_path / "out.geojson")
    assert back.crs == crs and back["county"].tolist() == counties["county"].tolist()
    assert_allclose(back["ratio"], fit.by_region()["ratio"])
    assert_allclose(back.bounds, counties.bounds, rtol=1e-7)
    json.loads((tmp_path / "out.geojson").read_text(), parse_constant=pytest.fail)


def test_csv_holds_the_table_and_other_endings_are_refused(sids, tmp_path):
    sids.export_regions(tmp_path / "out.csv")
    back = pd.read_csv(tmp_path / "out.csv", index_col=0)
    assert back.index.tolist() == sids.by_region().index.tolist()
    assert_allclose(back, sids.by_region())
    with pytest.raises(fc.InputError, match="geojson"):
        sids.export_regions(tmp_path / "out.shp")


def test_an_event_on_a_shared_border_counts_once_and_one_in_an_overlap_twice():
    events = fc.Events([(1, 0.5), (0.5, 0.5), (1.75, 0.5), (2, 1)], shapely.box(0, 0, 2, 1))
    fit, halves = fc.fit(events, mesh=4), [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]
    assert fit.by_region(halves)["observed"].sum() == 4
    assert fit.by_region([*halves, shapely.box(1.5, 0.2, 1.9, 0.8)])["observed"].sum() == 5
