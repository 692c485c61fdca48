"""The example of Serafini (2021), against an independent recomputation of its iterates."""

import numpy as np
import pytest
from scipy import integrate

import femcount as fc
from femcount.studies.hawkes import toy

MODE = (0, 5.83673)
STARTS = [(-2, -5), (0, 0), (2, 10)]
SURROGATES = ["mesh", "per-event", "separate"]


@pytest.mark.parametrize("start", STARTS)
def test_the_default_method_reaches_the_mode(start):
    path = toy.iterates(toy.fit(start))
    np.testing.assert_allclose(path[[0, -1]], [start, MODE], atol=2e-5)


@pytest.mark.parametrize(
    ("surrogate", "first", "second", "status"),
    [
        ("mesh", (0.4921, 4.183), (0.0327, 9.990), "cycles"),
        ("per-event", (1.0680, 6.751), (-0.0028, 0.804), "cycles"),
        ("separate", (-0.1443, 1.357), (-0.0116, 3.077), "converged"),
    ],
)
def test_full_steps_follow_the_note(surrogate, first, second, status):
    fit = toy.fit(surrogate=surrogate, line_search=False)
    path = toy.iterates(fit)
    assert (np.abs(path[1:3] - [first, second]) <= [5e-5, 5e-4]).all()
    assert fit.status == status
    assert np.allclose(path[4], MODE, atol=1e-4) == fit.converged == (surrogate == "separate")


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("surrogate", SURROGATES)
def test_the_line_search_climbs_to_the_mode(surrogate, start):
    fit = toy.fit(start, surrogate=surrogate)
    assert (np.diff(fit.trace.objective) > 0).all()
    np.testing.assert_allclose(toy.iterates(fit)[-1], MODE, atol=2e-4)


@pytest.mark.parametrize("surrogate", ["mesh", "separate"])
def test_surrogates_agree_with_the_exact_fit_on_a_long_series(series, surrogate):
    found, exact = fc.hawkes.fit(series, surrogate=surrogate), fc.hawkes.fit(series)
    np.testing.assert_allclose(found.coef.iloc[:, :4], exact.coef.iloc[:, :4], rtol=1e-4)


def test_a_cycle_is_stated_plainly():
    priors = dict.fromkeys(["background", "decay"], (0, 1000**0.5))
    options = {"surrogate": "mesh", "line_search": False, "fixed": {"excitation": 1}}
    with pytest.warns(fc.ConvergenceWarning, match="cycles.*line_search=True"):
        fit = fc.hawkes.fit(toy.events(), priors=priors, **options)
    assert "cycles" in fit.summary()


def test_surrogates_refuse_several_spells(cohort):
    with pytest.raises(fc.InputError, match="one series"):
        fc.hawkes.fit(cohort[0], surrogate="separate")


def test_marginals_match_a_fine_grid_of_the_closed_form():
    first, second = np.linspace(-15, 4, 400), np.linspace(-150, 150, 3001)
    rate, decay = np.exp(first)[:, None], np.exp(second)
    integral = 2 * rate - (np.expm1(-1.5 * decay) + np.expm1(-0.5 * decay)) / decay
    joint = (
        rate
        * (rate + np.exp(-decay))
        * np.exp(-integral - (first[:, None] ** 2 + second**2) / 2000)
    )
    table = toy.fit().marginals()
    for term, grid, axis in (("log background", first, 1), ("log decay", second, 0)):
        rows, density = table[table.term == term], joint.sum(axis)
        expected = np.interp(rows.value, grid, density / integrate.trapezoid(density, grid))
        np.testing.assert_allclose(rows.quadrature, expected, atol=0.01 * expected.max())
