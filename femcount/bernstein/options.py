"""Check what a user says about the prior, and fill in the rest from the number of events."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from femcount.bernstein.basis import MAX_ORDER
from femcount.bernstein.elicitation import TotalPrior, order_for_peak
from femcount.bernstein.prior import BernsteinPrior
from femcount.bernstein.window import UnitWindow
from femcount.errors import InputError

_SHAPE = 2.5  # of alpha's prior, as in the paper's examples in time
_HIGHEST_ORDER = 60


@dataclass(frozen=True)
class PriorOptions:
    """The arguments of `fit` that concern the prior, in the user's units."""

    order: Any = None
    order_mean: float | None = None
    total: float | None = None
    average: float | None = None
    peak: float | None = None
    precision: Any = None
    rate: float | None = None

    def __post_init__(self) -> None:
        for name in ("order_mean", "total", "average", "peak", "rate"):
            if (value := getattr(self, name)) is not None and not _is_positive(value):
                raise InputError(f"{name}={value!r}: give a positive number.")
        if self.precision is not None and not _is_pair(self.precision, _is_positive):
            raise InputError(
                f"precision={self.precision!r}: give the shape and the rate of a gamma prior, "
                "such as (5, 0.1)."
            )
        is_range = _is_pair(self.order, _is_order) and self.order[0] <= self.order[1]
        if not (self.order is None or _is_order(self.order) or is_range):
            raise InputError(
                f"order={self.order!r}: give a whole number from 1 to {MAX_ORDER}, or a pair of "
                "them (lowest, highest)."
            )
        if self.order is not None and self.peak is not None:
            raise InputError(
                "peak= serves only to choose the order. Give order= or peak=, not both."
            )
        given = [
            n for n in ("total", "average", "precision", "rate") if getattr(self, n) is not None
        ]
        if len(given) > 2:
            raise InputError(f"The prior is fixed by two of {', '.join(given)}. Leave one out.")

    @property
    def leaves_precision_open(self) -> bool:
        """Whether nothing that the user gave says how large alpha should be."""
        return self.precision is None and self.rate is None and not (self.total and self.average)

    def resolve(
        self, window: UnitWindow, model: str, events: int, exposure: float
    ) -> BernsteinPrior:
        """The prior in unit coordinates, for so many events pooled over an exposure."""
        precision, rate = self._weights(window, model, events, exposure)
        order = self._order(window, model, events, precision, rate)
        if self.order_mean is not None and order[0] == order[1]:
            raise InputError("order_mean= needs a range of orders, such as order=(20, 60).")
        mean = None if self.order_mean is None else float(self.order_mean)
        return BernsteinPrior((float(precision[0]), float(precision[1])), float(rate), order, mean)

    def _weights(
        self, window: UnitWindow, model: str, events: int, exposure: float
    ) -> tuple[tuple[float, float], float]:
        if self.precision is not None and self.rate is not None:
            return self.precision, self.rate
        total = self.total or events / exposure
        if self.average is not None:
            total = self.average * window.share * window.volume
        if self.total is not None and self.average is not None:
            prior = TotalPrior()
            if model == "intensity":
                order = _usual_order(events) if self.order is None else int(np.max(self.order))
                prior = TotalPrior.for_intensity(window.integrals(window.whole, order))
            return prior.matching(self.total, total)
        # E(alpha) / C, which is the mean total in one model and the mean intensity in the other.
        mean = total if model == "density" else total / window.share
        if self.rate is not None:
            return (_SHAPE, _SHAPE / (self.rate * mean)), self.rate
        expected = max(window.dimension * events**0.5, 10)
        shape, rate = (_SHAPE, _SHAPE / expected) if self.precision is None else self.precision
        return (shape, rate), shape / rate / mean

    def _order(
        self,
        window: UnitWindow,
        model: str,
        events: int,
        precision: tuple[float, float],
        rate: float,
    ) -> tuple[int, int]:
        if self.order is not None:
            return int(np.min(self.order)), int(np.max(self.order))
        if self.peak is None:
            return (1, _HIGHEST_ORDER) if model == "density" else (_usual_order(events),) * 2
        share = window.share if model == "density" else 1.0
        order = order_for_peak(self.peak * window.volume, window.dimension, share, precision, rate)
        if order is None:
            raise InputError(
                f"peak={self.peak!r} is too sharp for an order up to {MAX_ORDER}. It is in events "
                "per unit of length or area: check it, or use femcount.fit, whose mesh adapts."
            )
        if model == "intensity":
            return order, order
        return round(2 * order / 3), min(2 * order, MAX_ORDER)


def _usual_order(events: int) -> int:
    return int(np.clip(round(events**0.5), 10, _HIGHEST_ORDER))


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < np.inf


def _is_order(value: Any) -> bool:
    return isinstance(value, Integral) and _is_positive(value) and int(value) <= MAX_ORDER


def _is_pair(value: Any, holds: Any) -> bool:
    is_sequence = isinstance(value, tuple | list) or np.ndim(value) == 1
    return is_sequence and len(value) == 2 and all(map(holds, value))
