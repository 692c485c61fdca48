"""Counts and events that have both places and times."""

import geopandas
import numpy as np
import pandas as pd
import pytest

import femcount as fc


def test_a_period_given_twice_is_refused(make):
    table = make.counts()
    with pytest.raises(fc.InputError, match=r"given twice.*r0"):
        make.panel(pd.concat([table, table[:1].assign(cases=3)], ignore_index=True))


def test_overlapping_periods_are_refused_within_a_stratum_only(make):
    table = make.counts().eval("start = year").eval("stop = year + 1").assign(sex="f")
    table = table.drop(columns="year")
    spans = {"time": None, "start": "start", "stop": "stop"}
    men = table[table["start"] % 2 == 1].eval("stop = stop + 1").assign(sex="m")
    assert "6 periods" in repr(make.panel(pd.concat([table, men], ignore_index=True), **spans))
    with pytest.raises(fc.InputError, match="overlaps"):
        make.panel(pd.concat([table, men.assign(sex="f")], ignore_index=True), **spans)


def test_one_period_is_refused(make):
    with pytest.raises(fc.InputError, match="one period"):
        make.panel(make.counts(years=1))


def test_running_totals_are_differenced_within_each_region_and_stratum(make):
    table = pd.concat([make.counts().assign(sex=sex) for sex in "fm"], ignore_index=True)
    totals = table.assign(cases=table.groupby(["area", "sex"])["cases"].cumsum())
    assert f"{table['cases'].sum():,} events" in repr(make.panel(totals, cumulative=True))


def test_a_table_may_carry_its_own_map(make):
    table = geopandas.GeoDataFrame(make.counts(), geometry=make.counts()["area"].map(make.map))
    data = fc.PanelCounts(table, region="area", time="year", count="cases", crs="planar")
    assert "9 regions, 4 periods" in repr(data)


def test_events_outside_the_period_are_refused_or_dropped(make):
    table = make.events()
    with pytest.raises(fc.InputError, match="outside"):
        make.pattern(table, stop=5)
    with pytest.warns(fc.DataWarning, match="Dropped"):
        assert len(make.pattern(table, stop=5, outside="drop")) == np.sum(table["day"] <= 5)


def test_a_period_that_is_not_given_is_guessed_aloud(make):
    with pytest.warns(fc.DataWarning, match="start= and stop="):
        make.pattern(make.events(), start=None, stop=None)


@pytest.mark.parametrize("model", [fc.lgcp.fit, fc.bernstein.fit, fc.hawkes.fit])
def test_the_other_models_refuse_space_and_time(make, model):
    with pytest.raises(fc.InputError, match="these data have both"):
        model(make.pattern(make.events()))


def test_data_with_and_without_times_do_not_mix(make):
    with pytest.raises(fc.InputError, match="lack one of the two"):
        fc.fit([make.panel(make.counts()), make.panel(make.counts(), time=None)])


def test_a_product_too_large_is_refused(make, monkeypatch):
    monkeypatch.setattr("femcount.model.product_coverage._MAX_POINTS", 100)
    with pytest.raises(fc.InputError, match="too large"):
        fc.fit(make.panel(make.counts()), mesh=8)
