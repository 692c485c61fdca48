"""Prediction, simulation, cross-validation and saving all know the terms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import femcount as fc

PATIENT = {"age": 45.0, "arm": "drug"}


def log_moments(table):
    return np.log(table["estimate"].to_numpy()), (table["se"] / table["estimate"]).to_numpy() ** 2


def test_a_prediction_is_the_sum_of_the_effects(trial):
    fit, times = trial["fit"], [0.5, 4.0]
    total = sum(fit.effect(term, times)["estimate"] for term in ("surface", "varying(arm)"))
    total += fit.effect("s(age)", 45)["estimate"].item()
    assert_allclose(np.log(fit.intensity(times, covariates=PATIENT)), total)
    own = np.log(fit.intensity(times, covariates=PATIENT | {"clinic": 7}))
    assert_allclose(own, total + fit.effect("re(clinic)").loc[7, "estimate"])
    assert_allclose(np.log(fit.intensity(times)), fit.effect("surface", times)["estimate"])


def test_an_unseen_level_predicts_with_its_prior(trial):
    fit, sd = trial["fit"], trial["fit"].terms.loc["re(clinic)", "sd"]
    mean, variance = log_moments(fit.predict([1, 2], covariates=PATIENT))
    new = PATIENT | {"clinic": "new"}
    assert_allclose(log_moments(fit.predict([1, 2], covariates=new)), [mean, variance + sd**2])
    logs = np.log(fit.draws([1, 1, 1], 4000, covariates=PATIENT | {"clinic": [*"aab"]}, seed=0))
    assert_allclose(logs[:, 0], logs[:, 1])
    assert np.var(logs[:, 0] - logs[:, 2]) == pytest.approx(2 * sd**2, rel=0.1)


def test_rows_are_predicted_as_they_were_fitted_with_errors_that_match_the_draws(trial):
    fit, rows = trial["fit"], trial["table"].iloc[::37]
    expected = fit.integral(rows[["start", "stop"]].to_numpy(), covariates=rows.reset_index())
    assert_allclose(expected["estimate"], fit.fitted()[::37], rtol=1e-6)
    times = rows["stop"].to_numpy()
    variance = log_moments(fit.predict(times, covariates=rows.reset_index()))[1]
    drawn = np.log(fit.draws(times, 4000, covariates=rows.reset_index(), seed=1)).var(axis=0)
    assert_allclose(variance, drawn, rtol=0.12)


def test_errors_off_the_sparse_pattern_are_those_of_a_solve():
    """Each subject is seen in one period, and asked about in others."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.arange(400), "start": rng.integers(0, 40, 400)})
    table["stop"], table["n"] = table["start"] + 1, rng.poisson(np.exp(rng.normal(2, 0.5, 400)))
    fit = fc.fit(fc.PanelCounts(table, start="start", stop="stop", count="n"), "re(id)", mesh=40)
    times = rng.uniform(0, 40, 400)
    together = fit.predict(times, covariates=table[["id"]])["se"].to_numpy()
    apart = [fit.predict(times[k], covariates={"id": k})["se"].item() for k in range(0, 400, 50)]
    assert_allclose(together[::50], apart, rtol=1e-7)


def test_the_average_subject_is_the_average_of_the_subjects(trial):
    fit, people = trial["fit"], trial["table"].query("start == 0").reset_index()
    for time in (0.3, 5.5):
        each = fit.intensity(time, covariates=people)
        assert fit.intensity(time, covariates="average") == pytest.approx(each.mean(), rel=1e-9)
    average = fit.predict(0.3, covariates="average")
    drawn = fit.draws(0.3, 3000, covariates=people, seed=0).mean(axis=1)
    assert average["se"].item() == pytest.approx(drawn.std(), rel=0.08)


def test_simulated_events_follow_each_subjects_own_shape(trial):
    fit, table = trial["fit"], trial["table"]
    events = pd.concat([fit.simulate_events(seed=seed) for seed in range(4)])
    early = events[events["time"] <= 1].merge(
        table.query("start == 0"), left_on="subject", right_on="id"
    )
    expected = table.assign(mean=4 * fit.fitted()).query("start == 0").groupby("arm")["mean"].sum()
    assert (abs(early.groupby("arm").size() - expected) < 3.5 * np.sqrt(expected)).all()
    assert fit.simulate_counts(200, seed=0).mean(axis=0) == pytest.approx(fit.fitted(), rel=0.4)


