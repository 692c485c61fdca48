"""The scale on which people read a rate: deaths per 1,000 births, nests per km², or a ratio."""

from dataclasses import dataclass, replace

import numpy as np

from femcount.data.observations import Observations
from femcount.domains import domain_of
from femcount.geometry.frame import Frame
from femcount.linalg.types import Array
from femcount.prediction import nouns
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.nouns import Noun

_READABLE = 0.1  # smaller rates are given in a larger unit, to spare the reader leading zeros
# Exposures are taken for expected counts if they add up to the observed ones within a factor: one
# that allows for rounding, or for an outside standard where a name such as "E" hints at that.
_SAME_TOTAL, _PLAUSIBLE = 1.01, 3.0
_LARGER_UNITS = {"m²": (1e6, Noun("km²", "km²")), "day": (365.25, Noun("year", "years"))}
_MEASURES = {
    "unit": Noun("unit of time", "units of time"),
    "unit²": Noun("unit of area", "units of area"),
    "days": Noun("day", "days"),
}


@dataclass(frozen=True, eq=False)
class Display:
    """What plots show is `scale` times the intensity of `fitted`.

    `average` is the overall level on that scale. If `is_relative`, the scale is that of a ratio.
    `name` says which of a model's intensities this is.
    """

    fitted: FittedData
    scale: float
    label: str
    average: float
    is_relative: bool = False
    name: str = "smoothed rate"

    def during(self, span: Array) -> "Display":
        """In space and time: on the same scale, for one (2,) `span`."""
        return replace(self, fitted=self.fitted.during(span))

    @classmethod
    def absolute(cls, fitted: FittedData, average: float | None = None) -> "Display":
        average = crude_rate(fitted.data) if average is None else average
        scale, label = rate_units(fitted.data, average)
        return cls(fitted, scale, label, average * scale)

    @classmethod
    def relative(cls, fitted: FittedData, average: float) -> "Display":
        return cls(fitted, 1 / average, "rate relative to the average", 1.0, is_relative=True)


def amounts_at_risk(data: Observations, weights: Array) -> Array:
    """(J,): what multiplies the mean intensity in each region, for rows with these `weights`."""
    return np.bincount(data.region, weights * data.sizes, len(data.regions))


def crude_rate(data: Observations, count: Array | None = None) -> float:
    """That of the data's own counts, or of others in their rows."""
    total = (data.count if count is None else count).sum()
    return float(total / amounts_at_risk(data, data.exposure).sum())


def is_per_person(data: Observations) -> bool:
    """Whether the intensity is a rate per unit of exposure, with no length or area in it."""
    weighted = data.points is not None and data.population is not None
    return (data.aggregate == "mean" and data.has_exposure) or weighted


def counted_noun(data: Observations) -> Noun:
    """What is counted."""
    return nouns.counted_in(data.names.get("count", "")) or nouns.EVENT


def exposure_noun(data: Observations) -> Noun:
    """What is at risk. Without an exposure that is the population."""
    if not data.has_exposure:
        return nouns.PERSON
    name = data.names.get("exposure", "")
    if noun := nouns.at_risk_in(name):
        return noun
    (least, most), exposure = data.count_limits.sum(axis=1), data.exposure.sum()
    margin = _PLAUSIBLE if nouns.may_be_expected(name) else _SAME_TOTAL
    is_computed = nouns.may_be_expected(name) or (data.exposure % 1).any()
    if data.points is None and is_computed and least / margin <= exposure <= most * margin:
        return nouns.EXPECTED
    return nouns.EXPOSURE


def has_expected_counts(data: Observations) -> bool:
    """Whether the exposures are expected counts, by their column's name or by their total."""
    return exposure_noun(data) is nouns.EXPECTED


def rate_units(data: Observations, average: float) -> tuple[float, str]:
    """A factor that makes rates near `average` easy to read, and the name of their unit."""
    if (clock := _clock(data)) is not None:
        longer, clock = _LARGER_UNITS.get(clock.one, (1.0, clock))
        factor, label = rate_units(replace(data, when=None), average * longer)
        return factor * longer, f"{label} {clock.per(1)}"
    what, among, measure = counted_noun(data).many, exposure_noun(data), _measure(data)
    if data.aggregate == "mean" and not data.has_exposure:
        return 1.0, f"{what} {measure.per(1)}"
    factor = 1.0
    if not is_per_person(data) and average < _READABLE:
        factor, measure = _LARGER_UNITS.get(measure.one, (factor, measure))
    readable = (per for per in (1, 1000, 100_000) if average * factor * per >= _READABLE)
    per = next(readable, 1_000_000)
    if among is nouns.EXPECTED:
        return 1.0, f"times the expected {what}"
    if is_per_person(data):
        return per, f"{what} {among.per(per)}"
    if data.has_exposure or data.has_subjects:
        among = among if data.has_exposure else Noun("subject", "subjects")
        return factor * per, f"{what} {among.per(per)} {measure.per(1)}"
    return factor * per, f"{what} {measure.per(per)}"


def intensity_unit(data: Observations) -> str:
    """What the intensity itself is per, such as "per birth" or "per person and per day"."""
    if (clock := _clock(data)) is not None:
        return f"{intensity_unit(replace(data, when=None))}, {clock.per(1)}"
    among, measure = exposure_noun(data), _measure(data).per(1)
    if is_per_person(data):
        return "ratios to the expected counts" if among is nouns.EXPECTED else among.per(1)
    return f"{among.per(1)} and {measure}" if data.has_exposure else measure


def per_area(data: Observations) -> Observations:
    """The same data, to name the unit of an intensity that a population offset makes per area."""
    return replace(data, aggregate="integral", has_exposure=False, population=None)


def _measure(data: Observations) -> Noun:
    """The length, area or support that a rate is per."""
    if data.aggregate == "mean":
        word = "site" if data.at_points else domain_of(data.domain, data.frame).region_noun
        return Noun(word, f"{word}s")
    return _unit_of(data.frame)


def _clock(data: Observations) -> Noun | None:
    """In space and time, the time that a rate is per, unless the exposure holds it already."""
    if data.when is None or (data.aggregate == "mean" and not data.when.per_time):
        return None
    return _unit_of(data.when.frame)


def _unit_of(frame: Frame) -> Noun:
    unit, axis = frame.units, frame.labels[0]
    if unit == "unit" and axis in ("year", "month", "week", "day", "hour"):
        return Noun(axis, f"{axis}s")
    return _MEASURES.get(unit, Noun(unit, unit))
