"""The counts of periods to come, with prediction limits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from femcount.data.observations import Observations
from femcount.data.when import When
from femcount.errors import DataWarning, InputError, warn
from femcount.keywords import check_choice
from femcount.linalg.pattern import groups
from femcount.linalg.types import Array
from femcount.model.discrete import cover
from femcount.model.model import Model
from femcount.prediction import periods, queries, subjects
from femcount.prediction.fitted import Fitted
from femcount.prediction.horizon import Horizon
from femcount.prediction.intensity import as_table
from femcount.prediction.posterior import Linear
from femcount.terms.future import continued
from femcount.terms.sites import Sites

_STEPS = 8  # knots of the future meshes at the least, so that a rate may wander within a period
_MOST_STEPS = 48
_NORMAL = np.linspace(-4.5, 4.5, 121)  # log means over which a count's distribution is averaged
_LARGEST = 1e15  # a limit beyond this is given as infinite


def forecast_table(
    fitted: Fitted, ahead: Any, regions: Any, level: float, data: int
) -> pd.DataFrame:
    """The table of `forecast`."""
    check_choice("data", data, range(len(fitted.model.parts)))
    part = fitted.model.parts[data]
    horizon, shapes, ids = Horizon.of(part, ahead), part.regions, part.region_ids
    rows, place = horizon.rows, part.region[horizon.rows]
    if regions is not None:
        if part.points is None or part.when is None:
            raise InputError("regions= is for events on a map. Leave it out.")
        query = queries.over_regions(fitted.model.domain, regions, None, None)
        assert query.index is not None
        shapes, ids = query.places, query.index[query.inside]
        rows, place = np.tile(rows, len(shapes)), np.repeat(np.arange(len(shapes)), len(rows))
    _warn_of_changing_covariates(fitted, data)
    count = len(horizon.spans)
    rows, place, period = (
        np.repeat(rows, count),
        np.repeat(place, count),
        np.tile(np.arange(count), len(rows)),
    )
    keys, unit = np.unique(place * count + period if part.when else period, return_inverse=True)
    future = _future_data(part, horizon, rows, (shapes, ids, place), period)
    rows = rows + fitted.model.rows_of(data).start
    estimates = count_limits(*_totals(fitted, data, future, rows, unit), level)
    if part.when is None or (part.points is not None and regions is None):
        return as_table(estimates, horizon.labels)
    return as_table(
        estimates, periods.pairs(ids[keys // count], horizon.labels[keys % count], part.when)
    )


def count_limits(mean: Array, variance: Array, dispersion: Array, level: float) -> Array:
    """(4, N) for negative binomial counts whose mean is lognormal, with the median `mean`.

    Far ahead the log's `variance` is large, and no gamma distribution could stand in for it. The
    standard error is to first order in it, as all others are: the exact one would be ruled by a
    tail far beyond the limits.
    """
    shares = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()
    with np.errstate(over="ignore"):
        means = np.minimum(mean[:, None] * np.exp(np.sqrt(variance)[:, None] * _NORMAL), 1e300)
        sd = np.sqrt(mean + mean**2 * ((1 + dispersion) * (1 + variance) - 1))

    def below(count: Array, own: Array) -> Array:
        if not dispersion.any():
            return special.gammaincc(count[:, None] + 1, means[own]) @ shares
        tau = np.maximum(dispersion[own, None], 1e-9)
        return special.betainc(1 / tau, count[:, None] + 1, 1 / (1 + tau * means[own])) @ shares

    ends = []
    for tail in ((1 - level) / 2, (1 + level) / 2):
        # The limit lies above `low`, and at most at `high`. Their ratio is halved in turn.
        low, high = np.full(len(mean), -1.0), np.full(len(mean), _LARGEST)
        while len(own := np.flatnonzero(high - low > np.maximum(1, 1e-4 * high))):
            middle = np.floor(np.sqrt((low[own] + 2) * (high[own] + 2)) - 2)
            middle = np.clip(middle, low[own] + 1, high[own] - 1)
            reached = below(middle, own) >= tail
            high[own[reached]], low[own[~reached]] = middle[reached], middle[~reached]
        ends.append(np.where(high < _LARGEST, high, np.inf))
    return np.array([mean, sd, *ends])


def _future_data(
    part: Observations,
    horizon: Horizon,
    rows: Array,
    places: tuple[Array, pd.Index, Array],
    period: Array,
) -> Observations:
    """These `rows` of the data in the future's periods, and on a map in the given regions."""
    spans, when, exposure = horizon.spans, part.when, part.exposure[rows]
    whole = float(spans[0, 0]), float(spans[-1, 1])
    shapes, ids, region = places if when else (spans, horizon.labels, period)
    if when is not None:
        if part.aggregate == "mean":  # so the exposure is person-time
            exposure = exposure * np.diff(spans)[period, 0] / when.lengths[rows]
        when = When(when.frame, whole, spans, horizon.labels, period, per_time=when.per_time)
    return replace(
        part,
        domain=part.domain if when else whole,
        regions=shapes,
        region_ids=ids,
        region=region,
        count=np.zeros(len(rows)),
        exposure=exposure,
        subject=part.subject[rows],
        when=when,
    )


