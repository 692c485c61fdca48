"""Forecasts, against closed forms and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import femcount as fc
from femcount.prediction.forecast import count_limits
from femcount.terms.future import continued
from femcount.terms.sites import Sites
from femcount.terms.trend import Trend


def test_a_spline_goes_straight_on_with_the_variance_of_an_integrated_random_walk():
    trend, ahead = Trend.first(np.arange(6.0), 16), np.array([0.5, 2.0])
    term, carry, variances = continued(trend, [np.array([4.0])], 5 + ahead, on_map=True)
    parabola = trend.space.interpolate(lambda t: t[:, 0] ** 2, lambda t: 2 * t)
    design = term.matrix(term.local(Sites.places(5 + ahead[:, None])))
    assert design @ carry @ parabola == pytest.approx(25 + 10 * ahead)
    assert variances(design) == pytest.approx(ahead**3 / 3 / (2 * 4))


def test_the_interaction_fades_to_the_variance_that_its_prior_has_far_from_the_ends(moved):
    term, weights = moved._fitted.predictor.terms[2], np.array([3.0, 0.05, 0.02**2])
    longer, carry, variances = continued(term, [weights], np.array([2020.0]), on_map=True)
    assert abs(carry[term.size :]).max() < 1e-9
    clock = fc.Space(fc.Mesh.interval(0, 1, 400), "linear")
    in_time = np.linalg.inv((clock.mass() + weights[2] * clock.penalty("gradient")).toarray())
    in_space = np.linalg.inv(term.axes[0].at(np.log(weights[1])))
    first = sparse.csr_array(np.eye(1, longer.size, term.size))
    assert variances(first) == pytest.approx(in_time[200, 200] * in_space[0, 0] / 3, rel=5e-3)


def test_limits_are_the_quantiles_of_the_mixture():
    known = count_limits(np.array([0.01, 7, 900]), np.zeros(3), np.zeros(3), 0.95)
    assert known[2:].tolist() == stats.poisson.ppf([[0.025], [0.975]], [0.01, 7, 900]).tolist()
    generator = np.random.default_rng(0)
    draws = generator.poisson(generator.lognormal(5, 1, 400_000) * generator.gamma(5, 0.2, 400_000))
    found = count_limits(np.exp([5]), np.ones(1), np.array([0.2]), 0.9)[:, 0]
    assert found[2:] == pytest.approx(np.quantile(draws, [0.05, 0.95]), rel=0.04)


def test_the_error_is_the_counts_spread_and_does_not_run_away_from_the_limits():
    generator = np.random.default_rng(0)
    means = generator.lognormal(3, 0.15, 400_000) * generator.gamma(20, 0.05, 400_000)
    near = count_limits(np.exp([3]), np.array([0.15**2]), np.array([0.05]), 0.95)[:, 0]
    assert near[1] == pytest.approx(generator.poisson(means).std(), rel=0.02)
    far = count_limits(np.array([0.002]), np.array([19.0]), np.array([0.5]), 0.95)[:, 0]
    assert far[1] < far[3]


def test_a_monthly_series_keeps_its_season_and_its_calendar():
    months = pd.period_range("2015-01", "2020-12", freq="M")
    mean = 10 * months.days_in_month * np.exp(0.5 * np.cos(2 * np.pi * months.month / 12))
    table = pd.DataFrame({"month": months.astype(str), "n": np.random.default_rng(0).poisson(mean)})
    ahead = fc.fit(fc.PanelCounts(table[:60], time="month", count="n"), "season()").forecast(12)
    assert [str(label)[:7] for label in ahead.index] == table["month"][60:].tolist()
    assert ahead["estimate"].to_numpy() == pytest.approx(mean[60:], rel=0.08)


def test_regions_go_on_and_their_limits_widen(moved):
    ahead = moved.forecast(3)
    assert ahead.loc["r0"].index.tolist() == [2005, 2006, 2007]
    assert ahead.loc[("r4", 2005), "estimate"] == pytest.approx(200 * np.exp(0.25), rel=0.12)
    assert (np.diff((ahead["upper"] / ahead["lower"]).to_numpy().reshape(9, 3)) > 0).all()


def test_events_are_forecast_for_a_length_of_time(located):
    times = np.random.default_rng(0).uniform(0, 100, 2000)
    ahead = fc.fit(fc.Events(times, (0, 100))).forecast(5)
    assert ahead["lower"].item() < 100 < ahead["upper"].item() < 150
    assert located.forecast(1)["estimate"].item() == pytest.approx(15, rel=0.6)
    with pytest.raises(fc.InputError, match="length of time"):
        located.forecast("soon")


def test_a_hawkes_forecast_has_the_mean_that_the_history_implies():
    truth = {"background": 1.0, "excitation": 0.3, "decay": 0.5}
    times = fc.hawkes.simulate_events((0, 1500), **truth, seed=1)["time"]
    times = np.r_[times, np.linspace(1499, 1499.99, 15)]
    fit = fc.hawkes.fit(fc.Events(times, (0, 1500)))
    background, excitation, decay = fit.coef["estimate"]
    fading, steady = decay - excitation, background / (1 - excitation / decay)
    mean = 4 * steady + (fit.intensity([1500]).item() - steady) * -np.expm1(-4 * fading) / fading
    assert fit.forecast(4)["estimate"].item() == pytest.approx(mean, rel=0.04)


def test_a_map_without_times_has_no_forecast(make):
    with pytest.raises(fc.InputError, match="needs counts in periods"):
        fc.fit(make.panel(make.counts(), time=None), mesh=8).forecast(1)
