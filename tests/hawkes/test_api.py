import warnings

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import optimize

import femcount as fc

pytestmark = pytest.mark.filterwarnings("error")


def test_the_fit_is_the_maximum_of_the_definition(cohort, by_definition):
    data, events, spells = cohort
    fit = fc.hawkes.fit(data)
    best = optimize.minimize(lambda x: -by_definition(events, spells, *np.exp(x))[0], np.zeros(3))
    assert list(fit.coef.index) == ["background", "excitation", "decay"]
    assert list(fit.coef) == ["estimate", "se", "lower", "upper", "p"]
    np.testing.assert_allclose(fit.coef.estimate, np.exp(best.x), rtol=1e-4)
    assert fit.loglik == pytest.approx(-best.fun)
    assert fit.converged


@pytest.mark.parametrize("background", ["constant", "smooth"])
@pytest.mark.parametrize(("unit", "origin"), [(1e-7, 0), (86400, 1.7e9)])
def test_the_time_unit_only_rescales_the_rates(times, series, background, unit, origin):
    moved = fc.Events(origin + unit * times, domain=(origin, origin + unit * 500))
    first, second = (fc.hawkes.fit(data, background=background).coef for data in (series, moved))
    np.testing.assert_allclose(unit * second.iloc[:, :4], first.iloc[:, :4], rtol=1e-4)


def test_dates_give_rates_per_day(times, series):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(times, "D")
    fit = fc.hawkes.fit(fc.Events(dates, domain=("2020-01-01", "2021-05-15")))
    plain = fc.hawkes.fit(series)
    np.testing.assert_allclose(fit.coef.estimate, plain.coef.estimate, rtol=1e-6)
    np.testing.assert_allclose(fit.intensity(["2020-02-01"]), plain.intensity([31]), rtol=1e-6)


def test_intervals_cover_at_about_their_level():
    covered = []
    for seed in range(100):
        times = fc.hawkes.simulate_events(
            (0, 500), background=0.5, excitation=1, decay=2, seed=seed
        ).time.to_numpy()
        fit = fc.hawkes.fit(fc.Events(times, domain=(0, 500)))
        table = pd.concat([fit.coefficients(0.8), fit.parameters(0.8)])
        covered.append((table.lower < [0.5, 1, 2, 0.5]) & (table.upper > [0.5, 1, 2, 0.5]))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.8, atol=3 * np.sqrt(0.16 / 100))


def test_poisson_data_show_little_excitation_and_seldom_a_significant_one():
    generator = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=fc.DataWarning):
        fits = [fc.hawkes.fit(fc.Events(generator.random(400), domain=(0, 1))) for _ in range(60)]
    plain = [fit for fit in fits if fit.coef.p["excitation"] > 0.05]
    assert len(plain) >= 53
    for fit in plain:
        assert fit.converged
        assert np.isfinite(fit.coef.to_numpy()).all()
        assert fit.parameters().lower["branching_ratio"] == 0
        assert fit.branching_ratio < 0.2
    assert "no evidence of excitation" in plain[0].summary()


@pytest.mark.parametrize("times", [[5.0], [0.0, 10.0], np.arange(0.5, 10)])
def test_regular_or_lone_events_have_no_excitation(times):
    fit = fc.hawkes.fit(fc.Events(np.array(times), domain=(0, 10)))
    assert fit.branching_ratio == 0
    assert fit.coef.estimate["background"] == pytest.approx(len(times) / 10)
    assert fit.integral().estimate.item() == pytest.approx(len(times))


def test_the_higher_of_two_peaks_is_found_whatever_the_start():
    slow = fc.hawkes.simulate_events(
        (0, 2000), background=0.2, excitation=0.03, decay=0.05, seed=0
    ).time.to_numpy()
    echoes = slow[::4] + np.random.default_rng(0).exponential(1e-3, len(slow[::4]))
    data = fc.Events(np.r_[slow, echoes], domain=(0, 2001))
    assert fc.hawkes.fit(data, fixed={"decay": 0.05}).coef.p["excitation"] < 1e-6
    assert fc.hawkes.fit(data, start={"decay": 0.05}).coef.estimate["decay"] > 500


@pytest.mark.parametrize(
    "fixed",
    [{"background": 0.3}, {"excitation": 2}, {"decay": 1}, {"excitation": 0.5, "decay": 0.7}],
)
def test_fixing_parameters_maximises_over_the_others(cohort, by_definition, fixed):
    data, events, spells = cohort
    fit = fc.hawkes.fit(data, fixed=fixed)
    free = [name for name in fit.coef.index if name not in fixed]

    def loss(x):
        return -by_definition(events, spells, **fixed, **dict(zip(free, np.exp(x), strict=True)))[0]

    assert fit.loglik == pytest.approx(-optimize.minimize(loss, np.zeros(len(free))).fun)
    np.testing.assert_allclose(fit.coef.estimate[list(fixed)], list(fixed.values()))
    assert (fit.coef.se[list(fixed)] == 0).all()
    assert fit.edf == len(free)


