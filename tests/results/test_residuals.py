import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import femcount as fc
from femcount.prediction.residuals import count_residuals


def law(mean, tau):
    return stats.nbinom(1 / tau, 1 / (1 + tau * mean)) if tau else stats.poisson(mean)


@pytest.mark.parametrize("tau", [0, 0.4])
def test_residuals_follow_their_definitions(tau):
    count, mean = np.array([0.0, 1, 7, 40]), np.array([2.0, 0.3, 7, 25])
    model = law(mean, tau)
    assert_allclose(count_residuals(count, mean, tau, "pearson"), (count - mean) / model.std())
    gain = law(count + 1e-12, tau).logpmf(count) - model.logpmf(count)
    assert_allclose(count_residuals(count, mean, tau, "deviance") ** 2, 2 * gain, atol=1e-9)
    chance = stats.norm.cdf(count_residuals(count, mean, tau, "quantile", seed=0))
    assert (model.cdf(count - 1) <= chance).all() and (chance <= model.cdf(count)).all()


@pytest.mark.parametrize("tau", [0, 0.4])
def test_quantile_residuals_of_small_counts_are_normal_and_an_outliers_is_finite(tau):
    mean = np.random.default_rng(0).uniform(0.1, 3, 5000)
    count = law(mean, tau).rvs(random_state=1)
    assert stats.kstest(count_residuals(count, mean, tau, "quantile", 2), "norm").pvalue > 0.01
    assert 9 < count_residuals(np.array([100.0]), np.ones(1), tau, "quantile", 0)[0] < 40


def test_events_have_one_fitted_value_and_residual_for_each_subject(cgd):
    source = fc.datasets.cgd()
    observed = source.table["id"].value_counts().reindex(source.subjects["id"], fill_value=0)
    assert_allclose(cgd.fitted() + cgd.residuals("response"), observed)


def test_frailties_are_the_gamma_posteriors_and_pull_fitted_values_to_the_data(epil):
    table, visits = epil.frailties(), fc.datasets.epil().table
    posterior = stats.gamma(
        1 / epil.tau + table["observed"], scale=1 / (1 / epil.tau + table["expected"])
    )
    assert_allclose(
        table.iloc[:, :4].T, [posterior.mean(), posterior.std(), *posterior.interval(0.95)]
    )
    own = table["estimate"].to_numpy()[pd.factorize(visits["id"])[0]]
    assert_allclose(epil.fitted(frailty=True), epil.fitted() * own)
    assert epil.fitted(frailty=True).sum() == pytest.approx(visits["seizures"].sum())


def test_a_grid_shares_out_all_observed_and_all_expected_events(ring, cgd, coal):
    for fit in (ring, cgd, coal):
        grid = fit.grid_residuals(30)
        assert grid["observed"].sum() == fit._data.count.sum()
        assert grid["expected"].sum() == pytest.approx(fit.fitted().sum(), rel=1e-4)


def test_a_grid_in_time_expects_events_only_of_those_still_followed(cgd):
    patients, last = fc.datasets.cgd().subjects, cgd.grid_residuals(4).iloc[-1]
    left = patients[patients["exit"] > last["start"]]
    spells = [(last["start"], stop) for stop in left["exit"]]
    assert last["expected"] == pytest.approx(
        cgd.integral(spells, covariates=left)["estimate"].sum()
    )


def test_a_single_patterns_rescaled_times_are_its_cumulative_intensity(coal):
    table = coal.rescaled_times()
    assert_allclose(table["rescaled"], coal.cumulative(table["time"].to_numpy())["estimate"])


def test_rescaled_gaps_are_uniform_only_if_the_model_has_the_frailty():
    events = fc.simulate_events(lambda t: 1 + np.sin(t), (0, 6), subjects=300, tau=1.0, seed=0)
    people = pd.DataFrame({"subject": range(300), "exit": np.linspace(2, 6, 300)})
    events = events[events["time"] <= people["exit"].to_numpy()[events["subject"]]]
    data = fc.Events(events, coords="time", subject="subject", subjects=people, stop="exit")
    right, wrong = (fc.fit(data, family=name, mesh=12) for name in ("negbin", "poisson"))
    assert stats.kstest(right.rescaled_times()["uniform"], "uniform").pvalue > 0.05
    assert stats.kstest(wrong.rescaled_times()["uniform"], "uniform").pvalue < 1e-6


def test_what_needs_events_or_times_says_so(sids, ring):
    with pytest.raises(fc.InputError, match="needs events"):
        sids.grid_residuals()
    with pytest.raises(fc.InputError, match="event times"):
        ring.rescaled_times()
