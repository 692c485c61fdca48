"""The kinds of plot on a map."""

from typing import Any

import numpy as np
import shapely
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from femcount.domains.region import cell_centres
from femcount.linalg.types import Array
from femcount.plots import canvas, quantities, scales
from femcount.plots.canvas import ACCENT, PALE
from femcount.plots.maps import paper
from femcount.plots.maps.data import (
    add_data,
    add_legend,
    add_suppressed,
    add_unobserved,
    unobserved,
)
from femcount.plots.maps.sheet import sheet_of
from femcount.plots.scales import Scale
from femcount.prediction.grid import Grid
from femcount.results.surface_fit import SurfaceFit
from femcount.results.view import View

# Cells along a map's longer side. Variances cost more than estimates, and a landscape is slow.
_FINE, _COARSE, _LANDSCAPE = 500, 300, 130


def rate(view: View, ax: Axes, *, data: bool = True, level: float = 0.95, **style: Any) -> None:
    """The estimate, and if `data` the events or regions. `style` goes to the image."""
    display, grid = view.display, sheet_of(view.domain).grid(_FINE)
    values = display.scale * display.fitted.intensity.at(grid.query.places)
    scale = scales.of_rates(display, where_observed(view, grid, values))
    _surface(view, ax, grid, values, scale, display.label, data, style)


def uncertainty(view: View, ax: Axes, *, data: bool = True, **style: Any) -> None:
    """The standard error as a share of the estimate."""
    grid = sheet_of(view.domain).grid(_COARSE)
    shares = quantities.error_shares(view.display, grid.query.places)
    scale = scales.of_errors(where_observed(view, grid, shares))
    _surface(view, ax, grid, shares, scale, quantities.ERROR_LABEL, data, style)


def exceedance(
    view: View, ax: Axes, *, threshold: float | None = None, data: bool = True, **style: Any
) -> None:
    """The probability of a rate above `threshold`, which is on the scale of the rate's plot."""
    grid = sheet_of(view.domain).grid(_COARSE)
    chances, label = quantities.exceedance(view.display, grid.query.places, threshold)
    _surface(view, ax, grid, chances, scales.of_probabilities(), label, data, style)


def residuals(view: View, ax: Axes, *, cells: int | None = None, data: int = 0) -> None:
    """Pearson residuals of each region's total, or of the events on a grid."""
    shapes, values = quantities.residuals(view, cells, data)
    choropleth(view, ax, shapes, values, scales.of_residuals(), quantities.RESIDUAL_LABEL)


def regions(
    view: View[SurfaceFit], ax: Axes, *, regions: Any = None, data: int = 0, **style: Any
) -> None:
    """The raw ratios of `by_region` beside the smoothed ones, in one scale of colours."""
    table, shapes = view.by_region(regions, data)
    raw, smoothed = table["raw_ratio"].to_numpy(), table["ratio"].to_numpy()
    # The noisiest raw ratios go off the scale, or else the smoothed map would be blank.
    pooled = np.r_[raw[raw > 0], smoothed]
    colours, bar = scales.of_ratios(pooled, beyond=0.02).styled(style)
    bar = bar and bar | {"extend": "both"}
    with paper.on_paper(ax, view.domain, labelled=False) as sheet:
        sheets = paper.side_by_side(ax, sheet, ("raw", "smoothed"), own=1)
        for place, values in zip(sheets, (raw, smoothed), strict=True):
            # A raw ratio of 0 has no logarithm, and must not be left blank for that.
            artist = paper.add_values(ax, place, shapes, np.maximum(values, 1e-300), **colours)
            add_unobserved(view, ax, place)
        add_suppressed(ax, sheets[0], shapes[table["observed"].isna()])
        canvas.add_colour_bar(ax, artist, "ratio to the expected count", **bar)
        add_legend(ax)


