"""The table of coefficients."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from femcount.linalg.types import Array
from femcount.prediction.fitted import Fitted
from femcount.prediction.intensity import as_table, normal_quantile


def coefficient_table(
    names: Sequence[str], fitted: Fitted, level: float, variance: Array | None = None
) -> pd.DataFrame:
    """Wald intervals and p-values, by default from the fit's own covariance."""
    estimate = fitted.theta[fitted.predictor.penalised :][: len(names)]
    if variance is None:
        variance = fitted.posterior.covariance.corner.diagonal()
    return wald_table(names, normal_estimates(estimate, np.sqrt(variance[: len(names)]), level))


def normal_estimates(estimate: Array, se: Array, level: float) -> Array:
    """(4, p) estimates with symmetric intervals."""
    z = normal_quantile(level)
    return np.array([estimate, se, estimate - z * se, estimate + z * se])


def wald_table(names: Sequence[str], estimates: Array) -> pd.DataFrame:
    """(4, p) estimates by term, with the p-value of 0; NaN for a parameter that is fixed."""
    estimate, se = estimates[:2]
    z = np.divide(estimate, se, out=np.full(len(names), np.nan), where=se > 0)
    return as_table(estimates, pd.Index(names, name="term")).assign(p=2 * special.ndtr(-np.abs(z)))
