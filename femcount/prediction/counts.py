"""What the rows expect, as functions of theta; and prediction intervals for new counts."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from femcount.data.observations import Observations
from femcount.linalg.pattern import groups
from femcount.linalg.types import Array
from femcount.model.discrete import cover
from femcount.prediction import subjects
from femcount.prediction.fitted import Fitted
from femcount.prediction.log_linear import LogLinear, integrate
from femcount.prediction.posterior import Linear
from femcount.prediction.profiles import Profile
from femcount.prediction.queries import Query


def log_totals(
    fitted: Fitted, data: int, unit: Array, profiles: Profile, weights: Array | float = 1.0
) -> Linear:
    """The logs of what one data set's rows expect, summed by (R,) `unit` with these `weights`.

    The gradients are those of the rows' integrals, and of the `profiles`, one for each row.
    """
    coverage, integral = cover(fitted.model, fitted.predictor, data)
    _, slopes, fields, _ = integrate(coverage, fitted, is_rough=True)  # they serve only variances
    mean = weights * fitted.mean[fitted.model.rows_of(data)]
    totals = np.bincount(unit, mean)
    mix = groups(unit, len(totals), mean / np.maximum(totals[unit], 1e-300))
    of_integrals = mix @ groups(integral, slopes.shape[0]).T
    local = of_integrals @ slopes
    if profiles.design is not None:
        local = local + mix @ profiles.design
    dense = np.hstack([of_integrals @ fields, mix @ profiles.rows])
    with np.errstate(divide="ignore"):
        return Linear(np.log(totals), sparse.csr_array(local), dense)


def repeat_intervals(fitted: Fitted, level: float) -> Array:
    """(4, .) for a repeat of each row of counts, and of each subject's number of events."""
    variances = []
    for index, part in enumerate(fitted.model.parts):
        unit = np.arange(len(part.count)) if part.points is None else part.subject
        linear = log_totals(fitted, index, unit, subjects.own_profiles(fitted, index))
        variances.append(fitted.posterior.variances(linear))
    mean = subjects.as_reported(fitted.model, fitted.mean)
    return count_intervals(mean, np.concatenate(variances), fitted.tau, level)


def new_intervals(intensity: LogLinear, query: Query, data: Observations, level: float) -> Array:
    """(4, N) for the counts of new subjects, measured as those of `data` were."""
    known, spread = _as_newcomer(intensity)
    if data.at_points:
        estimates = known.estimates(query.places, level)
    else:
        estimates = known.over(query.places, data.aggregate, level)
    # A lognormal factor raises the mean, as it already has in the average over the data's subjects.
    lift = 1.0 if isinstance(query.covariates, str) else np.exp(np.asarray(spread) / 2)
    relative = np.divide(estimates[1], estimates[0], out=0 * estimates[0], where=estimates[0] > 0)
    variance = query.spread((1 + relative**2) * np.exp(spread) - 1, scaled=False)
    tau: Array | float = known.fitted.tau
    if patches := known.fitted.patches:
        tau = query.spread(patches.tau_of(query.places), scaled=False)
    return count_intervals(query.spread(estimates[0] * lift), variance, tau, level)


def _as_newcomer(intensity: LogLinear) -> tuple[LogLinear, Array | float]:
    """For a new subject: the intensity without its new random effects, and their variance.

    Its level of each random effect is new, unless the covariates name one that the data had.
    """
    fitted, profile = intensity.fitted, intensity.profile
    variance = profile.noise
    for term in fitted.predictor.row_terms:
        if term.is_random:
            named = np.isfinite(profile.inputs[:, [each.column for each in term.inputs.values()]])
            variance = variance + fitted.sd(term) ** 2 * ~named.all(axis=1)
    return replace(intensity, profile=replace(profile, unseen=())), variance


def count_intervals(mean: Array, variance: Array, tau: Array | float, level: float) -> Array:
    """(4, N) for counts whose log mean has this `variance`.

    The uncertain mean times the frailty is taken to be gamma, which makes the count negative
    binomial with the dispersion (1 + variance)(1 + tau) - 1.
    """
    from scipy import stats

    dispersion = np.maximum(variance + tau + variance * tau, 1e-9 / np.maximum(mean, 1))
    tails = np.array([[1 - level], [1 + level]]) / 2
    ends = stats.nbinom.ppf(tails, 1 / dispersion, 1 / (1 + dispersion * mean))
    return np.vstack([mean, np.sqrt(mean * (1 + dispersion * mean)), np.maximum(ends, 0)])
