"""Where nothing happened, limits respect the likelihood. No events allow 3.69 at 95%."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import femcount as fc

DAYS = np.random.default_rng(5).normal(50, 5, 500)
NONE = -np.log(0.025)


@pytest.fixture(scope="module", params=["events", "counts"])
def outbreak(request):
    if request.param == "events":
        return fc.fit(fc.Events(DAYS, domain=(0, 365)))
    table = pd.DataFrame({"start": np.arange(0, 365, 5), "stop": np.arange(5, 366, 5)})
    table["n"] = np.histogram(DAYS, np.arange(0, 366, 5))[0]
    return fc.fit(fc.PanelCounts(table, start="start", stop="stop", count="n"))


def test_a_long_silence_allows_a_few_events_in_all(outbreak):
    assert outbreak.integral([(100, 365)])["upper"].item() == pytest.approx(NONE, rel=0.02)
    assert outbreak.integral([(200, 210)])["upper"].item() == pytest.approx(
        10 * NONE / 260, rel=0.3
    )
    assert outbreak.predict(200)["upper"].item() == pytest.approx(NONE / 260, rel=0.3)


def test_exceedance_bands_and_draws_agree_with_the_intervals(outbreak):
    days = np.arange(100.5, 365)
    upper = outbreak.predict(days)["upper"].to_numpy()
    assert_allclose(outbreak.exceedance(days, upper), 0.025, atol=1e-4)
    assert outbreak.exceedance(days, 40).max() < 1e-10
    band = outbreak.band(days, draws=300)["upper"]
    assert (band >= upper).all() and band.max() < 0.2
    draws = outbreak.draws(days, 1000, seed=0)
    assert (draws > upper).mean() == pytest.approx(0.025, abs=0.012)
    assert np.quantile(draws.sum(axis=1), 0.975) < 2 * NONE


def test_limits_with_a_moderate_error_stay_normal(outbreak):
    table = outbreak.predict([35, 50, 64])
    normal = table["estimate"] * np.exp(1.959964 * table["se"] / table["estimate"])
    assert_allclose(table["upper"], normal, rtol=1e-6)


def test_the_ceiling_follows_the_subject_and_skips_what_nobody_observed():
    table = pd.DataFrame({"start": np.arange(0, 200, 5), "stop": np.arange(5, 201, 5)})
    counts = np.histogram(DAYS, np.arange(0, 201, 5))[0]
    both = pd.concat([table.assign(g="a", n=counts), table.assign(g="b", n=3 * counts)])
    data = fc.PanelCounts(both, start="start", stop="stop", count="n", domain=(0, 400))
    fit = fc.fit(data, "g")
    upper = fit.integral([(100, 200)], covariates={"g": ["a", "b"]})["upper"]
    assert_allclose(upper, [NONE / 4, 3 * NONE / 4], rtol=0.1)
    assert fit.predict(400)["upper"].item() > 1e6


def test_the_empty_part_of_a_map_and_a_thin_island_allow_a_few_events():
    island = shapely.box(11, 0, 11.02, 10)
    points = np.random.default_rng(0).normal(2, 0.35, (600, 2))
    data = fc.Events(points, shapely.box(0, 0, 10, 10) | island)
    fit = fc.fit(data, penalty="thin-plate", mesh=150)
    upper = fit.integral([shapely.box(5, 5, 10, 10), island])["upper"]
    assert (upper < 1.02 * NONE).all()
    assert fit.predict([(9, 9), (11.01, 9)])["upper"].max() < NONE / 25


def test_a_quiet_period_has_no_more_than_its_own_count_allows_in_by_region():
    days = np.random.default_rng(5).normal(50, 5, 500)
    table = pd.DataFrame(
        {"week": np.arange(52), "n": np.bincount((days // 7).astype(int), None, 52)}
    )
    quiet = fc.fit(fc.PanelCounts(table, time="week", count="n")).by_region().iloc[20:]
    assert (quiet["ratio_upper"] * quiet["expected"]).max() == pytest.approx(-np.log(0.025))
    assert quiet["p_above"].max() == pytest.approx(np.exp(-500 / 52), rel=1e-3)
    events = fc.fit(fc.Events(days, (0, 365))).by_region([(200, 300)]).iloc[0]
    assert events["ratio_upper"] * events["expected"] < 3.7 and events["p_above"] < 1e-6
