"""What needs the objective again. The frozen values come from data/reference.R."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import femcount as fc

FORMULA = "treatment + log(baseline) + log(age)"


@pytest.fixture(scope="module")
def poisson():
    return fc.fit(fc.datasets.epil().data, FORMULA, mesh=4)


def test_taus_interval_is_rs_profile_interval(epil):
    assert_allclose(epil.tau_interval(), [0.1786759, 0.4177047], rtol=2e-3)


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_the_test_against_poisson_is_rs_from_either_family(family):
    flat = {"penalty": "tension", "delta": (1e4, 1e9), "mesh": 2}  # R's model has no surface
    test = fc.fit(fc.datasets.epil().data, FORMULA, family=family, **flat).tau_test()
    assert_allclose(test[["tau", "statistic"]], [0.2707312, 376.9387], rtol=1e-4)
    assert test["p"] == pytest.approx(stats.chi2.sf(376.9387, 1) / 2, rel=0.01, abs=0)


def test_poisson_data_give_an_interval_from_zero():
    table = pd.DataFrame({"start": range(30), "stop": range(1, 31), "n": [9, 11, 10] * 10})
    fit = fc.fit(fc.PanelCounts(table, start="start", stop="stop", count="n"), family="negbin")
    lower, upper = fit.tau_interval()
    assert lower == fit.tau == 0 < upper < 0.05 and fit.tau_test()["p"] == 1


def test_sandwich_errors_are_rs(poisson):
    robust = poisson.coefficients(errors="sandwich")
    assert_allclose(robust["se"], [0.1920855, 0.1550058, 0.2845846], rtol=1e-4)
    assert_allclose(robust["estimate"], poisson.coef["estimate"])


def test_sandwich_errors_of_events_match_the_models_when_it_is_true():
    exposure = np.tile([1.0, 2.0], 300)
    events = fc.simulate_events(
        lambda t: 1 + t % 1, (0, 6), subjects=600, exposure=exposure, tau=0.5, seed=1
    )
    people = pd.DataFrame({"subject": range(600), "dose": exposure})
    data = fc.Events(events, (0, 6), coords="time", subject="subject", subjects=people)
    options = {"fields": {"phase": lambda t: t % 1}, "mesh": 6}
    right, wrong = (fc.fit(data, "dose", family=name, **options) for name in ("negbin", "poisson"))
    for fit in (right, wrong):
        assert_allclose(fit.coefficients(errors="sandwich")["se"], right.coef["se"], rtol=0.12)
    assert wrong.coef["se"]["dose"] < 0.5 * right.coef["se"]["dose"]


def test_what_needs_subjects_says_so(coal):
    with pytest.raises(fc.InputError, match="subject="):
        coal.coefficients(errors="sandwich")


def test_the_criterion_passes_through_the_fit_and_is_best_there(coal):
    table = coal.criterion()
    assert table["reml"].idxmax() == 1 and table["edf"].is_monotonic_decreasing
    assert_allclose(table.loc[1], [coal.edf, coal.reml], rtol=1e-5)
    stiffer = fc.fit(fc.datasets.coal().data, mesh=20, delta=10 * coal.delta)
    assert table.loc[10, "reml"] == pytest.approx(stiffer.reml)
    assert fc.fit(fc.datasets.coal().data, mesh=20, select="gcv").criterion()["gcv"].idxmin() == 1


def test_leaving_out_each_interval_of_a_flat_fit_has_a_closed_form(flat):
    counts = np.array([[10, 20, 12, 18], [25, 20, 15, 30]])
    others = (counts.sum(axis=1, keepdims=True) - counts) / 3
    scores = stats.poisson.logpmf(counts, others).sum(axis=0)
    assert_allclose(np.sort(flat.cross_validate(4)["log_score"]), np.sort(scores), rtol=1e-4)


def test_a_held_out_subject_is_scored_with_a_new_frailty():
    counts = np.array([3, 30, 11, 0, 7, 19])
    table = pd.DataFrame({"id": range(6), "start": 0, "stop": 1, "n": counts})

    def fit(rows):
        data = fc.PanelCounts(rows, start="start", stop="stop", count="n", subject="id")
        return fc.fit(data, family="negbin", penalty="tension", delta=(1e3, 1e6), mesh=2)

    scores = []
    for left_out, count in enumerate(counts):
        rest = fit(table.drop(left_out))
        scores.append(
            stats.nbinom.logpmf(count, 1 / rest.tau, 1 / (1 + rest.tau * rest.fitted()[0]))
        )
    found = fit(table).cross_validate(6, by="subject")["log_score"]
    assert_allclose(np.sort(found), np.sort(scores), rtol=1e-4)


def test_thinning_prefers_the_chosen_smoothness_to_too_little_and_too_much(coal):
    scores = coal.cross_validate(3, seed=1)
    assert scores["observed"].sum() == 191 and scores["expected"].sum() == pytest.approx(191)
    for weights in ((1e-3, 1e-3), (1e9, 1e9)):
        other = fc.fit(fc.datasets.coal().data, mesh=20, penalty="tension", delta=weights)
        assert other.cross_validate(3, seed=1)["log_score"].sum() < scores["log_score"].sum() - 3


@pytest.fixture(scope="module")
def board():
    """A function from tau and a seed to counts on 64 squares, under a smooth truth."""
    squares = {8 * i + j: shapely.box(i, j, i + 1, j + 1) for i in range(8) for j in range(8)}
    mean = 60 * np.exp(0.5 * np.sin((np.repeat(np.arange(8), 8) + 0.5) / 1.5))

    def board(tau, seed):
        rng = np.random.default_rng(seed)
        counts = rng.poisson(mean * (rng.gamma(1 / tau, tau, 64) if tau else 1))
        return fc.PanelCounts(
            pd.DataFrame({"id": range(64), "n": counts}), squares, region="id", count="n"
        )

    return board


def test_refits_keep_the_floor_on_curvature_and_so_see_overdispersion(board):
    poisson = fc.fit(board(0.05, 2))
    assert fc.fit(board(0.05, 2), family="negbin").tau_test()["statistic"] == pytest.approx(
        18.2, abs=0.1
    )
    assert not poisson.check()["dispersion"].ok
    assert "rests on its floor" in poisson.check()["smoothing"].text


def test_on_a_map_the_test_of_tau_tells_overdispersion_from_none(board):
    """benchmarks/tau_test.py measures its size and power."""
    p = [
        [fc.fit(board(tau, seed), mesh=30).tau_test()["p"] for seed in range(4)]
        for tau in (0, 0.05)
    ]
    assert min(p[0]) > 0.05 and max(p[1]) < 0.01
