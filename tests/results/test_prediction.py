import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import femcount as fc

Z = stats.norm.ppf(0.975)


def test_a_flat_fit_predicts_each_group_as_a_poisson_regression_does(flat):
    table = flat.predict(2.0, covariates={"group": ["a", "b"]})
    rate, se = np.array([60 / 4000, 90 / 2000]), np.array([60, 90]) ** -0.5
    expected = [rate, rate * se, rate * np.exp(-Z * se), rate * np.exp(Z * se)]
    assert list(table.columns) == ["estimate", "se", "lower", "upper"]
    assert_allclose(table.to_numpy().T, expected, rtol=1e-4)


def test_the_average_subject_has_the_crude_rate_and_the_error_of_the_total(flat):
    row = flat.predict(2.0, covariates="average").iloc[0]
    assert_allclose(row[["estimate", "se"]], np.array([150, 150**0.5]) / 6000, rtol=1e-4)


def test_exposure_multiplies_every_answer(flat):
    times, people = pd.DataFrame({"time": [1.0, 3.0], "people": [10, 0]}), np.array([10, 0])
    assert_allclose(flat.intensity(times, exposure="people"), people * flat.intensity(times))
    for method in (flat.predict, flat.band, flat.cumulative):
        assert_allclose(method(times, exposure=people), method(times).mul(people, axis=0))
    assert_allclose(
        flat.draws(times, 3, exposure=people, seed=1), people * flat.draws(times, 3, seed=1)
    )
    assert_allclose(flat.integral([(0, 2)], exposure=7), 7 * flat.integral([(0, 2)]))
    assert_allclose(flat.exceedance(times, 0.15, exposure=people), [0.5, 0], atol=1e-3)


def test_covariates_stay_with_their_points_when_some_are_outside(flat):
    with pytest.warns(fc.DataWarning):
        values = flat.intensity([9.0, 1.0, 2.0], covariates={"group": ["a", "b", "a"]})
    assert_allclose(values, [np.nan, 0.045, 0.015], rtol=1e-4)


@pytest.mark.parametrize("method", ["intensity", "predict", "band", "draws"])
def test_points_outside_give_nan_and_one_warning_at_the_users_line(ring, method):
    points = [(1, 1), (2, 2), (5, 1), (np.nan, 1)]
    with pytest.warns(fc.DataWarning, match="3 points outside") as caught:
        values = np.asarray(getattr(ring, method)(points))
    values = np.atleast_2d(values if method in ("intensity", "draws") else values.T)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isfinite(values[:, 0]).all() and np.isnan(values[:, 1:]).all()


@pytest.mark.filterwarnings("error")
def test_boundaries_are_inside_even_after_rounding_and_projection(ring, sids, coal):
    assert np.isfinite(ring.intensity([(0, 0), (4 + 1e-12, 2), (1.5, 2), (1.5 + 1e-12, 2)])).all()
    assert np.isfinite(coal.intensity([1851, 1963 + 1e-11])).all()
    border = shapely.segmentize(fc.datasets.nc_sids().map.geometry.values, 0.03)
    assert np.isfinite(sids.intensity(shapely.get_coordinates(border))).all()


def test_the_quick_test_for_many_points_agrees_with_shapely(sids):
    window = sids._domain
    low, high = window.bounds
    points = np.random.default_rng(0).uniform(low - 30, high + 30, (60_000, 2))
    points[0] = np.nan
    shapely.prepare(window.shape)
    near = shapely.dwithin(window.shape, shapely.points(points[1:]), window.tolerance)
    assert (window.admit(points)[0] == np.r_[False, near]).all()


def test_no_points_give_an_empty_answer_and_a_table_keeps_its_index(ring):
    assert ring.predict(np.empty((0, 2))).shape == (0, 4)
    assert ring.band(np.empty((0, 2))).shape == (0, 4)
    table = pd.DataFrame({"y": [1, 3], "x": [3, 1]}, index=["east", "west"])
    predicted = ring.predict(table)["estimate"]
    assert predicted["east"] > 2 * predicted["west"]


def test_draws_have_the_mean_and_spread_of_the_intervals(cgd):
    times, given = np.linspace(0, 439, 7), {"treatment": "rIFN-g"}
    logs = np.log(cgd.draws(times, 20_000, covariates=given, seed=0))
    table = cgd.predict(times, covariates=given)
    assert_allclose(logs.mean(axis=0), np.log(table["estimate"]), atol=0.02)
    assert_allclose(logs.std(axis=0), table["se"] / table["estimate"], rtol=0.02)
    above = cgd.exceedance(times, 0.002, covariates=given)
    assert_allclose(above, (logs > np.log(0.002)).mean(axis=0), atol=0.01)


def test_a_band_holds_whole_draws_at_its_level_and_pointwise_intervals_do_not(coal):
    years = np.linspace(1851, 1963, 80)
    draws = coal.draws(years, 5000, seed=1)

    def held(table):
        return (
            ((draws >= table["lower"].values) & (draws <= table["upper"].values)).all(axis=1).mean()
        )

    assert held(coal.band(years, level=0.9, draws=5000)) == pytest.approx(0.9, abs=0.02)
    assert held(coal.predict(years, level=0.9)) < 0.6


def test_the_choice_of_delta_widens_the_intervals(coal):
    fixed = fc.fit(fc.datasets.coal().data, mesh=20, delta=coal.delta)
    years = np.linspace(1851, 1963, 30)
    ratio = coal.predict(years)["se"] / fixed.predict(years)["se"]
    assert ratio.min() > 1 - 1e-4 and ratio.max() > 1.02


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"level": 95}, "between 0 and 1"),
        ({"exposure": [1, 2]}, "2 rows for 3"),
        ({"exposure": -1}, "0 or more"),
        ({"exposure": "people"}, "DataFrame"),
        ({"covariates": {"groop": "a"}}, "group"),
        ({"covariates": {"group": "c"}}, "'c'"),
        ({"covariates": "group"}, "a dict"),
    ],
)
def test_bad_arguments_are_named(flat, arguments, message):
    with pytest.raises(fc.InputError, match=message):
        flat.predict([1, 2, 3], **arguments)


def test_covariates_for_a_model_without_any_are_refused(coal):
    with pytest.raises(fc.InputError, match="no covariates"):
        coal.predict(1900, covariates={"sex": "f"})
