"""Standardised ratios and rates by region."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from femcount.domains import volumes
from femcount.errors import InputError
from femcount.export import formats
from femcount.export.files import PathLike
from femcount.geometry.frame import Frame
from femcount.linalg.types import Array
from femcount.prediction import queries, subjects
from femcount.prediction.display import amounts_at_risk, is_per_person
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.intensity import normal_quantile
from femcount.prediction.surface import SurfaceIntensity

if TYPE_CHECKING:
    from femcount.results.surface_fit import SurfaceFit


def average_intensity(fitted: FittedData) -> float:
    """The mean of the intensity over the people at risk, where that is not the crude rate."""
    data, intensity = fitted.data, fitted.intensity
    assert isinstance(intensity, SurfaceIntensity)
    logs = replace(intensity, offset_is_population=False).log_integrals(data.regions, mean=True)[0]
    weights = amounts_at_risk(data, fitted.weights)
    return float(np.nan_to_num(np.exp(logs)) @ weights / weights.sum())


def region_table(
    fit: "SurfaceFit", regions: Any, per: float | None, level: float, index: int
) -> tuple[pd.DataFrame, Array]:
    """The table of `by_region`, and its regions in the plane.

    `expected` shares out the observed total as if the surface and the fields' effects were flat,
    so it allows for exposures, offsets and the subjects' covariates. Intervals take it as known.
    """
    fitted = fit._fitted_data(index)
    data, flat = fitted.data, _flat(fitted)
    if per is None:
        per = 100_000 if data.has_exposure or is_per_person(data) else 1
    if not 0 < per < np.inf:
        raise InputError(f"per={per!r}: give a number of people above 0, such as 100_000.")
    if (data.points is None) != (regions is None):
        raise InputError(
            "Events need `regions` to be counted in, and counts come with their own. "
            "For the rate on another map, use integral(regions)."
        )
    at_risk, extra = flat.row_means(), {}
    if data.points is None:
        shapes, ids, own = data.regions, data.region_ids, subjects.rows_of(fit._model, index)
        by_row = data.count, at_risk, fit._mean[own]
        observed, size, smoothed = (np.bincount(data.region, each, len(ids)) for each in by_row)
        if fit.tau:
            frailty = fit.frailties()["estimate"].to_numpy()[fit._model.subject[own]]
            extra["ratio_with_frailty"] = np.bincount(data.region, by_row[2] * frailty, len(ids))
    else:
        query = queries.over_regions(fitted.domain, regions, None, None)
        shapes, ids = query.places, query.index[query.inside]  # type: ignore[index]
        observed, smoothed = fitted.observed_in(shapes), fitted.expected_in(shapes)
        size = flat.expected_in(shapes)

    crude = data.count.sum() / at_risk.sum()
    expected = np.where(size > 0, crude * size, np.nan)
    if data.aggregate == "mean":
        estimate, se = fitted.intensity.means(shapes, volumes(shapes), level)[:2]
    else:
        estimate, se = fitted.intensity.integrals(shapes, level)[:2]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio, log_se = smoothed / expected, se / estimate
        width = np.exp(normal_quantile(level) * log_se)
        above = special.ndtr(np.log(ratio) / log_se)
    ratios = {"ratio": ratio, "ratio_lower": ratio / width, "ratio_upper": ratio * width}
    ratios = {"raw_ratio": observed / expected} | ratios
    table = {"observed": observed, "expected": np.nan_to_num(expected), "fitted": smoothed}
    table |= ratios | {"p_above": above} | {name: sums / expected for name, sums in extra.items()}
    table |= {name.replace("ratio", "rate"): each * crude * per for name, each in ratios.items()}
    return pd.DataFrame(table, index=pd.Index(ids, name=ids.name or "region")), shapes


def write_regions(table: pd.DataFrame, shapes: Array, frame: Frame, path: PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        formats.write_csv(table, path)
    elif suffix in (".geojson", ".json") and frame.dimension == 2:
        formats.write_geojson(table, shapes, frame, path)
    else:
        endings = ".csv" if frame.dimension == 1 else ".csv or .geojson"
        raise InputError(f"Can't write these regions as {path}. End the name in {endings}.")


def _flat(fitted: FittedData) -> FittedData:
    """The same data under an intensity of 1, times the fields' offset."""
    intensity = fitted.intensity
    assert isinstance(intensity, SurfaceIntensity)
    posterior = intensity.surface.posterior
    surface = replace(intensity.surface, posterior=replace(posterior, theta=0 * posterior.theta))
    return replace(fitted, intensity=replace(intensity, surface=surface, shift=np.zeros(1)))
