from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import femcount as fc
from femcount.studies.thesis.cases import CASES, Case, draw, draw_counts, draw_points, panel
from femcount.studies.thesis.fitting import RULES, converged_fit, fit_sample
from femcount.studies.thesis.truth import bump, log_intensity, projected


def test_the_bump_is_smooth_at_its_knots_and_peaks_at_log_4():
    x = np.linspace(0, 1, 100_001)
    assert bump(x).max() == pytest.approx(np.log(4), abs=1e-5)
    for knot in (0.4, 0.7):
        sides = [knot + sign * np.linspace(0.01, 0.2, 9) for sign in (-1, 1)]
        left, right = (np.polyfit(side - knot, bump(side), 4)[-3:] for side in sides)
        np.testing.assert_allclose(left, right, atol=1e-4)


def test_the_truths_have_the_published_totals():
    assert projected(1, 31).total == pytest.approx(301.0394, abs=2e-4)
    assert projected(2, 15).total == pytest.approx(526.0851, abs=2e-4)


def test_the_cases_are_the_theses():
    kinds = Counter(case.kind for case in CASES)
    assert kinds == {"panel-1d": 9, "events-1d": 9, "panel-2d": 4, "events-2d": 4}
    assert len({case.name for case in CASES}) == len(CASES)


def test_region_means_agree_with_adaptive_quadrature():
    def intensity(*point):
        return np.exp(log_intensity(np.array([point]))[0])

    expected = [integrate.quad(intensity, j / 4, (j + 1) / 4)[0] for j in range(20)]
    np.testing.assert_allclose(projected(1, 31).means(20), expected, rtol=1e-5)
    square = integrate.nquad(intensity, [(7 / 3, 8 / 3), (3, 10 / 3)])[0]
    assert projected(2, 15).means(15)[9 * 15 + 7] == pytest.approx(square, rel=1e-4)


@pytest.mark.parametrize(("dimension", "cells"), [(1, 31), (2, 10)])
def test_points_follow_the_intensity(dimension, cells):
    truth = projected(dimension, cells)
    points = draw_points(truth, 200_000, np.random.default_rng(1))
    counts = np.histogramdd(points, 10, [(0, 5)] * dimension)[0].T.ravel()
    means = truth.means(10)
    assert stats.chisquare(counts, 200_000 * means / means.sum()).pvalue > 0.001


@pytest.mark.parametrize("tau", [0, 0.2])
def test_totals_have_the_negative_binomial_variance(tau):
    totals = draw_counts(Case(1, 20_000, 31, 5, tau), np.random.default_rng(2)).sum(axis=1)
    assert totals.mean() == pytest.approx(301.04, rel=0.01)
    assert totals.var() == pytest.approx(301.04 + tau * 301.04**2, rel=0.04)


def test_events_of_a_subject_share_a_frailty():
    totals = draw(Case(1, 1000, 31, tau=0.2), np.random.default_rng(3)).count
    assert totals.var() / totals.mean() ** 2 == pytest.approx(0.2, rel=0.15)


def test_counts_land_in_their_squares():
    counts = np.zeros((2, 64), int)
    counts[1, 2 * 8 + 5] = 3
    data = panel(Case(2, 2, 8, 8), counts)._observations
    square = data.regions[data.region[data.count.argmax()]]
    assert square.bounds == (3.125, 1.25, 3.75, 1.875)


@pytest.mark.parametrize(
    "case",
    [Case(1, 25, 31, 20, 0.2), Case(2, 20, 4, 4), Case(1, 25, 31, tau=0.2), Case(2, 20, 4)],
    ids=str,
)
def test_a_sample_on_a_shared_layout_is_fitted_as_a_users_table_would_be(case):
    found, drawn = fit_sample(case, np.random.default_rng(5)), draw(case, np.random.default_rng(5))
    if case.regions:
        data = panel(case, draw_counts(case, np.random.default_rng(5)))
    else:
        coords = ["x", "y"][: case.dimension]
        table = pd.DataFrame(drawn.points, columns=coords).assign(id=drawn.point_row)
        data = fc.Events(table, case.truth.domain, coords=coords, subject="id")
    space = case.truth.space
    for rule in RULES:
        fit = converged_fit(data, family=case.family, select=rule, mesh=space.mesh)
        error = np.log(fit.intensity(space.mesh.vertices)) - case.truth.nodal(
            found[f"{rule}/alpha"]
        )
        assert (np.abs(error) < case.truth.nodal(found[f"{rule}/se"]) / 20).all(), rule
