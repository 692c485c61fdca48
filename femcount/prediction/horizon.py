"""The periods that come after the data's, and the rows that go on into them."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from femcount.data import timeline
from femcount.data.observations import Observations
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.linalg.types import Array
from femcount.prediction.intensity import check_count

_MOST_AHEAD = 1000  # periods


@dataclass(frozen=True, eq=False)
class Horizon:
    """(K, 2) future `spans` with their `labels`, and the data's `rows` that stand for each."""

    spans: Array
    labels: pd.Index
    rows: Array

    @classmethod
    def of(cls, data: Observations, ahead: Any) -> "Horizon":
        """Each region goes on with its latest rows. In time alone, the rows that reach the end."""
        when = data.when
        if when is None and (data.frame.dimension != 1 or data.at_points):
            raise InputError("A forecast needs counts in periods of time, or events with times.")
        frame, spells = (
            (when.frame, when.spells) if when else (data.frame, data.regions[data.region])
        )
        place = data.region if when else np.zeros(len(spells), int)
        stops = np.where(data.exposure > 0, spells[:, 1], -np.inf)
        rows = np.flatnonzero(
            (stops == pd.Series(stops).groupby(place).transform("max")) & (data.exposure > 0)
        )
        if data.points is not None:
            spans = stops.max() + np.array([[0, duration(ahead, frame)]])
            return cls(spans, timeline.interval_ids(spans, frame).rename("period"), rows)
        if check_count("ahead", ahead) > _MOST_AHEAD:
            raise InputError(f"ahead={ahead}: a forecast is for at most {_MOST_AHEAD:,} periods.")
        periods, labels = (when.periods, when.labels) if when else (data.regions, data.region_ids)
        last = np.lexsort(periods.T)[-1]
        ends = _following(periods, periods[last], ahead, frame)
        spans = np.column_stack([ends[:-1], ends[1:]])
        name = (*frame.columns, "period")[0]
        return cls(spans, _labels(labels, last, periods[last], spans, frame).rename(name), rows)


def duration(ahead: Any, frame: Frame) -> float:
    """A length of time on the axis: a number, or with dates also a Timedelta or "30 days"."""
    length = np.nan
    if isinstance(ahead, Real) and not isinstance(ahead, bool | np.timedelta64):
        length = float(ahead)
    elif frame.is_dates:
        length = pd.to_timedelta(pd.Series([ahead]), errors="coerce")[0] / pd.Timedelta(days=1)
    if not 0 < length < np.inf:
        unit = 'in days, or such as "30 days"' if frame.is_dates else "in the unit of the times"
        raise InputError(f"ahead={ahead!r}: for events, give a length of time above 0, {unit}.")
    return length


def _following(periods: Array, last: Array, count: int, frame: Frame) -> Array:
    """(count + 1,): the ends of further periods. Months stay months; others are as of late."""
    if frame.is_dates:
        start, stop = pd.DatetimeIndex(frame.from_plane(last))
        months = (stop.year - start.year) * 12 + stop.month - start.month
        days = pd.DatetimeIndex(frame.from_plane(periods.ravel())).day
        if months and (days == stop.day).mean() > 0.9:
            return frame.to_plane(
                [stop + pd.DateOffset(months=k * months) for k in range(count + 1)]
            )[:, 0]
    recent = np.diff(periods[np.argsort(periods[:, 1])[-5:]])
    return last[1] + np.median(recent) * np.arange(count + 1)


def _labels(known: pd.Index, last: int, period: Array, spans: Array, frame: Frame) -> pd.Index:
    """Labels that go on from the `last` of those `known`, whose `period` is given."""
    if isinstance(known, pd.PeriodIndex):
        return pd.period_range(known[last] + 1, periods=len(spans))
    if known.dtype.kind in "iuf" and not frame.is_dates and np.isclose(known[last], period.mean()):
        middles = spans.mean(axis=1)
        return pd.Index(np.round(middles).astype(int) if known.dtype.kind != "f" else middles)
    if not frame.is_dates or isinstance(known, pd.IntervalIndex):
        return timeline.interval_ids(spans, frame)
    starts, stops = (pd.DatetimeIndex(frame.from_plane(ends)) for ends in spans.T)
    is_last_day = isinstance(known, pd.DatetimeIndex) and known[last] > frame.from_plane(period)[0]
    return stops - pd.Timedelta(days=1) if is_last_day else starts
