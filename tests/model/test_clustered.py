"""family="negbin" for one pattern, whose events come in households."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special, stats

import femcount as fc

SQUARE = (0, 0, 1, 1)
INFLATION = 11 / 3  # E[m^2] / E[m], for households of m = 1 + Poisson(2)


def households(seed, dimension=1, homes=150, spread=0.0005, others=2):
    rng = np.random.default_rng(seed)
    cases = rng.beta(2, 3, (homes, dimension)).repeat(1 + rng.poisson(others, homes), axis=0)
    return np.clip(cases + rng.normal(0, spread, cases.shape), 1e-6, 1 - 1e-6)


def stripes(times):
    return np.cos(60 * np.ravel(times))


@pytest.fixture(scope="module")
def times():
    return households(0)[:, 0]


@pytest.fixture(scope="module")
def fit(times):
    return fc.fit(fc.Events(times, (0, 1)), family="negbin")


def test_the_curve_is_the_trend_and_the_total_has_the_error_of_households(fit, times):
    at = np.linspace(0.05, 0.95, 50)
    band, truth = fit.band(at), 450 * stats.beta.pdf(at, 2, 3)
    assert ((band["lower"] < truth) & (truth < band["upper"])).all() and fit.edf < 10
    assert fit.integral()["se"].iloc[0] == pytest.approx(np.sqrt(INFLATION * len(times)), rel=0.3)
    assert fit.converged and fit.check().ok and "patches" in fit.summary()


def test_the_loglik_is_the_mean_over_four_grids_of_negative_binomial_blocks(fit, times):
    patches, total = fit.frailties(), np.log(fit.intensity(times)).sum()
    assert patches["observed"].sum() == len(times)
    for shift in range(4):
        blocks = patches.groupby((np.arange(len(patches)) + shift) // 4).sum()
        count, mean, size = blocks["observed"], blocks["expected"], 4 / fit.tau
        of_counts = stats.nbinom.logpmf(count, size, size / (size + mean))
        total += (of_counts + special.gammaln(count + 1) - count * np.log(mean)).sum() / 4
    assert fit.loglik == pytest.approx(total, abs=1e-6)


def test_the_answer_hardly_depends_on_where_the_grid_lies(fit, times):
    width = np.diff(fit.frailties().index)[1]
    moved = fc.fit(fc.Events(times, (0, 1 + width)), family="negbin")  # by half a patch
    at = fit.predict(np.linspace(0.05, 0.8, 30))
    assert (abs(moved.intensity(np.linspace(0.05, 0.8, 30)) - at["estimate"]) < at["se"] / 4).all()


def test_a_rough_field_has_the_error_of_households(times):
    data, fields = fc.Events(times, (0, 1)), {"z": stripes}
    se = fc.fit(data, fields=fields, family="negbin").coef["se"]["z"]
    assert se == pytest.approx(np.sqrt(INFLATION * 2 / len(times)), rel=0.25)


def test_without_clusters_it_is_the_poisson_fit_even_beside_a_hot_spot():
    rng = np.random.default_rng(1)
    data = fc.Events(np.r_[rng.random(400), rng.normal(0.5, 0.004, 100)], (0, 1))
    plain, frail, at = fc.fit(data), fc.fit(data, family="negbin"), [0.1, 0.49, 0.5, 0.9]
    assert frail.intensity(at) == pytest.approx(plain.intensity(at), rel=0.03)


def test_a_smooth_pattern_gets_no_note():
    plain = fc.fit(fc.Events(households(6, homes=400, others=0), (0, 1)))
    assert "negbin" not in plain.summary() and plain.check().ok


def test_tau_has_an_interval_and_a_test_from_either_family(fit, times):
    lower, upper = fit.tau_interval()
    assert 0 < lower < fit.tau < upper and fit.tau_test()["p"] < 1e-6
    of_poisson = fc.fit(fc.Events(times, (0, 1))).tau_test()
    assert of_poisson["tau"] == pytest.approx(fit.tau)


def test_simulations_residuals_and_predictions_know_of_the_clusters(fit, times):
    mean = fit.frailties()["expected"]
    sd = np.sqrt((mean + fit.tau * mean**2).sum())
    assert fit.simulate_counts(4000, seed=0).std() == pytest.approx(sd, rel=0.05)
    noise = fit.predict_counts([(0, 1)])["se"].iloc[0] ** 2 - fit.integral()["se"].iloc[0] ** 2
    assert np.sqrt(noise) == pytest.approx(sd, rel=0.02)
    new = fit.simulate_events(seed=0)
    assert list(new) == ["time"]
    counts = np.histogram(new["time"], 40, (0.1, 0.6))[0]
    assert np.diff(counts).var() / 2 > 2 * counts.mean()
    assert fit.grid_residuals()["residual"].std() == pytest.approx(1, abs=0.3)
    assert fit.fitted() == pytest.approx([mean.sum()])
    assert fit.by_region([(0, 0.5)])["observed"].iloc[0] == (times <= 0.5).sum()
    assert fit.cross_validate(2)["observed"].sum() == len(times)


def test_a_saved_fit_answers_as_the_original(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded = fc.load(tmp_path / "fit")
    assert (loaded.tau, loaded.summary()) == (fit.tau, fit.summary())
    assert loaded.reml == pytest.approx(fit.reml)
    pd.testing.assert_frame_equal(loaded.frailties(), fit.frailties())


def test_days_are_not_taken_for_clusters():
    days = np.random.default_rng(2).integers(1, 101, 2000)
    fit = fc.fit(fc.Events(days, (0.5, 100.5)), family="negbin")
    assert fit.integral()["se"].iloc[0] == pytest.approx(np.sqrt(2000), rel=0.1)


def test_a_map_with_a_hole_and_a_field_that_has_gaps():
    domain = shapely.box(*SQUARE) - shapely.Point(0.7, 0.7).buffer(0.15)
    cases = households(3, 2, 70, 0.003)
    cases = cases[shapely.contains_xy(domain, *cases.T) & (cases[:, 0] < 0.75)]
    height = fc.Raster(np.array([[1.0, 2, 1, np.nan], [0, 1, 3, np.nan]]), SQUARE)
    with pytest.warns(fc.DataWarning, match="no data"):
        fit = fc.fit(fc.Events(cases, domain), fields={"z": height}, family="negbin", mesh=20)
    patches = fit.frailties()
    assert patches["observed"].sum() == len(cases) and fit.converged
    assert patches["expected"].sum() == pytest.approx(len(cases), rel=0.15)
    assert patches["expected"][patches.index.get_level_values("x") > 0.8].sum() == 0
    sd = np.sqrt(INFLATION * len(cases))
    assert fit.predict_counts()["se"].iloc[0] == pytest.approx(np.sqrt(2) * sd, rel=0.35)


@pytest.mark.parametrize(("mesh", "sign"), [(10, "overdispersed"), (140, "following")])
def test_the_poisson_summary_and_check_name_the_remedy(mesh, sign):
    plain = fc.fit(fc.Events(households(4, spread=0.002, others=3), (0, 1)), mesh=mesh)
    for said in (" ".join(plain.summary().split()), plain.check()["dispersion"].text):
        assert sign in said and 'family="negbin"' in said
    assert not plain.check().ok


def test_a_relative_risk_allows_for_households_among_the_cases(times, tmp_path):
    cases = fc.Events(times, (0, 1))
    controls = fc.Events(np.random.default_rng(5).beta(2, 3, 4000), (0, 1))
    risk = fc.relative_risk(cases, controls, fields={"z": stripes}, family="negbin")
    se = np.sqrt(2 * (INFLATION / len(cases) + 1 / len(controls)))
    assert risk.coef["se"]["z"] == pytest.approx(se, rel=0.2) and risk.edf < 6
    labels = np.arange(len(cases) + len(controls)) < len(cases)
    assert risk.loglik == pytest.approx(stats.bernoulli.logpmf(labels, risk.fitted()).sum())
    risk.save(tmp_path / "risk")
    assert "Clusters:" in fc.load(tmp_path / "risk", fields={"z": stripes}).summary()


def test_what_patches_can_not_serve_is_refused(times):
    data = fc.Events(times, (0, 1))
    with pytest.raises(fc.InputError, match="Leave `select` out"):
        fc.fit(data, family="negbin", select="gcv")
    with pytest.raises(fc.InputError, match="given that one pattern"):
        fc.fit([data, data], family="negbin")
