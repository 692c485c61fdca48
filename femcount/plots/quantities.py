"""The numbers that curves and maps both show. Rates are on the scale of the view's `display`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.domains import volumes
from femcount.export.text import number
from femcount.linalg.types import Array
from femcount.prediction.arguments import amounts
from femcount.prediction.display import Display
from femcount.results.view import View

ERROR_LABEL = "standard error, % of the rate"
RESIDUAL_LABEL = "Pearson residual"


def error_shares(display: Display, points: Array) -> Array:
    """(N,): the standard error in per cent of the estimate."""
    estimate, se = display.fitted.intensity.estimates(points, 0.95)[:2]
    return 100 * np.divide(se, estimate, out=np.full(len(se), np.nan), where=estimate > 0)


def exceedance(display: Display, points: Array, threshold: float | None) -> tuple[Array, str]:
    """The (N,) probabilities of a rate above `threshold` or the average, and their label."""
    limit = display.average if threshold is None else amounts("threshold", threshold, None).item()
    limits = np.full(len(points), limit / display.scale)
    unit = "times the average" if display.is_relative else display.label
    above = "the average" if threshold is None else f"{number(limit, 3)} {unit}"
    chances = display.fitted.intensity.exceedance(points, limits)
    return chances, f"probability of a rate above {above}"


def surfaces(display: Display, points: Array) -> dict[str, Array]:
    """The `estimate`, its `error` and the chance that it is `above` the average."""
    return {
        "estimate": display.scale * display.fitted.intensity.at(points),
        "error": error_shares(display, points),
        "above": exceedance(display, points, None)[0],
    }


def residuals(view: View, cells: int | None, data: int) -> tuple[Array, Array]:
    """(J,) regions and their Pearson residuals: those of the counts, or a grid's for events."""
    fitted = view.fitted_data(data)
    part, size = fitted.data, len(fitted.data.regions)
    if part.points is not None:
        table, shapes = view.grid_residuals(cells, data)
        return shapes, table["residual"].to_numpy()
    mean = view.row_means(data)
    excess = np.bincount(part.region, view.row_counts(data) - mean, size)
    # A subject's rows in one region share their frailty.
    pairs, pair = np.unique(part.subject * np.int64(size) + part.region, return_inverse=True)
    shared = np.bincount(pair, mean)
    variance = np.bincount(pairs % size, shared * (1 + fitted.tau * shared), size)
    with np.errstate(invalid="ignore"):  # NaN where nobody was at risk
        return part.regions, excess / np.sqrt(variance)


def events_by_region(display: Display, regions: Array) -> pd.DataFrame:
    """Events counted in (J,) regions: `observed`, `fitted`, the `raw` rate, and the mean rate as
    `estimate`, `se`, `lower` and `upper`."""
    fitted = replace(display.fitted, intensity=display.fitted.intensity.rough())
    observed, expected = fitted.observed_in(regions), fitted.expected_in(regions)
    means = display.scale * fitted.intensity.means(regions, volumes(regions), 0.95)
    # The fitted count over the fitted rate is the amount at risk, whatever the model.
    raw = np.divide(
        observed * means[0], expected, np.full(len(regions), np.nan), where=expected > 0
    )
    columns = dict(zip(("estimate", "se", "lower", "upper"), means, strict=True))
    return pd.DataFrame({"observed": observed, "fitted": expected, "raw": raw} | columns)


def unless_suppressed(data: Observations, values: Array) -> Array:
    """(J,) values that rest on the regions' counts, with NaN where one of those was withheld."""
    if data.censored is None:
        return values
    withheld = np.bincount(data.region, ~np.isnan(data.censored[:, 0]), len(values)) > 0
    return np.where(withheld, np.nan, values)


def observed_supports(view: View) -> list[Array]:
    """For each data set, the regions or points in which somebody was at risk."""
    return [
        part.regions[np.unique(part.region[part.exposure > 0])] for part in view.layers.values()
    ]
