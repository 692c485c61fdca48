"""The table of coefficients."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from femcount.linalg.types import Array
from femcount.results.intensity import normal_quantile
from femcount.results.surface import Surface


def coefficient_table(
    names: Sequence[str], surface: Surface, level: float, variance: Array | None = None
) -> pd.DataFrame:
    """Wald intervals and p-values, by default from the surface's own covariance."""
    estimate = surface.posterior.theta[surface.space.size :][: len(names)]
    if variance is None:
        variance = surface.posterior.covariance.corner.diagonal()
    se, z = np.sqrt(variance[: len(names)]), normal_quantile(level)
    table = {
        "estimate": estimate,
        "se": se,
        "lower": estimate - z * se,
        "upper": estimate + z * se,
        "p": 2 * special.ndtr(-np.abs(estimate / se)),
    }
    return pd.DataFrame(table, index=pd.Index(names, name="term"))
