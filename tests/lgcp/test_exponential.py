import mpmath
import numpy as np
import pytest

from femcount.lgcp.exponential import corner_pairs, mean_exp, mean_exp_moments

GAPS = [0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2, 0.5, 3.9, 4.1, 15.9, 16.1, 50]


def by_quadrature(values):
    """The means of exp(f) times 1, each l_i and each l_i l_j, by a product rule of 48^2 points.

    The nodes and the sums are in 30 digits; 48 points resolve exp(100 t) to far below 1e-16.
    """
    with mpmath.workdps(30):
        rule = mpmath.calculus.quadrature.GaussLegendre(mpmath.mp).get_nodes(0, 1, 5, 110)
        t, w = (np.array(column, dtype=object) for column in zip(*rule, strict=True))
        local, weights = np.column_stack([1 - t, t]), w
        if len(values) == 3:
            u, v = np.repeat(t, len(t)), np.outer(1 - t, t).ravel()
            local, weights = (
                np.column_stack([1 - u - v, u, v]),
                np.outer(2 * w * (1 - t), w).ravel(),
            )
        mass = weights * [mpmath.exp(f) for f in local @ [mpmath.mpf(x) for x in values]]
        i, j = corner_pairs(len(values) - 1).T
        return np.r_[mass.sum(), mass @ local, mass @ (local[:, i] * local[:, j])].astype(float)


def by_closed_form(values):
    """The same from distinct nodes: repeated ones are parted by 1e-60, in 350 digits."""

    def mean(repeated):
        nodes = [*values, *values[list(repeated)]]
        nodes = [mpmath.mpf(x) + k * mpmath.mpf("1e-60") for k, x in enumerate(nodes)]
        terms = (mpmath.exp(x) / mpmath.fprod(x - y for y in nodes if y is not x) for x in nodes)
        return float((len(values) - 1) * mpmath.fsum(terms))

    with mpmath.workdps(350):
        lists = [[], *([i] for i in range(len(values))), *corner_pairs(len(values) - 1)]
        return np.array([mean(each) for each in lists])


def ours(values):
    return np.column_stack([mean_exp(values), *mean_exp_moments(values)])


@pytest.mark.parametrize("gap", [0, 1e-14, 1e-7, 1, 50])
def test_means_agree_with_high_precision_quadrature(gap):
    for values in ([0.3, 0.3 + gap], [0.3 + gap, 0.3, 0.3 + gap / 3]):
        assert ours(np.array([values]))[0] == pytest.approx(by_quadrature(values), rel=1e-13, abs=0)


def test_every_pair_of_gaps_keeps_full_precision():
    values = -0.7 + np.array([[a, 0, a + b] for a in GAPS for b in GAPS])
    values = np.random.default_rng(0).permuted(values, axis=1)
    expected = np.array([by_closed_form(row) for row in values])
    assert ours(values) == pytest.approx(expected, rel=1e-13, abs=0)


def test_huge_differences_neither_overflow_nor_lose_digits():
    values = np.array([[-2000.0, 0, -1000], [-1e4, 5, 5], [700, -700, -700]])
    expected = np.array([by_closed_form(row) for row in values])
    assert ours(values) == pytest.approx(expected, rel=1e-12, abs=0)


def test_values_that_are_not_numbers_give_nan():
    assert np.isnan(ours(np.array([[np.nan, 0, 1], [0, np.nan, 1], [0, 1, np.nan]]))).all()
