"""Prediction intervals for new counts."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.prediction import subjects
from femcount.prediction.arguments import Covariates
from femcount.prediction.intensity import as_table

if TYPE_CHECKING:
    from femcount.results.surface_fit import SurfaceFit


def prediction_table(
    fit: "SurfaceFit", regions: Any, covariates: Covariates, exposure: Any, level: float
) -> pd.DataFrame:
    if regions is None:
        if covariates is not None or exposure is not None:
            raise InputError("Say where the new counts are: give `regions`, such as [(0, 8)].")
        return as_table(_intervals(fit.fitted(), _own_variances(fit), fit.tau, level))
    if exposure is None and fit._data.has_exposure:
        raise InputError("The data had an exposure, so a new count needs one too: give exposure=.")
    aggregate = fit._data.aggregate
    mean = fit.integral(regions, aggregate=aggregate, covariates=covariates, exposure=exposure)
    estimate, se = mean["estimate"].to_numpy(), mean["se"].to_numpy()
    variance = np.divide(se, estimate, out=np.zeros(len(se)), where=estimate > 0) ** 2
    return as_table(_intervals(estimate, variance, fit.tau, level), mean.index)


def _intervals(mean: Array, variance: Array, tau: float, level: float) -> Array:
    """(4, N) for counts whose log mean has this `variance`.

    The uncertain mean times the frailty is taken to be gamma, which makes the count negative
    binomial with the dispersion (1 + variance)(1 + tau) - 1.
    """
    from scipy import stats

    dispersion = np.maximum(variance + tau + variance * tau, 1e-9 / np.maximum(mean, 1))
    tails = np.array([[1 - level], [1 + level]]) / 2
    ends = stats.nbinom.ppf(tails, 1 / dispersion, 1 / (1 + dispersion * mean))
    return np.vstack([mean, np.sqrt(mean * (1 + dispersion * mean)), np.maximum(ends, 0)])


def _own_variances(fit: "SurfaceFit") -> Array:
    """The variances of the logs of `fitted()`."""
    model, surface, blocks = fit._model, fit._surface, []
    for index, part in enumerate(model.parts):
        own = subjects.rows_of(model, index)
        intensity = subjects.reference(model, surface, index)
        slopes, fields = intensity.log_integrals(part.regions, part.aggregate == "mean")[1:]
        rows = np.hstack([fields[part.region], subjects.full_rows(surface, model.covariates[own])])
        unit = np.arange(len(rows)) if part.points is None else part.subject
        share = fit._mean[own] / np.maximum(np.bincount(unit, fit._mean[own])[unit], 1e-300)
        mix = sparse.csr_array((share, (unit, np.arange(len(rows)))))
        blocks.append(surface.variances(mix @ slopes[part.region], mix @ rows))
    return np.concatenate(blocks)
