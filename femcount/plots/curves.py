"""Pictures of a result in time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from femcount.domains import Domain
from femcount.linalg.types import Array
from femcount.plots import canvas, quantities
from femcount.plots.canvas import ACCENT, INK, PALE
from femcount.prediction.display import amounts_at_risk
from femcount.prediction.intensity import check_level
from femcount.results.surface_fit import SurfaceFit
from femcount.results.view import View

_TIMES = 1500  # at which a curve is drawn: two for each pixel of a usual figure
_MOST_BARS = 150  # with more intervals a bar is too short to see, so each is a dot
_MOST_TICKS = 500  # with more events a rug is a solid line, so they are counted in periods
_HIGHEST = 3  # times the curve's peak: neither its band nor noise in the data raises the axis more


def rate(view: View, ax: Axes, *, data: bool = True, level: float = 0.95, **style: Any) -> None:
    """The estimate, and if `data` the events or the raw rates. `style` goes to the line."""
    domain, display, times = view.domain, view.display, view.domain.grid(_TIMES)
    estimates = display.fitted.intensity.estimates(times, check_level(level))
    estimate, _, lower, upper = display.scale * estimates
    shown = domain.frame.from_plane(times)
    (line,) = ax.plot(shown, estimate, **canvas.styled(style, color=ACCENT, label="estimate"))
    colour, label = line.get_color(), f"{100 * level:g}% interval"
    ax.fill_between(shown, lower, upper, color=colour, alpha=0.2, linewidth=0, label=label)
    ceiling = _HIGHEST * np.nanmax(estimate)
    top = min(np.nanmax(upper), ceiling)
    if data:
        top = _add_data(view, ax, top, ceiling)
    ax.set_ylim(0, 1.08 * top)
    if display.is_relative:
        ax.axhline(1, color="grey", linewidth=0.6, zorder=0)
    add_gaps(view, ax)
    label_axes(ax, domain, display.label)
    add_legend(ax)


def uncertainty(view: View, ax: Axes, *, data: bool = True, **style: Any) -> None:
    """The standard error as a share of the estimate."""
    times = view.domain.grid(_TIMES)
    _curve(view, ax, times, quantities.error_shares(view.display, times), style)
    label_axes(ax, view.domain, quantities.ERROR_LABEL)
    ax.set_ylim(bottom=0)


def exceedance(
    view: View, ax: Axes, *, threshold: float | None = None, data: bool = True, **style: Any
) -> None:
    """The probability of a rate above `threshold`, which is on the scale of the rate's plot."""
    times = view.domain.grid(_TIMES)
    chances, label = quantities.exceedance(view.display, times, threshold)
    _curve(view, ax, times, chances, style)
    label_axes(ax, view.domain, label)
    ax.set_ylim(-0.02, 1.02)


def residuals(view: View, ax: Axes, *, cells: int | None = None, data: int = 0) -> None:
    """Pearson residuals of each interval's total, or of the events in equal periods."""
    ax.axhspan(-2, 2, color=PALE, zorder=0)
    ax.axhline(0, color="grey", linewidth=0.8)
    _add_intervals(ax, view.domain, *quantities.residuals(view, cells, data), color=ACCENT)
    label_axes(ax, view.domain, quantities.RESIDUAL_LABEL)


def mesh(view: View[SurfaceFit], ax: Axes, **style: Any) -> None:
    """The length of each element."""
    domain, elements = view.domain, view.result.mesh
    start, stop = (domain.frame.from_plane(end) for end in elements.corners[:, :, 0].T)
    bars = canvas.styled(style, color=ACCENT, alpha=0.5, edgecolor=INK, linewidth=0.4)
    ax.bar(start, elements.volumes, stop - start, align="edge", **bars)
    label_axes(ax, domain, "length of the element")


def label_axes(ax: Axes, domain: Domain, quantity: str) -> None:
    """Titles and limits for a `quantity` against time."""
    frame, (width, height) = domain.frame, canvas.inches(ax)
    ax.set_xlabel(canvas.plain(frame.labels[0], max(width, 2)))
    ax.set(ylabel=canvas.plain(quantity, max(height, 2)), xlim=frame.from_plane(domain.bounds))
    ax.spines[["top", "right"]].set_visible(False)
    if frame.is_dates:
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


def add_legend(ax: Axes) -> None:
    """A legend that keeps clear of the data where it can."""
    ax.legend(loc="best", frameon=False, fontsize="small")


