"""Suppressed counts, against sums of scipy's probabilities and their differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import femcount as fc
from femcount.cli import tables
from femcount.families.family import Rows
from femcount.families.gamma_frailty import GammaFrailty
from femcount.families.poisson import Poisson

FLAT = {"penalty": "tension", "delta": (1e6, 1e9), "mesh": 2}  # which leaves a regression


def log_chances(limits, mean, tau):
    law = (lambda m: stats.nbinom(1 / tau, 1 / (1 + tau * m))) if tau else stats.poisson
    counts = limits[0, :, None] + np.arange(np.ptp(limits, axis=0).max() + 1)
    logs = law(mean[:, None]).logpmf(counts)
    return special.logsumexp(np.where(counts <= limits[1, :, None], logs, -np.inf), axis=1)


@pytest.mark.parametrize("tau", [0.0, 0.01, 0.4, 6.0])
def test_value_and_derivatives_hold_far_into_the_tails(tau):
    limits = np.array([[1, 9], [1, 9], [1, 9], [0, 4], [0, 4], [50, 900], [3, 3], [7, 7.0]]).T
    tiny = 0.1 if tau else 1e-30  # scipy's negative binomial loses a smaller mean's digits
    mean = np.array([4, tiny, 5000, 2, 900, 60, 2, 5.0])
    ranges = np.where(np.arange(8)[:, None] < 7, limits.T, np.nan)
    rows = Rows(limits.mean(axis=0), np.full(8, 3.0), np.arange(8), ranges)
    kind = GammaFrailty if tau else Poisson
    family, h = kind(rows, np.log(mean / 3), mean, tau), 3e-4
    below, at, above = (log_chances(limits, mean * np.exp(step), tau) for step in (-h, 0, h))
    assert family.loglik == pytest.approx(at.sum(), rel=1e-11)
    assert_allclose(family.score, (above - below) / (2 * h), rtol=1e-5, atol=1e-6)
    coupled = family.coupling(True) * mean**2 if tau else 0
    curvature = (2 * at - above - below) / h**2
    assert_allclose(family.weights(True) - coupled, curvature, rtol=1e-4, atol=1e-4)
    if tau:
        less, more = (kind(rows, family.log_rate, mean, tau * (1 + step)) for step in (-h, h))
        leverages = np.linspace(0.1, 0.8, 8)
        low, high = (f.loglik + leverages @ np.log(f.subject_variance) / 2 for f in (less, more))
        assert family.tau_score(tau, leverages) == pytest.approx((high - low) / (2 * h * tau), 1e-5)
        slopes = (more.score - less.score) / (2 * h * tau)
        assert_allclose(family.score_slopes, slopes, rtol=1e-4, atol=1e-7)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"week": np.arange(60) // 2, "male": np.arange(60) % 2})
    table["people"] = rng.uniform(20, 300, 60)
    table["true"] = rng.poisson(table.people * 0.05 * 1.5**table.male * rng.gamma(4, 1 / 4, 60))
    table["hidden"] = table.true.between(1, 9)
    return table.assign(cases=table.true.astype(object).mask(table.hidden, "*"))


def limits_of(table):
    return np.where(table.hidden, [[1], [9]], table.true)


def counts(table, **options):
    columns = {"time": "week", "count": "cases", "exposure": "people", "suppressed": (1, 9)}
    return fc.PanelCounts(table, **columns | options)


@pytest.fixture(scope="module", params=["poisson", "negbin"])
def fit(table, request):
    return fc.fit(counts(table), "male", family=request.param, **FLAT)


def test_a_flat_fit_is_the_censored_regression(fit, table):
    def cost(x):
        mean = (table.people * np.exp(x[0] + x[1] * table.male)).to_numpy()
        return -log_chances(limits_of(table), mean, np.exp(x[2]) if fit.tau else 0).sum()

    best = optimize.minimize(cost, [-3, 0, -1], method="BFGS")
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    assert fit.coef.loc["male", "estimate"] == pytest.approx(best.x[1], abs=1e-4)
    assert fit.tau == pytest.approx(np.exp(best.x[2]) if fit.tau else 0, rel=1e-3)
    step = 0.01 * np.eye(3)[:2]
    hessian = [
        [cost(best.x + a + b) + cost(best.x - a - b) - cost(best.x + a - b) - cost(best.x - a + b)]
        for a in step
        for b in step
    ]
    se = np.linalg.inv(np.reshape(hessian, (2, 2)) / 4e-4)[1, 1] ** 0.5
    # Under a frailty the known counts have their expected information, and not the observed.
    assert fit.coef.loc["male", "se"] == pytest.approx(se, rel=0.08 if fit.tau else 1e-3)


def test_residuals_know_the_range(fit, table):
    mean, tau, hidden = fit.fitted(), fit.tau, table.hidden.to_numpy()
    chances = np.exp([log_chances(np.full((2, 60), k), mean, tau) for k in range(10)])
    within = np.arange(1, 10) @ chances[1:] / chances[1:].sum(axis=0)
    assert_allclose(mean + fit.residuals("response"), np.where(hidden, within, table.true))
    uniform = special.ndtr(fit.residuals("quantile"))
    assert ((chances[0] < uniform) & (uniform < chances.sum(axis=0)))[hidden].all()
    means = np.linspace(2, 7, 2000)
    best = log_chances(np.tile([[1], [9]], 2000), means, tau).max()
    deviance = 2 * (best - np.log(chances[1:].sum(axis=0)))
    assert_allclose(fit.residuals("deviance")[hidden] ** 2, deviance[hidden], atol=1e-5)


def test_no_midpoint_passes_for_a_count(fit, table):
    regions, weeks = fit.by_region(), table.groupby("week").hidden.any().to_numpy()
    for column in ("observed", "raw_ratio", "raw_rate"):
        assert (regions[column].isna() == weeks).all()
    low, high = limits_of(table).sum(axis=1)
    assert regions[["at_least", "at_most"]].sum().tolist() == [low, high]
    total = (fit.fitted() + fit.residuals("response")).sum()
    assert regions["expected"].sum() == pytest.approx(total)
    assert f"{low} to {high} cases" in fit.summary() and f"{low} to {high}" in repr(fit)
    assert (fit.frailties()["observed"].isna().to_numpy() == table.hidden).all()


def test_a_saved_fit_keeps_the_ranges(fit, tmp_path):
    fit.save(tmp_path / "fit")
    back = fc.load(tmp_path / "fit")
    assert_allclose(back.residuals(), fit.residuals())
    assert back.reml == pytest.approx(fit.reml)


def test_held_out_ranges_score_their_probability(fit, table):
    scores = fit.cross_validate(2)
    assert scores["observed"].isna().all()
    held = table.week.isin(np.flatnonzero(np.random.default_rng(0).permutation(30) % 2 == 0))
    rest = fc.fit(counts(table[~held]), "male", family="negbin" if fit.tau else "poisson", **FLAT)
    rate = rest.intensity(15, covariates=table.loc[held, ["male"]])
    score = log_chances(limits_of(table[held]), rate * table.people[held].to_numpy(), rest.tau)
    assert scores.loc[0, "log_score"] == pytest.approx(score.sum(), abs=0.01)


def test_the_checks_see_a_frailty_through_the_ranges(fit):
    assert fit.tau_test()["p"] < 1e-4
    assert fit.check()["dispersion"].ok == bool(fit.tau)


def test_the_cox_model_fits_the_same_likelihood(table):
    cox = fc.lgcp.fit(counts(table), "male", family="negbin", mesh=6)
    own = log_chances(limits_of(table), cox.fitted(), cox.tau).sum()
    assert cox.converged and cox.loglik == pytest.approx(own, abs=0.05)


def test_what_needs_known_counts_is_refused_with_a_remedy(table):
    with pytest.raises(fc.InputError, match="REML"):
        fc.fit(counts(table), select="gcv")
    with pytest.raises(fc.InputError, match='by="region"'):
        fc.fit(counts(table), **FLAT).cross_validate(by="thinning")
    with pytest.raises(fc.InputError, match="may be 0"):
        fc.fit(counts(table.assign(cases="<5")))
    shared = counts(table.assign(id=np.arange(60) // 5), subject="id")
    with pytest.raises(fc.InputError, match=r"re\(subject\)"):
        fc.fit(shared, family="negbin")
    assert fc.fit(shared, "re(id)", mesh=2).check()["convergence"].ok


def test_a_category_that_may_have_no_cases_is_no_reference(table):
    rare = table.assign(group=np.where(table.week < 3, "a", "b"))
    rare.loc[rare.group == "a", "cases"] = "<5"
    with pytest.warns(fc.DataWarning, match="'a'"):
        assert fc.fit(counts(rare), "group", **FLAT).coef.index.tolist() == ["group[T.a]"]


def test_the_commands_table_leaves_suppressed_counts_blank(fit, table):
    written = tables.fitted(fit)
    assert (written["observed"].isna() == table.hidden).all()
    assert_allclose(written[["at_least", "at_most"]].T, limits_of(table))
