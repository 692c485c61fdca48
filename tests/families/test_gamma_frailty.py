import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

from femcount.families import gamma_frailty as frailty
from femcount.families.family import Rows

COUNT = np.array([0, 1, 2.5, 7, 300, 1e6])
MEAN = np.array([0.3, 2.0, 2.0, 4.0, 280.0, 0.999e6])


def best_tau(count, mean, guess):
    rows = Rows(count, np.ones(len(count)), np.arange(len(count)))
    return frailty.GammaFrailty(rows, np.log(mean), mean, guess).best_tau(0 * mean)


def exact(tau):
    total = 0
    for count, mean in zip(map(mpmath.mpf, COUNT), map(mpmath.mpf, MEAN), strict=True):
        total += mpmath.loggamma(count + 1 / tau) - mpmath.loggamma(1 / tau)
        total += count * mpmath.log(tau) - (count + 1 / tau) * mpmath.log1p(tau * mean)
    return total


@pytest.mark.parametrize("tau", [1e-14, 1e-9, 1e-5, 1e-3, 0.0199, 0.0201, 0.7, 50.0])
def test_value_and_score_keep_their_precision_down_to_zero(tau):
    with mpmath.workdps(80):
        value, slope = exact(mpmath.mpf(tau)), mpmath.diff(exact, mpmath.mpf(tau))
    ours = (frailty.rising(COUNT, tau) - frailty.decay(COUNT, MEAN, tau)).sum()
    assert ours == pytest.approx(float(value), rel=1e-13)
    assert frailty.score(COUNT, MEAN, tau) == pytest.approx(float(slope), rel=1e-6)


def test_the_score_at_zero_is_the_classical_one():
    expected = ((COUNT - MEAN) ** 2 - COUNT)[:5].sum() / 2
    assert frailty.score(COUNT[:5], MEAN[:5], 0.0) == pytest.approx(expected)


@pytest.mark.parametrize("guess", [0.0, 0.3, 0.45, 0.55, 40.0])
def test_best_tau_is_the_maximum_likelihood_estimate(guess):
    rng = np.random.default_rng(0)
    mean = rng.uniform(1, 20, 200)
    count = rng.poisson(mean * rng.gamma(2, 0.5, 200)).astype(float)
    reference = optimize.minimize_scalar(
        lambda tau: -stats.nbinom.logpmf(count, 1 / tau, 1 / (1 + tau * mean)).sum(),
        bounds=(0.01, 5),
        options={"xatol": 1e-9},
    )
    assert best_tau(count, mean, guess) == pytest.approx(reference.x, rel=1e-5)


def test_underdispersed_counts_give_exactly_zero():
    assert best_tau(np.full(20, 5.0), np.full(20, 5.0), 0.4) == 0
