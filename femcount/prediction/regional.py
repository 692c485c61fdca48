"""Standardised ratios and rates by region."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from femcount.domains import Domain, Region
from femcount.errors import InputError
from femcount.export import formats
from femcount.export.files import PathLike
from femcount.linalg.types import Array
from femcount.prediction import queries, subjects
from femcount.prediction.counts import log_totals
from femcount.prediction.display import amounts_at_risk, is_per_person
from femcount.prediction.fitted import Fitted
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.intensity import normal_quantile
from femcount.prediction.log_linear import LogLinear
from femcount.prediction.posterior import Linear
from femcount.prediction.profiles import Profile
from femcount.terms.sites import Sites


def average_intensity(fitted: FittedData) -> float:
    """The mean of the intensity over the people at risk, where that is not the crude rate."""
    data, intensity = fitted.data, fitted.intensity
    assert isinstance(intensity, LogLinear)
    logs = replace(intensity, offset_is_population=False).linear_over(data.regions, mean=True).value
    weights = amounts_at_risk(data, fitted.weights)
    return float(np.nan_to_num(np.exp(logs)) @ weights / weights.sum())


def region_table(
    fit: Fitted, regions: Any, per: float | None, level: float, index: int
) -> tuple[pd.DataFrame, Array]:
    """The table of `by_region`, and its regions in the plane.

    `expected` shares out the observed total as if the surface, the fields' effects and the random
    effects were flat, so it allows for exposures, offsets and the subjects' covariates. Intervals
    take it as known.
    """
    fitted = subjects.fitted_data(fit, index)
    data, flat = fitted.data, _flat(fit, index)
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
        shapes, ids, own = data.regions, data.region_ids, fit.model.rows_of(index)
        by_row = fit.model.rows.filled(fit.model.count, np.nan)[own], at_risk, fit.mean[own]
        observed, size, smoothed = (np.bincount(data.region, each, len(ids)) for each in by_row)
        if fit.tau:
            frailty = subjects.frailties(fit)[fit.model.subject[own]]
            extra["ratio_with_frailty"] = np.bincount(data.region, by_row[2] * frailty, len(ids))
        linear = _log_ratios(fit, fitted, index)
    else:
        query = queries.over_regions(fitted.domain, regions, None, None)
        shapes, ids = query.places, query.index[query.inside]  # type: ignore[index]
        observed, smoothed = fitted.observed_in(shapes), fitted.expected_in(shapes)
        size = flat.expected_in(shapes)
        assert isinstance(fitted.intensity, LogLinear)
        linear = fitted.intensity.linear_over(shapes, mean=False, warn_of_gaps=True)

    crude = fit.completed[fit.model.rows_of(index)].sum() / at_risk.sum()
    expected = np.where(size > 0, crude * size, np.nan)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio, log_se = smoothed / expected, np.sqrt(fit.posterior.variances(linear))
        width = np.exp(normal_quantile(level) * log_se)
        above = special.ndtr(np.log(ratio) / log_se)
    ratios = {"ratio": ratio, "ratio_lower": ratio / width, "ratio_upper": ratio * width}
    ratios = {"raw_ratio": observed / expected} | ratios
    table = {"observed": observed, "expected": np.nan_to_num(expected), "fitted": smoothed}
    table |= ratios | {"p_above": above} | {name: sums / expected for name, sums in extra.items()}
    table |= {name.replace("ratio", "rate"): each * crude * per for name, each in ratios.items()}
    if data.censored is not None:
        limits = (np.bincount(data.region, each, len(ids)) for each in data.count_limits)
        table |= dict(zip(("at_least", "at_most"), limits, strict=True))
    return pd.DataFrame(table, index=pd.Index(ids, name=ids.name or "region")), shapes


def write_regions(table: pd.DataFrame, shapes: Array, domain: Domain, path: PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        formats.write_csv(table, path)
    elif suffix in (".geojson", ".json") and isinstance(domain, Region):
        formats.write_geojson(table, shapes, domain.frame, path)
    else:
        endings = ".csv or .geojson" if isinstance(domain, Region) else ".csv"
        raise InputError(f"Can't write these regions as {path}. End the name in {endings}.")


def _flat(fit: Fitted, index: int) -> FittedData:
    """The data under an intensity of 1 times the fields' offset, weighted by their covariates."""
    predictor, theta = fit.predictor, np.zeros(len(fit.theta))
    theta[predictor.inner :] = fit.beta
    for term in predictor.row_terms:
        theta[predictor.spans[term]] = 0 if term.is_random else fit.unknowns(term)
    flat = replace(fit, posterior=replace(fit.posterior, theta=theta))
    weighted = subjects.fitted_data(flat, index, one_shape=True)
    unit = Profile(0 * predictor.baseline[None], np.zeros(1), predictor.reference)
    return replace(weighted, intensity=subjects.reference(flat, index, unit))


def _log_ratios(fit: Fitted, fitted: FittedData, index: int) -> Linear:
    """For counts: each region's own integrals and random effects, and everyone's covariates."""
    predictor, data = fit.predictor, fitted.data
    assert isinstance(fitted.intensity, LogLinear)
    average, inputs = fitted.intensity.profile, fit.model.inputs[fit.model.rows_of(index)]
    random = [term for term in predictor.row_terms if term.is_random]
    design = predictor.design(Sites.rows(inputs), random) if random else None
    rows = np.broadcast_to(average.rows, (len(inputs), average.rows.shape[1]))
    linear = log_totals(fit, index, data.region, Profile(rows, average.shift, inputs, design))
    if average.design is None:
        return linear
    shared = average.design.toarray()[0]
    for term in random:
        shared[predictor.spans[term]] = 0
    return replace(linear, shared=shared)
