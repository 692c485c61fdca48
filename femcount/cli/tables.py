"""The tables that the command writes."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from femcount.data.files import Reading
from femcount.data.maps import read_map
from femcount.data.points import point_table, read_points, read_regions
from femcount.data.reader import read_table
from femcount.results.fit import Fit


def coefficients(fit: Fit) -> pd.DataFrame:
    """One row per term: the log rate ratio, and the rate ratio, each with its interval."""
    table = fit.coef.reset_index()
    with np.errstate(over="ignore"):
        ratios = np.exp(table[["estimate", "lower", "upper"]].to_numpy())
    table[["rate_ratio", "rate_ratio_lower", "rate_ratio_upper"]] = ratios
    return table


def fitted(fit: Fit) -> pd.DataFrame:
    """Observed and expected counts: for each row of counts, or for each subject of events."""
    (data,) = fit._model.parts
    if data.points is None:
        given, observed = data.table, data.count
    else:
        given = pd.DataFrame({"subject": data.subject_ids if data.has_subjects else ["all"]})
        observed = np.bincount(data.subject, data.count)
    return _beside(given, pd.DataFrame({"observed": observed, "fitted": fit.fitted()}))


def at_points(fit: Fit, path: str, coords: Any = None, **reading: Any) -> pd.DataFrame:
    """A file's rows, each with the intensity at its point."""
    frame = fit._model.frame
    table = point_table(path, frame, coords, **reading)
    points = frame.from_plane(read_points(table, frame, coords=coords))
    given = table.cells
    if table.shapes is not None and coords is None:
        given = _beside(given, pd.DataFrame(points, columns=["x", "y"]))
    return _beside(given, fit.predict(points))


def over_regions(
    fit: Fit, regions: str, aggregate: str = "integral", **reading: Any
) -> pd.DataFrame:
    """A file's polygons or intervals, each with the intensity's integral or mean."""
    frame, options = fit._model.frame, Reading(**reading)
    supports, _ = read_regions(regions, frame, **reading)
    if frame.dimension == 1:
        given = read_table(regions, options, expected=("start", "stop")).cells
        wanted = frame.from_plane(supports).reshape(-1, 2)
    else:
        import geopandas

        given = read_map(regions, options).cells
        wanted = geopandas.GeoSeries(supports, crs=frame.plane_crs)
    return _beside(given, fit.integral(wanted, aggregate=aggregate))


def write(table: pd.DataFrame, path: Path) -> None:
    """Save a table as CSV."""
    from femcount.results.export import write_csv

    write_csv(table, path)


def _beside(given: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The user's columns and then ours, which keep their names where the two clash."""
    kept = given.rename(columns=lambda name: f"input_{name}" if name in results else name)
    return pd.concat([kept.reset_index(drop=True), results.reset_index(drop=True)], axis=1)