def add_gaps(view: View, ax: Axes) -> None:
    """Hatch the times at which nobody was observed."""
    spans = gaps(view)
    if len(spans):
        ends = view.domain.frame.from_plane(spans.ravel())
        boxes = [
            [(start, 0), (stop, 0), (stop, 1), (start, 1)]
            for start, stop in np.reshape(ax.convert_xunits(ends), (-1, 2))
        ]
        style: dict[str, Any] = canvas.NO_DATA | {"facecolor": (1, 1, 1, 0.6), "zorder": 2.5}
        veil = PolyCollection(boxes, transform=ax.get_xaxis_transform(), **style)
        ax.add_collection(veil, autolim=False)


def gaps(view: View) -> Array:
    """(G, 2): the parts of the domain that no interval covers. Counts at instants leave none."""
    if any(part.at_points for part in view.layers.values()):
        return np.empty((0, 2))
    spans = np.vstack(quantities.observed_supports(view))
    start, stop = spans[np.argsort(spans[:, 0])].T
    first, last = view.domain.bounds[:, 0]
    between = np.column_stack([np.r_[first, np.maximum.accumulate(stop)], np.r_[start, last]])
    return between[between[:, 1] - between[:, 0] > view.domain.tolerance]


def raw_rates(view: View) -> tuple[Array, pd.DataFrame]:
    """(J, 2) intervals in which somebody was at risk, with their `observed` counts and `raw` rates.

    Counts have their own intervals. Events are counted in equal periods.
    """
    display = view.display
    data = display.fitted.data
    if data.points is None:
        intervals, at_risk = data.regions, amounts_at_risk(data, display.fitted.weights)
        observed = np.bincount(data.region, data.count, len(intervals))
        observed = quantities.unless_suppressed(data, observed)
        raw = display.scale * observed / np.where(at_risk > 0, at_risk, np.nan)
        table = pd.DataFrame({"observed": observed, "raw": raw})
    else:
        # Some ten events a period show a rate, and 400 periods are as many as a figure resolves.
        intervals = view.domain.cells(int(np.clip(len(data.points) / 10, 4, 400)))[0]
        table = quantities.events_by_region(display, intervals)[["observed", "raw"]]
    known = table["raw"].notna().to_numpy()
    return intervals[known], table[known]


def _curve(view: View, ax: Axes, times: Array, values: Array, style: dict[str, Any]) -> None:
    ax.plot(view.domain.frame.from_plane(times), values, **canvas.styled(style, color=ACCENT))
    add_gaps(view, ax)


def _add_data(view: View, ax: Axes, top: float, ceiling: float) -> float:
    """Draw the events as a rug, or else the raw rates. Return `top`, raised to take those in."""
    frame, events = view.domain.frame, view.display.fitted.data.points
    if events is not None and len(events) <= _MOST_TICKS:
        rug: dict[str, Any] = {"color": INK, "linewidth": 0.6, "alpha": 0.6, "label": "events"}
        ax.vlines(frame.from_plane(events), 0, 0.03, transform=ax.get_xaxis_transform(), **rug)
        return top
    intervals, table = raw_rates(view)
    count, raw = table[["observed", "raw"]].to_numpy().T
    # One case among few people is a huge rate and no news. A rate that is above the ceiling even
    # when three standard errors are taken off its logarithm is a peak that the curve has missed.
    is_peak = raw * np.exp(-3 / np.sqrt(np.maximum(count, 1))) > ceiling / _HIGHEST
    top = max(top, raw[(raw <= ceiling) | is_peak].max(initial=0))
    _add_intervals(ax, view.domain, intervals, raw, color=INK, alpha=0.7, label="observed")
    if (above := raw > 1.08 * top).any():
        times = frame.from_plane(intervals[above].mean(axis=1))
        marks: dict[str, Any] = {"color": INK, "markersize": 4, "label": "observed, off the scale"}
        ax.plot(times, np.full(len(times), 1.06 * top), "^", **marks)
    return top


def _add_intervals(ax: Axes, domain: Domain, intervals: Array, values: Array, **style: Any) -> None:
    """A bar for each of (J, 2) intervals, or a dot if it would be too short to see."""
    lengths = np.ptp(intervals, axis=1)
    are_bars = (lengths > domain.volume / (2 * _MOST_BARS)) & (len(intervals) <= _MOST_BARS)
    if are_bars.any():
        start, stop = (domain.frame.from_plane(end) for end in intervals[are_bars].T)
        ax.hlines(values[are_bars], start, stop, linewidth=1.5, **style)
        style.pop("label", None)
    if not are_bars.all():
        times = domain.frame.from_plane(intervals[~are_bars].mean(axis=1))
        size = float(np.clip(150 / np.sqrt(len(intervals)), 1.5, 14))  # in square points
        ax.scatter(times, values[~are_bars], size, linewidths=0, zorder=1.5, **style)