def test_a_new_subjects_count_allows_for_a_new_level(trial):
    fit, variance = trial["fit"], trial["fit"].terms.loc["re(clinic)", "sd"] ** 2
    rate = fit.integral([(0, 6)], covariates=PATIENT)["estimate"].item()
    new = fit.predict_counts([(0, 6)], covariates=PATIENT).iloc[0]
    known = fit.predict_counts([(0, 6)], covariates=PATIENT | {"clinic": 2}).iloc[0]
    assert new["estimate"] == pytest.approx(rate * np.exp(variance / 2))
    assert new["se"] / new["estimate"] > np.sqrt(variance) > known["se"] / known["estimate"]


def test_cross_validation_integrates_over_the_levels_that_it_holds_out():
    """With one count for each level, each held-out score is a Poisson-lognormal probability."""
    from scipy import special, stats

    rng = np.random.default_rng(1)
    table = pd.DataFrame({"id": range(300), "start": np.arange(300) % 3})
    table["stop"], table["n"] = (
        table["start"] + 1,
        rng.poisson(20 * np.exp(rng.normal(0, 0.5, 300))),
    )
    data = fc.PanelCounts(table, start="start", stop="stop", count="n", subject="id")
    scores = fc.fit(data, "re(id)", mesh=1).cross_validate(3, by="subject")
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    logs = stats.poisson.logpmf(table[["n"]].to_numpy(), 20 * np.exp(0.5 * nodes))
    truth = special.logsumexp(logs, axis=1, b=weights / weights.sum()).sum()
    assert scores["log_score"].sum() == pytest.approx(truth, abs=8)
    assert scores["expected"].sum() == pytest.approx(table["n"].sum(), rel=0.05)
    assert fc.fit(data, mesh=1).cross_validate(3, by="subject")["log_score"].sum() < truth - 300


def test_a_regions_ratio_has_its_own_effect_and_its_expected_count_has_not(squares):
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"id": range(64), "n": rng.poisson(100 * np.exp(rng.normal(0, 0.3, 64)))})
    fit = fc.fit(squares(table), "re(id)", mesh=20)
    regions = fit.by_region()
    assert_allclose(regions["expected"], table["n"].mean())
    assert_allclose(regions["fitted"], fit.fitted())
    width = np.log(regions["ratio_upper"] / regions["ratio"]) / 1.96
    assert_allclose(width, regions["fitted"] ** -0.5, rtol=0.15)


def test_a_saved_or_pickled_fit_knows_its_terms(trial, tmp_path):
    fit = trial["fit"]
    fit.save(tmp_path / "fit")
    for copy in (fc.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert copy.terms.equals(fit.terms) and copy.summary() == fit.summary()
        assert all(copy.effect(term).equals(fit.effect(term)) for term in fit.terms.index)
        subject = PATIENT | {"clinic": 3}
        assert copy.predict([1, 5], covariates=subject).equals(
            fit.predict([1, 5], covariates=subject)
        )
        assert copy.reml == pytest.approx(fit.reml)


def test_sandwich_errors_agree_with_the_models_when_the_model_is_right(trial):
    fit = fc.fit(trial["data"], "varying(arm) + s(age) + re(clinic)", mesh=3)
    assert_allclose(fit.coefficients(errors="sandwich")["se"], fit.coef["se"], rtol=0.25)


def test_the_levels_of_several_data_sets_are_pooled(trial):
    table = trial["table"]
    halves = [table[table["clinic"] < 8], table[table["clinic"] >= 6]]
    sets = [fc.PanelCounts(half, start="start", stop="stop", count="n") for half in halves]
    assert fc.fit(sets, "re(clinic)", mesh=2).effect("re(clinic)").index.tolist() == list(range(15))


def test_each_effect_is_drawn_with_its_band_and_reported(trial, tmp_path):
    fit = trial["fit"]
    for term in ("s(age)", "varying(arm)"):
        ax, effect = fit.plot("effect", Figure().add_subplot(), term=term), fit.effect(term)
        assert_allclose(ax.lines[0].get_ydata(), effect["estimate"])
        heights = ax.collections[0].get_paths()[0].vertices[:, 1]
        assert_allclose(
            [heights.min(), heights.max()], [effect["lower"].min(), effect["upper"].max()]
        )
    ax = fit.plot("effect", Figure().add_subplot(), term="re(clinic)")
    assert_allclose(ax.lines[0].get_ydata(), np.sort(fit.effect("re(clinic)")["estimate"]))
    fit.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").count("<figcaption>One term") == 3
