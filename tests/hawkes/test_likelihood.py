import numpy as np
import pytest
from scipy.optimize import approx_fprime

import femcount as fc
from femcount.hawkes.background import Background
from femcount.hawkes.history import History
from femcount.hawkes.likelihood import HawkesLikelihood


@pytest.mark.parametrize("decay", [1e-4, 0.05, 1.5, 400])
def test_the_recursion_equals_the_sum_over_pairs(cohort, by_definition, decay):
    data, events, spells = cohort
    likelihood = HawkesLikelihood(History.of(data._observations), Background())
    theta = np.log([0.4, 0.7, decay])
    expected = by_definition(events, spells, 0.4, 0.7, decay)[0]
    assert likelihood.value(theta) == pytest.approx(expected, rel=1e-10)
    assert likelihood.expand(theta).value == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("space", [None, fc.Space(fc.Mesh.interval(0, 60, 3), "hermite")])
@pytest.mark.parametrize("log_decay", [-5, 0.5])
def test_derivatives_match_finite_differences(cohort, space, log_decay):
    likelihood = HawkesLikelihood(History.of(cohort[0]._observations), Background(space))
    theta = np.r_[
        np.random.default_rng(0).normal(0, 0.3, likelihood.background.size), -2, log_decay
    ]
    found = likelihood.expand(theta)
    gradient = approx_fprime(theta, likelihood.value, 1e-7)
    hessian = approx_fprime(theta, lambda x: likelihood.expand(x).gradient, 1e-7)
    np.testing.assert_allclose(found.gradient, gradient, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(found.information, -hessian, rtol=1e-4, atol=1e-4)


def test_the_profile_is_stationary_in_background_and_excitation(series):
    likelihood = HawkesLikelihood(History.of(series._observations), Background())
    thetas, gains = likelihood.profile(np.zeros(1), np.log([0.5, 2, 8]))
    for theta, gain in zip(thetas, gains, strict=True):
        assert np.abs(likelihood.expand(theta).gradient[:2]).max() < 0.05
        assert likelihood.value(theta) - likelihood.value(likelihood.flat()) == pytest.approx(gain)
