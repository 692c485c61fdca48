"""The instants and the spans of time that users ask about, in space and time."""

from typing import Any

import numpy as np
import pandas as pd

from femcount.data import timeline
from femcount.data.points import read_points, read_regions
from femcount.data.when import When
from femcount.domains import Domain, SpaceTime
from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.prediction.arguments import aligned
from femcount.reading.table import Table

SLICES = 12  # into which the period of events is cut, unless the user says
_MOST_SHOWN = 500


def span_for(domain: Domain, time: Any) -> Domain | None:
    """The period of a fit in space and time. Any other fit has none, and takes no `time`."""
    if isinstance(domain, SpaceTime):
        return domain.span
    if time is not None:
        own = "its points and regions are times already" if domain.period else "it has no times"
        raise InputError(f"time= is for a fit in space and time. Leave it out here: {own}.")
    return None


def instants(span: Domain, time: Any, source: Any = None, table: Table | None = None) -> Array:
    """(1,) or (N,) times: as given, or from a column of the `table` read from the `source`."""
    if table is not None and (time is None or isinstance(time, str)):
        name = table.find(*span.frame.columns, "time") if time is None else table.find(time)
        if name is not None:
            return timeline.on_axis(table.times(table.cells[name]), span.frame, table.source)
    if time is None:
        raise InputError(
            f"The rate changes with time, so say when: give time=, from {describe(span)}, as one "
            "instant or one for each point."
        )
    time = aligned("time", time, source, table)
    if isinstance(time, tuple | list | range | pd.Index):
        time = pd.Series(list(time))
    return read_points(time, span.frame)[:, 0]


def spans(span: Domain, time: Any, when: When | None = None) -> Array:
    """(1 or N, 2): the whole period, pairs (start, stop), or the data's period at an instant."""
    if time is None:
        return span.regions
    if pd.api.types.is_scalar(time) and not isinstance(time, pd.Interval):
        if when is None or when.times is not None:
            raise InputError(f"time={time!r}: over a region, give a span as (start, stop).")
        instant = instants(span, time)[0]
        holding = (when.periods[:, 0] <= instant) & (instant < when.periods[:, 1])
        if not holding.any():
            raise InputError(f"time={time!r} lies in none of the periods, {describe(span)}.")
        return when.periods[holding][:1]
    asked = read_regions(time, span.frame)[0]
    kept = span.clip(asked)
    if not (np.abs(kept - asked) <= span.tolerance).all() or not (np.diff(kept) > 0).all():
        raise InputError(
            f"time= must be a span (start, stop) of some length within the period, {describe(span)}"
            ". For later times use forecast()."
        )
    return kept


def shown(domain: Domain, when: When | None, time: Any, most: int = _MOST_SHOWN) -> Array | None:
    """(K,) instants for maps: those of `time`, or the middles of up to `most` periods."""
    if (span := span_for(domain, time)) is None:
        return None
    if time is None:
        counted = when is not None and when.times is None
        periods = (
            when.periods
            if when and counted
            else span.cells(most if most < _MOST_SHOWN else SLICES)[0]
        )
        chosen = np.linspace(0, len(periods) - 1, min(most, len(periods))).round().astype(int)
        return periods[chosen].mean(axis=1)
    known, found = span.admit(instants(span, time)[:, None])
    if not len(known) or not known.all():
        raise InputError(f"time= must lie within the period, {describe(span)}.")
    return found[:, 0]


def one_span(span: Domain, time: Any, when: When | None) -> Array:
    """(2,)."""
    if len(found := spans(span, time, when)) != 1:
        raise InputError("Give one span as time=(start, stop).")
    return found[0]


def describe(span: Domain) -> str:
    """Such as "1967.5 to 1988.5"."""
    return " to ".join(names(span, span.bounds[:, 0]))


def titles(span: Domain, when: When | None, instants: Array) -> list[str]:
    """For maps: the label of the period of counts that an instant is the middle of, or itself."""
    # A title needs no more digits than tell a hundredth of the whole period.
    unit = 10 ** np.floor(np.log10(span.volume / 100))
    found = names(span, np.round(instants / unit) * unit if unit < 1 else np.round(instants))
    if when is not None and when.times is None and not isinstance(when.labels, pd.IntervalIndex):
        labels = dict(zip(when.periods.mean(axis=1), when.labels.astype(str), strict=True))
        return [labels.get(instant, name) for instant, name in zip(instants, found, strict=True)]
    return found


def names(span: Domain, times: Array) -> list[str]:
    """Some (N,) times as text, in the user's terms."""
    shown = span.frame.from_plane(times)
    if span.frame.is_dates:
        return list(pd.DatetimeIndex(shown).round("s").astype(str))
    return [f"{each:.8g}" for each in shown]
