import numpy as np
import pytest
from scipy import signal

from femcount.bernstein.diagnostics import effective_size, r_hat


@pytest.mark.parametrize(("correlation", "shift"), [(0.0, 0.0), (0.8, 0.0), (0.5, 0.5)])
def test_r_hat_and_effective_size_agree_with_arviz(correlation, shift):
    arviz = pytest.importorskip("arviz")
    noise = np.random.default_rng(0).standard_normal((4, 1000))
    draws = np.round(
        signal.lfilter([1], [1, -correlation], noise) + shift * np.arange(4)[:, None], 1
    )
    assert r_hat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-6)
    assert effective_size(draws) == pytest.approx(arviz.ess(draws), rel=0.03)


def test_chains_stuck_at_different_values_are_flagged_and_at_one_value_are_not():
    assert r_hat(np.repeat([[19.0], [20.0]], 50, axis=1)) == np.inf
    assert r_hat(np.full((2, 50), 20.0)) == 1
