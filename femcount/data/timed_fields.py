"""Covariates of data in space and time that change with time, and perhaps with place too."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import Parameter, signature
from typing import Any

import numpy as np

from femcount.data.fields import Field, Raster, as_field
from femcount.data.points import read_points
from femcount.domains import Domain
from femcount.errors import InputError
from femcount.geometry.frame import Frame

_TIME_NAMES = ("t", "time", "times", "date", "dates", "day", "days", "week", "month", "year")
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill (0, 1) evenly, however many are taken


@dataclass(frozen=True, eq=False, kw_only=True)
class TimedField(Field):
    """A field on a map whose values change during the `span`.

    It is a function `source` of the user's coordinates and times; or a 1-D raster in time, which
    is then its one layer; or `layers` that are maps, each of which holds from its one of `starts`.
    """

    span: Domain
    layers: tuple[Field, ...] = ()
    starts: np.ndarray | None = None

    @property
    def to_grid(self) -> Callable[[np.ndarray], np.ndarray] | None:
        return None if self.starts is None else self.layers[0].to_grid

    @property
    def varies_with_place(self) -> bool:
        return self.starts is not None or (not self.layers and len(_arguments(self.source)) > 1)

    @property
    def jumps(self) -> np.ndarray:
        """The times at which a raster's values change."""
        if self.starts is not None or self.raster is None:
            return np.empty(0) if self.starts is None else self.starts
        ends = read_points(list(self.raster.extent), self.span.frame)[:, 0]
        return np.linspace(ends[0], ends[1], len(self.raster.values) + 1)

    def __call__(self, points: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """Without (N,) `times`, the points are spread through the span, to sample its values."""
        if times is None:
            shares = (0.5 + _GOLDEN * np.arange(len(points))) % 1
            times = self.span.bounds[0, 0] + self.span.volume * shares
        if self.starts is not None:
            values, layer = (
                np.full(len(points), np.nan),
                np.searchsorted(self.starts, times, "right"),
            )
            for each in np.unique(layer[layer > 0]):
                values[layer == each] = self.layers[each - 1](points[layer == each])
            return values
        if self.layers:
            return self.layers[0](times[:, None])
        function: Any = self.source
        count, when = len(_arguments(function)), self.span.frame.from_plane(times)

        def of_place(xy: np.ndarray) -> Any:
            return function(*([], [xy], list(xy.T))[count - 1], when)

        return Field(self.name, of_place, self.frame)(points)


def field_on(domain: Domain, name: str, source: Any) -> Field:
    """As `as_field`. In space and time it may also be a 1-D raster, rasters by date, or a function
    of (x, y, t), of (points, t) or of t."""
    frame, span = domain.frame, domain.period
    if span is None or span is domain:
        return as_field(name, source, frame, domain.shape)
    if isinstance(source, Mapping):
        return _by_date(name, source, domain, span)
    if isinstance(source, Raster) and source.values.ndim == 1:
        return layered(frame, span, (as_field(name, source, span.frame),), None)
    names = _arguments(source) if callable(source) and not isinstance(source, Field) else []
    if len(names) == 3 or (0 < len(names) < 3 and names[-1].lower() in _TIME_NAMES):
        return TimedField(name, source, frame, span=span)
    return as_field(name, source, frame, domain.shape)


def layered(
    frame: Frame, span: Domain, layers: tuple[Field, ...], starts: np.ndarray | None
) -> TimedField:
    """The field that these layers make."""
    notes = tuple(dict.fromkeys(note for layer in layers for note in layer.notes))
    first = layers[0]
    return TimedField(
        first.name, first.source, frame, notes, span=span, layers=layers, starts=starts
    )


def _by_date(name: str, sources: Mapping[Any, Any], domain: Domain, span: Domain) -> TimedField:
    """As in `time=`, a date is the first day of its period, and a number the middle."""
    keys = read_points(
        np.array(list(sources)) if not span.frame.is_dates else list(sources), span.frame
    )
    order = np.argsort(keys[:, 0])
    starts, given = keys[order, 0], list(sources.values())
    layers = tuple(as_field(name, given[k], domain.frame, domain.shape) for k in order)
    if len(layers) < 2 or not (np.diff(starts) > 0).all() or not all(f.raster for f in layers):
        raise InputError(f"Give the field {name!r} as {{time: raster}}, for two or more times.")
    if len({layer.categories for layer in layers}) > 1:
        raise InputError(f"The rasters of the field {name!r} must all have the same categories.")
    if not span.frame.is_dates:
        gaps = np.diff(starts)
        starts = starts - np.r_[gaps[0], gaps] / 2
    if starts[0] > span.bounds[0, 0] + span.tolerance:
        raise InputError(
            f"The first raster of the field {name!r} is for {list(sources)[order[0]]}, after the "
            "data begin. Add an earlier one."
        )
    return layered(domain.frame, span, layers, np.r_[-np.inf, starts[1:]])


def _arguments(function: Any) -> list[str]:
    """The names of those that must be given."""
    try:
        parameters = signature(function).parameters.values()
    except (TypeError, ValueError):  # a compiled function that tells no signature
        return []
    kinds = Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD
    return [each.name for each in parameters if each.kind in kinds and each.default is each.empty]
