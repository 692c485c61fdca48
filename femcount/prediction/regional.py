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
from femcount.prediction.averaging import Averaged
from femcount.prediction.ceiling import MODERATE, Cap
from femcount.prediction.counts import log_totals
from femcount.prediction.display import amounts_at_risk, has_expected_counts, is_per_person
from femcount.prediction.fitted import Fitted
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.intensity import normal_quantile
from femcount.prediction.log_linear import LogLinear
from femcount.prediction.posterior import Linear
from femcount.prediction.profiles import Profile
from femcount.prediction.regional_effects import Regions
from femcount.prediction.standard import direct_weights, raw_direct
from femcount.terms.sites import Sites


def average_intensity(fitted: FittedData) -> float:
    """The mean of the intensity over the people at risk, where that is not the crude rate."""
    data, intensity = fitted.data, fitted.intensity
    assert isinstance(intensity, LogLinear)
    logs = replace(intensity, offset_is_population=False).linear_over(data.regions, mean=True).value
    weights = amounts_at_risk(data, fitted.weights)
    return float(np.nan_to_num(np.exp(logs)) @ weights / weights.sum())


def region_table(
    fit: Fitted,
    regions: Any,
    per: float | None,
    level: float,
    index: int,
    *,
    frailty: bool = False,
    standard: Any = None,
    span: Array | None = None,
) -> tuple[pd.DataFrame, Array]:
    """The table of `by_region`, and its regions in the plane.

    `expected` shares out the observed total as if the surface, the fields' effects and the random
    effects were flat, so it allows for exposures, offsets and the subjects' covariates. Intervals
    take it as known. `frailty` says that the family has one, whatever the estimate of tau.
    Events in space and time may be counted in one (2,) `span` alone.
    """
    fitted = subjects.fitted_data(fit, index)
    data, flat = fitted.data, flat_data(fit, index)
    if per is None:
        of_people = (data.has_exposure or is_per_person(data)) and not has_expected_counts(data)
        per = 100_000 if of_people else 1
    if not 0 < per < np.inf:
        raise InputError(f"per={per!r}: give a number of people above 0, such as 100_000.")
    if (data.points is None) != (regions is None):
        raise InputError(
            "Events need `regions` to be counted in, and counts come with their own. "
            "For the rate on another map, use integral(regions)."
        )
    direct = None if standard is None else direct_weights(data, standard)
    at_risk, own = flat.row_means(), Regions(fit, index)
    if data.points is None:
        shapes, ids = data.regions, data.region_ids
        observed = own.totals(fit.model.rows.filled(fit.model.count, np.nan))
        size, smoothed = np.bincount(data.region, at_risk, len(ids)), own.totals(fit.mean)
        linear, most = (
            _log_ratios(fit, fitted, index),
            np.bincount(data.region, data.count_limits[1], len(ids)),
        )
    else:
        if span is not None:
            fitted, flat = fitted.during(span), flat.during(span)
        query = queries.over_regions(fitted.domain, regions, None, None)
        shapes, ids = query.places, query.index[query.inside]  # type: ignore[index]
        observed, smoothed = fitted.observed_in(shapes), fitted.expected_in(shapes)
        size, most = flat.expected_in(shapes), observed
        assert isinstance(fitted.intensity, LogLinear)
        linear = fitted.intensity.linear_over(shapes, mean=False, warn_of_gaps=True)

    crude = fit.completed[own.rows].sum() / at_risk.sum()
    expected = np.where(size > 0, crude * size, np.nan)
    errors = Averaged.of(fit, own.effect if data.points is None else None, linear)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = smoothed / expected
        above, (lower, upper) = errors.above(-np.log(ratio)), ratio * np.exp(errors.limits(level))
        # Where nothing happened the normal limit soars, but the region's own count still bounds it.
        se = np.sqrt(errors.squared_error)
        if len(vague := np.flatnonzero((se > MODERATE) & (size > 0))):
            cap = Cap(-np.log(expected[vague]), most[vague])
            known = np.log(np.maximum(ratio[vague], 1e-300)), se[vague]
            upper[vague] = np.fmin(upper[vague], np.exp(cap.limit(*known, normal_quantile(level))))
            above[vague] = np.fmin(above[vague], special.ndtr(-cap.score(*known, 0 * se[vague])))
    ratios = {"raw_ratio": observed / expected, "ratio": ratio}
    ratios |= {"ratio_lower": lower, "ratio_upper": upper}
    table = {"observed": observed, "expected": np.nan_to_num(expected), "fitted": smoothed}
    table |= ratios | {"p_above": above}
    if frailty and data.points is None:
        table |= _frailty_columns(own, expected, linear, errors, level)
    table |= {name.replace("ratio", "rate"): each * crude * per for name, each in ratios.items()}
    if data.points is None:
        with np.errstate(divide="ignore", invalid="ignore"):
            table["smr"] = observed / _plainly_expected(own, at_risk)
    if direct is not None:
        table |= {name: per * rates for name, rates in _direct_columns(own, direct, level).items()}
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


def _frailty_columns(
    own: Regions, expected: Array, linear: Linear, errors: Averaged, level: float
) -> dict[str, Array]:
    fit, mixture = own.fit, own.with_frailty(linear, errors.squared_error)
    total = own.totals(fit.mean * subjects.frailties(fit)[fit.model.subject])
    lower, upper = mixture.limits(level)
    return {
        "ratio_with_frailty": total / expected,
        "ratio_with_frailty_lower": np.minimum(lower, total) / expected,
        "ratio_with_frailty_upper": np.maximum(upper, total) / expected,
        "p_above_with_frailty": mixture.above(expected),
    }


def _plainly_expected(own: Regions, at_risk: Array) -> Array:
    """(J,): the user's own expected counts, or else `expected` without the regions' covariates."""
    data = own.data
    if has_expected_counts(data):
        return np.bincount(data.region, data.exposure, len(data.regions))
    effects = own.own_effects()
    shares = np.bincount(data.region, at_risk * np.exp(effects.mean() - effects), len(data.regions))
    return shares * own.fit.completed[own.rows].sum() / shares.sum()


def _direct_columns(own: Regions, weights: Array, level: float) -> dict[str, Array]:
    """Directly standardised rates, raw and smoothed, from the (R,) `weights` of the rows."""
    fit, data = own.fit, own.data
    profiles = subjects.own_profiles(fit, own.index)
    linear = log_totals(fit, own.index, data.region, profiles, np.nan_to_num(weights))
    limits = Averaged.of(fit, own.effect, linear).limits(level)
    rate = np.bincount(data.region, weights * fit.mean[own.rows], len(data.regions))
    names = (f"{kind}direct_{end}" for kind in ("raw_", "") for end in ("rate", "lower", "upper"))
    columns = *raw_direct(data, weights, level), rate, *(rate * np.exp(limits))
    return dict(zip(names, columns, strict=True))


def flat_data(fit: Fitted, index: int) -> FittedData:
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