def _totals(
    fitted: Fitted, data: int, future: Observations, rows: Array, unit: Array
) -> tuple[Array, Array, Array]:
    """For each `unit` of the future's rows: its mean, the variance of that's log, its dispersion.

    `rows` are the model's rows that those continue.
    """
    model, n, on_map = fitted.model, fitted.predictor.penalised, future.when is not None
    ends = np.unique(future.when.periods if future.when else future.regions)
    steps = min((len(ends) - 1) * -(-_STEPS // (len(ends) - 1)), _MOST_STEPS)
    knots = np.interp(np.linspace(0, len(ends) - 1, steps + 1), np.arange(len(ends)), ends)
    longer = [
        continued(term, [fitted.weights[k] for k in fitted.copies_of(term)], knots, on_map)
        for term in fitted.predictor.terms
    ]
    predictor = fitted.predictor.with_terms([each.term for each in longer])
    carry = sparse.csr_array(sparse.block_diag([each.carry for each in longer]))
    theta = np.r_[carry @ fitted.theta[:n], fitted.gamma]

    inputs, noise = _renewed(fitted, rows)
    own = model.covariates[rows], model.offset[rows], inputs
    later = _Future((future,), model.design, model.fields, *own, model)
    coverage, integral = cover(later, predictor, 0)
    if model.fields and not on_map and coverage.known.min() < 1 - 1e-6:
        raise InputError("A field has no data for the time to come. Extend it, and fit again.")
    moments = coverage.integrals.moments(theta)
    totals = np.maximum(coverage.integrals.membership @ moments.total, 1e-290)
    slopes, fields = coverage.integrals.slopes(moments, totals)
    totals *= coverage.scale / (coverage.volumes if future.aggregate == "mean" else 1)
    design = predictor.design(Sites.rows(inputs), predictor.row_terms)
    covariates = np.hstack([own[0], np.ones((len(rows), len(fitted.beta) - own[0].shape[1]))])
    logs = moments.shift + covariates @ fitted.beta + design @ theta[: predictor.penalised]
    frailty, spread = _frailties(fitted, data, rows)
    mean = later.exposure * totals[integral] * np.exp(logs) * frailty

    total = np.bincount(unit, mean)
    mix = groups(unit, len(total), mean / np.maximum(total[unit], 1e-300))
    local = sparse.csr_array(mix @ (slopes[integral] + design))
    dense = mix @ np.hstack([fields[integral], covariates])
    variance = fitted.posterior.variances(Linear(total, sparse.csr_array(local @ carry), dense))
    variance += sum(each.variances(local[:, predictor.spans[each.term]]) for each in longer)
    for sd, level in noise:
        variance += sd**2 * _shared(mix, level)
    return total, variance, _shared(mix.multiply(np.sqrt(spread)), model.subject[rows])


@dataclass(frozen=True, eq=False)
class _Future(Model):
    """The rows to come of one data set, which are weighted as they were in the `past` model."""

    past: Model

    @property
    def mixes_scales(self) -> bool:
        return self.past.mixes_scales


def _shared(mix: sparse.csr_array, group: Array) -> Array:
    """The variance of each weighted sum in `mix`, if each (R,) `group` has one effect of s.d. 1."""
    return (mix @ groups(group, int(group.max()) + 1).T).power(2).sum(axis=1)


def _frailties(fitted: Fitted, data: int, rows: Array) -> tuple[Array, Array]:
    """Each row's expected frailty, and its squared coefficient of variation.

    A named subject keeps its own. Otherwise each row is a subject, and the future's are new.
    """
    model, tau, subject = fitted.model, fitted.tau, fitted.model.subject[rows]
    if not model.parts[data].has_subjects:
        return np.ones(len(rows)), np.full(len(rows), tau)
    seen = np.bincount(model.subject, model.count)[subject]
    return subjects.frailties(fitted)[subject], tau / (1 + tau * seen)


def _renewed(fitted: Fitted, rows: Array) -> tuple[Array, list[tuple[float, Array]]]:
    """The rows' inputs, without the random effects whose levels each belong to one period, as
    those of re(year) do. Each of those comes with its s.d. and the levels that are drawn anew."""
    model, inputs, noise = fitted.model, fitted.model.inputs[rows], []
    stops = _stops(model)
    for term in (term for term in fitted.predictor.row_terms if term.is_random):
        (column,) = (each.column for each in term.inputs.values())
        is_passing = pd.Series(stops).groupby(model.inputs[:, column]).nunique().max() == 1
        if is_passing and not model.located.any():
            noise.append(
                (fitted.sd(term), pd.factorize(inputs[:, column], use_na_sentinel=False)[0])
            )
            inputs[:, column] = np.nan
    return inputs, noise


def _stops(model: Model) -> Array:
    """(R,): when each row's period ends."""
    each = (part.when.spells if part.when else part.regions[part.region] for part in model.parts)
    return np.concatenate([spells[:, 1] for spells in each])


def _warn_of_changing_covariates(fitted: Fitted, data: int) -> None:
    """Warn if the mean of a covariate within a region, or within a subject, changes with time."""
    model, part, own = fitted.model, fitted.model.parts[data], fitted.model.rows_of(data)
    terms = [term for term in fitted.predictor.terms if not term.is_random]
    columns = [x.column for term in terms for x in term.inputs.values() if not x.of_field]
    table = pd.DataFrame(np.hstack([model.covariates[own], model.inputs[own][:, columns]]))
    place = part.region if part.when else part.subject * part.has_subjects
    means = table.groupby([place, _stops(model)[own]]).mean().groupby(level=0)
    if table.size and ((means.max() - means.min()) > 1e-9 * table.abs().max()).any(axis=None):
        warn(
            "Some covariates change with time, and the forecast holds them at their latest values. "
            "For a yearly cycle use season(), which goes on.",
            DataWarning,
        )