def mesh(view: View[SurfaceFit], ax: Axes, **style: Any) -> None:
    """The triangles over the domain."""
    triangles = view.result.mesh
    with paper.on_paper(ax, view.domain) as sheet:
        paper.add_shapes(ax, sheet, view.domain.regions, facecolor=PALE, edgecolor="none", zorder=0)
        lines = []
        for panel in sheet.panels:
            drawn = panel.to_paper(triangles.vertices)[triangles.edges]
            lines.append(drawn if len(sheet.panels) == 1 else _within(drawn, panel.bounds))
        own = canvas.styled(style, color=ACCENT, linewidth=0.4)
        # One broken line is drawn many times faster than a collection of thousands.
        segments = np.concatenate(lines)
        broken = np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
        ax.add_collection(LineCollection([broken], **own), autolim=False)
        if sheet.is_plain:  # the mesh may reach beyond the domain
            corners = np.vstack([sheet.bounds, segments.reshape(-1, 2)])
            paper.set_limits(ax, np.array([corners.min(axis=0), corners.max(axis=0)]), sheet.aspect)


def _within(segments: Array, bounds: Array) -> Array:
    """The parts of (N, 2, 2) segments that lie within (2, 2) bounds."""
    low, high = segments.min(axis=1), segments.max(axis=1)
    inside = ((low >= bounds[0]) & (high <= bounds[1])).all(axis=1)
    crossing = ((high >= bounds[0]) & (low <= bounds[1])).all(axis=1) & ~inside
    parts = shapely.clip_by_rect(shapely.linestrings(segments[crossing]), *bounds.ravel())
    return np.concatenate([segments[inside], shapely.get_coordinates(parts).reshape(-1, 2, 2)])


def perspective(view: View, ax: Any, **style: Any) -> None:
    """The rate as a landscape, which leaves out the places that have no data."""
    display, sheet = view.display, sheet_of(view.domain)
    grid = sheet.grid(_LANDSCAPE)
    values = display.scale * display.fitted.intensity.at(grid.query.places)
    x, y = cell_centres(grid.bounds, *grid.shape[::-1]).T.reshape(2, *grid.shape)
    own = canvas.styled(style, cmap="viridis", rstride=1, cstride=1, linewidth=0, antialiased=False)
    ax.plot_surface(x, y, grid.image(where_observed(view, grid, values)), **own)
    across, up = np.ptp(sheet.bounds, axis=0) * [1, sheet.aspect]
    canvas.resize(ax, 7.5, 5.6)
    ax.set_box_aspect((across, up, 0.45 * max(across, up)), zoom=0.85)
    labels = view.domain.frame.labels if sheet.is_plain else ("west to east", "south to north")
    for axis, label in zip((ax.xaxis, ax.yaxis, ax.zaxis), (*labels, display.label), strict=True):
        axis.set_label_text(canvas.plain(label))
        is_known = sheet.is_plain or axis is ax.zaxis
        axis.set_major_locator(ticker.MaxNLocator(4) if is_known else ticker.NullLocator())
        axis.get_major_formatter().set_useOffset(False)
        axis.get_major_formatter().set_scientific(False)
        axis.labelpad = 12


def choropleth(
    view: View, ax: Axes, shapes: Array, values: Array, scale: Scale, label: str
) -> None:
    """A value for each of some regions or sites."""
    colours, bar = scale.styled({})
    with paper.on_paper(ax, view.domain) as sheet:
        artist = paper.add_values(ax, sheet, shapes, values, **colours)
        add_unobserved(view, ax, sheet)
        canvas.add_colour_bar(ax, artist, label, **bar)
        add_legend(ax)


def where_observed(view: View, grid: Grid, values: Array) -> Array:
    """The (N,) values of a grid, with NaN where there are no data to go by."""
    land = unobserved(view)
    shapely.prepare(land)
    is_guess = shapely.contains_xy(land, *grid.query.places.T)
    return values if is_guess.all() else np.where(is_guess, np.nan, values)


def _surface(
    view: View,
    ax: Axes,
    grid: Grid,
    values: Array,
    scale: Scale,
    label: str,
    data: bool,
    style: dict[str, Any],
) -> None:
    colours, bar = scale.styled(style)
    with paper.on_paper(ax, view.domain) as sheet:
        canvas.add_colour_bar(ax, paper.add_image(ax, sheet, grid, values, **colours), label, **bar)
        if data:
            add_data(view, ax, sheet)
        add_unobserved(view, ax, sheet)
        add_legend(ax)
