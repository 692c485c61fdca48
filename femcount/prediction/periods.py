"""What a fit in space and time says of each region in each period."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from femcount.data import timeline
from femcount.data.observations import Observations
from femcount.data.when import When
from femcount.errors import InputError
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.prediction import queries, regional, residuals, subjects, times
from femcount.prediction.coefficients import normal_estimates
from femcount.prediction.counts import log_totals
from femcount.prediction.fitted import Fitted
from femcount.prediction.intensity import as_table, check_count, lognormal_estimates
from femcount.prediction.posterior import Linear

_CURVE, _CELLS = 24, 150  # the periods and the places in which events are counted for a picture
_TREND_STEPS = 12  # equal parts of a span, through whose log rates a region's trend is drawn


def data_in_time(fit: Fitted, data: int, purpose: str) -> tuple[Observations, When]:
    """One data set with its times, which `purpose` can't do without."""
    check_choice("data", data, range(len(fit.model.parts)))
    part = fit.model.parts[data]
    if part.when is None:
        raise InputError(
            f"{purpose} is for data in space and time: counts with regions= and time=, or events "
            "with a map and time=. Here use by_region() or residuals()."
        )
    return part, part.when


def slices(when: When, periods: Any = None) -> tuple[Array, pd.Index]:
    """(T, 2) periods and their labels: those of counts, or for events so many or those given."""
    if when.times is None:
        if periods is not None:
            raise InputError("Counts come with their own periods. Leave out periods=.")
        return when.periods, when.labels
    if periods is None or np.isscalar(periods):
        spans = when.domain.cells(
            times.SLICES if periods is None else check_count("periods", periods)
        )[0]
    else:
        spans = times.spans(when.domain, periods)
    return spans, timeline.interval_ids(spans, when.frame)


def region_table(
    fit: Fitted, regions: Any, per: float | None, level: float, data: int, time: Any, **options: Any
) -> tuple[pd.DataFrame, Array]:
    """As `regional.region_table`, for the span `time` if there is one."""
    whole = times.span_for(fit.model.domain, time)
    if whole is None or time is None:
        return regional.region_table(fit, regions, per, level, data, **options)
    part, when = data_in_time(fit, data, "time=")
    span = times.one_span(whole, time, when)
    if part.points is not None:
        return regional.region_table(fit, regions, per, level, data, span=span, **options)
    # 1 for a period within the span, 0 for one outside it.
    share = np.diff(np.clip(when.spells, *span))[:, 0] / when.lengths
    if (np.abs(share - np.round(share)) > 1e-6).any() or not share.any():
        raise InputError(
            f"time={time!r} cuts through a period, whose count can't be divided, or holds none. "
            "Periods end at times such as "
            f"{', '.join(times.names(whole, np.unique(when.periods)[:3]))}."
        )
    split, _, inside = _grouped(fit, data, np.round(share).astype(int))
    table, shapes = regional.region_table(split, regions, per, level, data, **options)
    return table[inside == 1], shapes[inside == 1]


def period_table(
    fit: Fitted,
    regions: Any,
    periods: Any,
    per: float | None,
    level: float,
    data: int,
    **options: Any,
) -> tuple[pd.DataFrame, Array]:
    """The table of `by_period`, and its rows' regions. `options` go to `region_table`."""
    part, when = data_in_time(fit, data, "by_period()")
    spans, labels = slices(when, periods)
    if part.points is None:
        split, region, period = _grouped(fit, data, when.period)
        table = regional.region_table(split, regions, per, level, data, **options)[0]
        ids, shapes = part.region_ids, part.regions
    else:
        if regions is None:
            raise InputError("Events need `regions` to be counted in.")
        found = [
            regional.region_table(fit, regions, per, level, data, span=span, **options)
            for span in spans
        ]
        ids, shapes = found[0][0].index, found[0][1]
        region, period = np.divmod(np.arange(len(ids) * len(spans)), len(spans))
        table = pd.concat([each for each, _ in found]).iloc[period * len(ids) + region]
    return table.set_axis(pairs(ids[region], labels[period], when)), shapes[region]


def overall_table(fit: Fitted, level: float, data: int) -> tuple[pd.DataFrame, Array]:
    """The ratios of `by_region` for the whole map in each period, and those (T, 2) periods."""
    part, when = data_in_time(fit, data, "The trend")
    if part.points is not None:
        whole = fit.model.domain.frame.shapes_from_plane(part.domain)
        return period_table(fit, [whole], _CURVE, None, level, data)[0], slices(when, _CURVE)[0]
    own, at_risk = fit.model.rows_of(data), regional.flat_data(fit, data).row_means()
    expected = np.bincount(when.period, at_risk) * fit.completed[own].sum() / at_risk.sum()
    observed = np.bincount(when.period, fit.model.rows.filled(fit.model.count, np.nan)[own])
    linear = log_totals(fit, data, when.period, subjects.own_profiles(fit, data))
    with np.errstate(divide="ignore", invalid="ignore"):
        totals = lognormal_estimates(linear.value, fit.posterior.variances(linear), level)
        ratios = np.vstack([observed, totals[[0, 2, 3]]]) / expected
    columns = ["raw_ratio", "ratio", "ratio_lower", "ratio_upper"]
    return pd.DataFrame(ratios.T, columns=columns).assign(observed=observed), when.periods


