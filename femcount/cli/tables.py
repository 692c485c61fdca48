"""The tables that the command writes."""

from typing import Any

import numpy as np
import pandas as pd

from femcount.data.covariates import clean_columns
from femcount.data.points import point_table, read_points, read_regions, region_table
from femcount.domains import Interval
from femcount.errors import InputError
from femcount.prediction import times
from femcount.prediction.intensity import COLUMNS
from femcount.reading.numbers import is_number
from femcount.reading.screening import Report, Screen
from femcount.reading.table import Table
from femcount.results.fit import Fit
from femcount.results.result import Result
from femcount.results.view import View


def coefficients(fit: Fit) -> pd.DataFrame:
    """One row per term: the log rate ratio, and the rate ratio, each with its interval."""
    table = fit.coef.reset_index()
    with np.errstate(over="ignore"):
        ratios = np.exp(table[["estimate", "lower", "upper"]].to_numpy(dtype=float))
    table[["rate_ratio", "rate_ratio_lower", "rate_ratio_upper"]] = ratios
    return table


def effects(fit: Fit) -> pd.DataFrame:
    """Every penalised term but the surface: its label, where it was evaluated, and its effect."""
    tables = []
    for label in View(fit).penalised_terms:
        effect = fit.effect(label)
        places = effect.index.to_frame(index=False).astype(object)  # so that ids stay whole
        named = _beside(places, effect.assign(term=label))
        tables.append(named)
    table = pd.concat(tables, ignore_index=True)
    return table[["term", *table.columns.drop(["term", *COLUMNS]), *COLUMNS]]


def fitted(fit: Fit) -> pd.DataFrame:
    """Observed and expected counts: for each row of counts, or for each subject of events."""
    data = View(fit).data
    if data.points is None:
        given, observed = data.table, data.count
    else:
        given = pd.DataFrame({"subject": data.subject_ids if data.has_subjects else ["all"]})
        observed = np.bincount(data.subject, data.count)
    results = {"observed": observed, "fitted": fit.fitted(), "residual": fit.residuals()}
    if data.censored is not None:
        results["observed"] = np.where(np.isnan(data.censored[:, 0]), observed, np.nan)
        results["at_least"], results["at_most"] = data.count_limits
    return _beside(given, pd.DataFrame(results))


def at_points(
    fit: Result, reading: dict[str, Any], at: str, coords: Any = None, **options: Any
) -> pd.DataFrame:
    """A file's rows, each with the intensity at its point."""
    frame = View(fit).data.frame
    table = point_table(at, frame, coords, **reading)
    points = frame.from_plane(read_points(table, frame, coords=coords))
    given = table.cells
    if table.shapes is not None and coords is None:
        given = _beside(given, pd.DataFrame(points, columns=["x", "y"]))
    if (span := times.span_for(View(fit).domain, options.get("time"))) is not None:
        instants = times.instants(span, options.get("time"), None, table)
        options["time"] = span.frame.from_plane(instants)
    return _beside(given, fit.predict(points, **_with_columns(fit, table, options)))


def over_regions(
    fit: Result, reading: dict[str, Any], regions: str, **options: Any
) -> pd.DataFrame:
    """A file's polygons or intervals, each with the intensity's integral or mean."""
    frame = View(fit).data.frame
    table = region_table(regions, frame, **reading)
    supports, _ = read_regions(table, frame)
    if isinstance(View(fit).domain, Interval):
        wanted = frame.from_plane(supports).reshape(-1, 2)
    else:
        import geopandas

        wanted = geopandas.GeoSeries(supports, crs=frame.plane_crs)
    return _beside(table.cells, fit.integral(wanted, **_with_columns(fit, table, options)))


def forecast(fit: Any, reading: dict[str, Any], ahead: str, **options: Any) -> pd.DataFrame:
    """The counts to come."""
    if not hasattr(fit, "forecast"):
        raise InputError("This kind of fit can't forecast. Use fit-counts or fit-events.")
    if others := options.keys() - ({"level", "regions"} if isinstance(fit, Fit) else {"level"}):
        raise InputError(f"--{min(others)} does not apply to a forecast. Leave it out.")
    length = int(ahead) if ahead.isdecimal() else float(ahead) if is_number(ahead) else ahead
    return fit.forecast(length, **options)


def _with_columns(fit: Result, table: Table, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with those that refer to the table replaced by its values."""
    options = dict(options)
    if "exposure" in options:
        column = table.column(options["exposure"], "exposure")
        options["exposure"] = table.numbers(column)
        unusable = ~np.isfinite(options["exposure"]) | (options["exposure"] < 0)
        Screen(table, Report()).reject(unusable, "no usable exposure", column, option=None)
    if options.get("covariates") == "table":
        values, unreadable = clean_columns(table, Report())
        for name in View(fit).required_columns:
            if problem := unreadable.get(str(table.column(name, "covariate").name)):
                raise InputError(problem)
        options["covariates"] = values.set_axis(table.cells.index)
    return options


def _beside(given: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The user's columns and then ours, which keep their names where the two clash."""
    kept = given.rename(columns=lambda name: f"input_{name}" if name in results else name)
    return pd.concat([kept.reset_index(drop=True), results.reset_index(drop=True)], axis=1)
