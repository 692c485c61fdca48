import numpy as np
import pytest
from scipy import stats

import femcount as fc
from femcount.nonlinear.marginals import marginal_table


def test_a_strongly_correlated_gaussian_keeps_its_marginals():
    mean, root = np.array([5, -1e4, 0]), np.array([[1, 0, 0], [2e3, 1, 0], [0.1, 0.3, 0.2]])
    inverse = np.linalg.inv(root)
    table = marginal_table(
        lambda x: -((inverse @ (x - mean)) ** 2).sum() / 2, mean, root @ root.T, "abc"
    )
    for (_, rows), centre, row in zip(table.groupby("term"), mean, root, strict=True):
        expected = stats.norm.pdf(rows.value, centre, np.linalg.norm(row))
        np.testing.assert_allclose(rows[["quadrature", "gaussian"]].T, [expected] * 2, rtol=1e-3)


def test_an_improper_posterior_asks_for_priors():
    with pytest.raises(fc.InputError, match="priors="):
        marginal_table(lambda x: np.exp(-(x[0] ** 2) / 2), np.zeros(1), np.eye(1), "a")