def pairs(ids: pd.Index, labels: pd.Index, when: When) -> pd.MultiIndex:
    """The index of a table with a row for each region and period."""
    names = ids.name or "region", (*when.frame.columns, "period")[0]
    return pd.MultiIndex.from_arrays([ids, labels], names=names)


def trend_table(
    fit: Fitted, regions: Any, time: Any, level: float, data: int, in_cells: bool = False
) -> tuple[pd.DataFrame, Array]:
    """The table of `trend`, and its regions in the plane. Events may be shown `in_cells`."""
    (part, when), domain = data_in_time(fit, data, "trend()"), fit.model.domain
    if regions is None and part.points is None:
        shapes, ids = part.regions, part.region_ids.rename(part.region_ids.name or "region")
    elif regions is None and in_cells:
        shapes = domain.cells(_CELLS)[0]
        ids = pd.RangeIndex(len(shapes))
    else:
        query = queries.over_regions(domain, regions, None, None)
        assert query.index is not None
        shapes, ids = query.places, query.index[query.inside]
    span = times.one_span(when.domain, time, when)
    linear = log_slopes(fit, shapes, span, data)
    se = np.sqrt(fit.posterior.variances(linear))
    table = as_table(normal_estimates(linear.value, se, level), ids)
    change = np.exp(linear.value * np.ptp(span))
    return table.assign(change=change, p_rising=special.ndtr(linear.value / se)), shapes


def log_slopes(fit: Fitted, shapes: Array, span: Array, data: int) -> Linear:
    """The slope of the least-squares line through each region's log rate, during a (2,) `span`."""
    ends = np.linspace(span[0], span[1], _TREND_STEPS + 1)
    steps = np.column_stack([ends[:-1], ends[1:]])
    centred = steps.mean(axis=1) - span.mean()
    intensity = subjects.reference(fit, data).during(np.tile(steps, (len(shapes), 1)))
    logs = intensity.linear_over(np.repeat(shapes, _TREND_STEPS), mean=True)
    line = sparse.kron(sparse.eye_array(len(shapes)), [centred / (centred @ centred)], "csr")
    return Linear(line @ logs.value, sparse.csr_array(line @ logs.local), line @ logs.dense)


def residual_table(fit: Fitted, by: str, data: int) -> pd.DataFrame:
    """The table of `residuals_by`."""
    check_choice("by", by, ("region", "period"))
    part, when = data_in_time(fit, data, "residuals_by()")
    spans, labels = slices(when)
    if part.points is None:
        unit, index = (part.region, part.region_ids) if by == "region" else (when.period, labels)
        mean = fit.mean[fit.model.rows_of(data)]
        count = fit.model.rows.filled(fit.model.count, np.nan)[fit.model.rows_of(data)]
        observed, expected = (np.bincount(unit, each) for each in (count, mean))
        # A subject's rows in one region or period share their frailty.
        keys, pair = np.unique(part.subject * np.int64(len(index)) + unit, return_inverse=True)
        variance = expected + fit.tau * np.bincount(keys % len(index), np.bincount(pair, mean) ** 2)
    elif by == "region":
        grid = residuals.grid_table(subjects.fitted_data(fit, data), None)[0]
        return grid.rename(columns={"expected": "fitted"}).rename_axis("cell")
    else:
        whole, index = subjects.fitted_data(fit, data), labels
        each = [whole.during(span) for span in spans]
        observed = np.array([len(one.events("This")) for one in each], float)
        variance = expected = np.array([one.expected_in(part.regions)[0] for one in each])
    residual = (observed - expected) / np.sqrt(np.where(variance > 0, variance, np.inf))
    table = {"observed": observed, "fitted": expected, "residual": residual}
    return pd.DataFrame(table, index.rename(index.name or by))


def _grouped(fit: Fitted, data: int, group: Array) -> tuple[Fitted, Array, Array]:
    """The fit as if each region were another in each (R,) `group`; and those two for each."""
    parts = list(fit.model.parts)
    part, count = parts[data], group.max() + 1
    keys, cell = np.unique(part.region * np.int64(count) + group, return_inverse=True)
    region, group = np.divmod(keys, count)
    ids = part.region_ids[region]
    parts[data] = replace(part, regions=part.regions[region], region_ids=ids, region=cell)
    return replace(fit, model=replace(fit.model, parts=tuple(parts))), region, group
