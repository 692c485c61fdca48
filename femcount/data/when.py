"""When the rows and the events of data on a map were observed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from femcount.data import storage
from femcount.domains import Interval
from femcount.geometry.frame import Frame


@dataclass(frozen=True, eq=False)
class When:
    """R rows, each in one of T periods (start, stop] on the axis of `frame`.

    Attributes:
        span: the first start and the last stop.
        periods, labels: (T, 2) the distinct periods, in order, and what the user calls them.
        period: (R,) that of each row.
        times: (N,) those of the events, if they are known.
        per_time: whether the exposures have been multiplied by the lengths of their periods, which
            turns people into person-time.
    """

    frame: Frame
    span: tuple[float, float]
    periods: np.ndarray
    labels: pd.Index
    period: np.ndarray
    times: np.ndarray | None = None
    per_time: bool = False

    @property
    def domain(self) -> Interval:
        return Interval(self.span, self.frame)

    @property
    def spells(self) -> np.ndarray:
        """(R, 2): each row's period."""
        return self.periods[self.period]

    @property
    def lengths(self) -> np.ndarray:
        """(R,)."""
        return np.diff(self.periods)[self.period, 0]

    def within(self, span: np.ndarray) -> np.ndarray:
        """(N,): which events fell in a (2,) `span`. The first span owns the start."""
        assert self.times is not None
        return ((self.times > span[0]) | (span[0] <= self.span[0])) & (self.times <= span[1])

    def take(self, rows: np.ndarray, events: np.ndarray | None) -> When:
        """For these rows and the mask of their `events`, with only the periods that they use."""
        used, period = np.unique(self.period[rows], return_inverse=True)
        times = None if self.times is None else self.times[events]
        return replace(
            self, periods=self.periods[used], labels=self.labels[used], period=period, times=times
        )

    def pack(self, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
        """JSON-able data, whose arrays are added to `arrays`."""
        arrays |= {"periods": self.periods, "period": self.period}
        arrays |= {} if self.times is None else {"times": self.times}
        labels = storage.pack(self.labels, "period_labels", arrays)
        meta = {"frame": self.frame.to_dict(), "span": list(self.span), "labels": labels}
        return meta | {"per_time": self.per_time}

    @classmethod
    def unpack(cls, meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> When:
        """What `pack` described."""
        start, stop = map(float, meta["span"])
        labels = pd.Index(storage.unpack(meta["labels"], arrays))
        own = arrays["periods"], labels, arrays["period"], arrays.get("times")
        return cls(Frame.from_dict(meta["frame"]), (start, stop), *own, bool(meta["per_time"]))