def test_no_excitation_is_the_poisson_process(series):
    row = fc.hawkes.fit(series, fixed={"excitation": 0}).coef.loc["background"]
    assert (row.estimate, row.se) == pytest.approx((len(series) / 500, len(series) ** 0.5 / 500))


def test_priors_give_the_posterior_mode(cohort, by_definition):
    data, events, spells = cohort
    fit = fc.hawkes.fit(data, priors={"excitation": (-1, 0.2), "decay": (1, 0.5)})

    def loss(x):
        penalty = ((x[1] + 1) / 0.2) ** 2 + ((x[2] - 1) / 0.5) ** 2
        return penalty / 2 - by_definition(events, spells, *np.exp(x))[0]

    best = optimize.minimize(loss, np.zeros(3))
    np.testing.assert_allclose(fit.coef.estimate, np.exp(best.x), rtol=1e-4)


def test_dates_without_a_time_of_day_still_show_their_excitation():
    period = "2020-01-01", "2024-01-01"
    times = fc.hawkes.simulate_events(
        period, background=1, excitation=0.25, decay=0.5, seed=1
    ).time.to_numpy()
    exact, days = (fc.Events(t, domain=period) for t in (times, times.astype("datetime64[D]")))
    with pytest.warns(fc.DataWarning, match="rounded to 1 day"):
        spread = fc.hawkes.fit(days)
    with pytest.warns(fc.DataWarning, match="Tied events do not excite"):
        tied = fc.hawkes.fit(days, ties="simultaneous")
    truth = fc.hawkes.fit(exact).coef
    assert (np.abs(spread.coef.estimate - truth.estimate) < truth.se).all()
    assert spread.loglik == fc.hawkes.fit(days, ties="jitter").loglik
    assert tied.branching_ratio < spread.branching_ratio


def test_duplicated_exact_times_stay_simultaneous(times, series):
    with pytest.warns(fc.DataWarning, match="Tied events do not excite"):
        doubled = fc.hawkes.fit(fc.Events(np.repeat(times, 2), domain=(0, 500)))
    np.testing.assert_allclose(
        doubled.coef.estimate, fc.hawkes.fit(series).coef.estimate * [2, 1, 1]
    )


def test_a_prior_on_the_decay_stands_when_there_is_no_excitation():
    fit = fc.hawkes.fit(
        fc.Events(np.array([1.0, 3, 6]), domain=(0, 10)), priors={"decay": (0, 0.5)}
    )
    assert fit.coef.loc["decay", ["estimate", "se"]].tolist() == pytest.approx([1, 0.5])
    assert np.isfinite(fit.coef.se).all()


def test_steady_growth_is_flagged_as_a_possible_trend():
    data = fc.Events(np.log1p(np.arange(1, 300)), domain=(0, np.log(300.5)))
    with pytest.warns(fc.DataWarning, match='background="smooth"'):
        fc.hawkes.fit(data)


def test_an_unfinished_fit_says_so(series):
    with pytest.warns(fc.ConvergenceWarning, match="did not converge"):
        fit = fc.hawkes.fit(series, max_iterations=1)
    assert not fit.converged
    assert "NOT CONVERGED" in fit.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"decai": 1}}, "Did you mean 'decay'"),
        ({"fixed": {"decay": 0}}, "positive number"),
        ({"start": (1, 1, 1)}, "dictionary"),
        ({"priors": {"decay": (0, -1)}}, "positive sd"),
        ({"priors": {"decay": (0, 1)}, "fixed": {"decay": 1}}, "takes no prior"),
        ({"background": 0.5}, "fixed="),
        ({"background": "smooth", "fixed": {"background": 1}}, "can't be fixed"),
        ({"background": "smooth", "surrogate": "mesh"}, "constant background"),
        ({"background": "smooth", "mesh": fc.Mesh.interval(0, 9, 3)}, "covers only"),
        ({"delta": 1}, "smooth"),
        ({"mesh": 10}, "smooth"),
        ({"line_search": False}, "surrogates only"),
        ({"ties": "drop"}, "jitter"),
    ],
)
def test_bad_options_name_the_remedy(series, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.hawkes.fit(series, **options)


def test_only_events_in_time_are_taken(times):
    with pytest.raises(fc.InputError, match="must be Events"):
        fc.hawkes.fit(times)
    with pytest.raises(fc.InputError, match="times of events"):
        fc.hawkes.fit(fc.Events(np.array([[0.5, 0.5]]), domain=shapely.box(0, 0, 1, 1)))
