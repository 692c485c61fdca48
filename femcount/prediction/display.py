"""The scale on which people read a rate: deaths per 1,000 births, nests per km², or a ratio."""

from dataclasses import dataclass

import numpy as np

from femcount.data.observations import Observations
from femcount.domains import volumes
from femcount.linalg.types import Array
from femcount.prediction.fitted_data import FittedData

_BLAND_NAMES = ("count", "counts", "number", "observed", "obs", "total", "value")
_LARGER_UNITS = {"m²": (1e6, "km²"), "days": (365.25, "year")}


@dataclass(frozen=True, eq=False)
class Display:
    """What plots show is `scale` times the intensity of `fitted`.

    `average` is the overall level on that scale. If `is_relative`, the scale is that of a ratio.
    """

    fitted: FittedData
    scale: float
    label: str
    average: float
    is_relative: bool = False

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
    totals = np.bincount(data.region, weights, len(data.regions))
    return totals if data.aggregate == "mean" else totals * volumes(data.regions)


def crude_rate(data: Observations) -> float:
    return float(data.count.sum() / amounts_at_risk(data, data.exposure).sum())


def is_per_person(data: Observations) -> bool:
    """Whether the intensity is a rate per unit of exposure, with no length or area in it."""
    weighted = data.points is not None and data.population is not None
    return (data.aggregate == "mean" and data.has_exposure) or weighted


def counted_noun(data: Observations) -> str:
    """What is counted: the name of the user's column, if that says anything."""
    name = data.names.get("count", "")
    return "events" if len(name) < 3 or name.lower() in _BLAND_NAMES else name


def rate_units(data: Observations, average: float) -> tuple[float, str]:
    """A factor that makes rates near `average` easy to read, and the name of their unit."""
    what, among = counted_noun(data), data.names.get("exposure", "people")
    if data.aggregate == "mean" and not data.has_exposure:
        return 1.0, f"{what} per region"
    factor, unit = 1.0, data.frame.units
    if not is_per_person(data) and average < 0.1:
        factor, unit = _LARGER_UNITS.get(unit, (factor, unit))
    per = next((per for per in (1, 1000, 100_000) if average * factor * per >= 0.1), 1_000_000)
    people = f"per {per:,} {among}" if per > 1 else f"per unit of {among}"
    if is_per_person(data):
        return per, f"{what} {people}"
    if unit == "unit" and data.frame.labels[0] in ("year", "month", "week", "day", "hour"):
        unit = data.frame.labels[0]
    unit = {"unit": "unit of time", "unit²": "unit of area", "days": "day"}.get(unit, unit)
    if data.has_exposure:
        return factor * per, f"{what} {people} per {unit}"
    if data.has_subjects:
        people = f"per {per:,} subjects" if per > 1 else "per subject"
        return factor * per, f"{what} {people} per {unit}"
    head, *tail = unit.split(" ", 1)
    many = " ".join([f"{per:,}", head if head.endswith("²") else f"{head}s", *tail])
    return factor * per, f"{what} per {many if per > 1 else unit}"
