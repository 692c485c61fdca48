"""The kinds of plot in space and time."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femcount.errors import InputError
from femcount.export.files import PathLike, atomic
from femcount.linalg.types import Array
from femcount.plots import canvas, quantities, scales
from femcount.plots.canvas import ACCENT, INK
from femcount.plots.maps import painters, paper
from femcount.plots.maps.data import add_data, add_unobserved
from femcount.plots.maps.sheet import Sheet, sheet_of
from femcount.plots.scales import Scale
from femcount.prediction import times
from femcount.prediction.display import Display
from femcount.prediction.grid import Grid
from femcount.results.result import Result
from femcount.results.view import View

_PANELS, _MOST_PANELS, _FRAMES = 6, 36, 60  # maps side by side, and in an animation
_CELLS = 400  # along the longer side of a single map; several share them
_FRAMES_A_SECOND = 4

# From a display at one instant and (N, 2) points: their values and the label of those.
Quantity = Callable[[Display, Array], tuple[Array, str]]


def rate(view: View, ax: Axes, *, time: Any = None, data: bool = True, **style: Any) -> None:
    """The estimate at each instant of `time`, on one scale; by default at six."""
    _panels(view, ax, time, _rates, lambda x: scales.of_rates(view.display, x), data, style)


def uncertainty(view: View, ax: Axes, *, time: Any = None, data: bool = True, **style: Any) -> None:
    """The standard error as a share of the estimate."""

    def shares(display: Display, points: Array) -> tuple[Array, str]:
        return quantities.error_shares(display, points), quantities.ERROR_LABEL

    _panels(view, ax, time, shares, scales.of_errors, data, style, coarser=3)


def exceedance(
    view: View,
    ax: Axes,
    *,
    time: Any = None,
    threshold: float | None = None,
    data: bool = True,
    **style: Any,
) -> None:
    """The probability of a rate above `threshold`, or the average over all places and times."""

    def chances(display: Display, points: Array) -> tuple[Array, str]:
        return quantities.exceedance(display, points, threshold)

    _panels(view, ax, time, chances, lambda _: scales.of_probabilities(), data, style, coarser=3)


def rising(view: View, ax: Axes, *, time: Any = None, regions: Any = None, data: int = 0) -> None:
    """The probability that each region's rate rose during the span `time`, as in `trend`."""
    table, shapes = view.trend(regions, time, data)
    chances, label = table["p_rising"].to_numpy(), "probability that the rate rose"
    painters.choropleth(view, ax, shapes, chances, scales.of_probabilities(), label)


def trend(view: View, ax: Axes, *, level: float = 0.95, data: int = 0) -> None:
    """The rate of the whole map in each period, beside the counts."""
    _add_series(ax, view.overall(level, data), level)
    ax.set(ylabel=canvas.plain(view.display.label), xlabel=canvas.plain(_clock(view).labels[0]))
    ax.legend(frameon=False)


def curves(
    view: View, ax: Axes, *, regions: Any = None, level: float = 0.95, data: int = 0
) -> None:
    """Some regions' rates by period, with their counts as raw rates.

    For counts `regions` are ids, by default of the six with most events. For events it is a map.
    """
    counted = list(view.layers.values())[data].points is None
    table = view.rates_by_period(None if counted else regions, level, data)
    totals = table["observed"].groupby(level=0, sort=False, observed=True).sum()
    chosen = list(totals.nlargest(_PANELS).index)
    if counted and regions is not None:
        chosen = list(np.atleast_1d(regions))
        if unknown := [each for each in chosen if each not in totals.index]:
            raise InputError(f"There is no region {unknown[0]!r}. Use the ids of by_region().")
    columns = int(np.ceil(np.sqrt(len(chosen))))
    rows = -(-len(chosen) // columns)
    canvas.resize(ax, 1 + 3 * columns, 0.8 + 2.3 * rows)
    ax.set_axis_off()
    for k, name in enumerate(chosen):
        row, column = divmod(k, columns)
        corner = (column + 0.12) / columns, 1 - (row + 0.88) / rows
        own = ax.inset_axes((*corner, 0.84 / columns, 0.74 / rows))
        _add_series(own, table.loc[name], level)
        own.set_title(canvas.plain(name), size="medium")
        own.tick_params(labelsize="small")
        own.xaxis.set_major_locator(ticker.MaxNLocator(3, integer=True))
        if row == rows - 1:
            own.set_xlabel(canvas.plain(_clock(view).labels[0]))
    ax.text(
        0,
        0.5,
        canvas.plain(view.display.label, 2.3 * rows),
        transform=ax.transAxes,
        rotation=90,
        ha="right",
        va="center",
    )


def write_animation(result: Result, path: PathLike, time: Any) -> None:
    """As `Result.animate`."""
    from matplotlib.animation import PillowWriter

    view = View(result)
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"Can't write an animation as {path}. End the name in .gif.")
    instants = times.shown(view.domain, view.display.fitted.data.when, time, _FRAMES)
    if instants is None:
        raise InputError("animate() is for a fit in space and time. Use plot().")
    grid, figure = sheet_of(view.domain).grid(_CELLS // 2), Figure()
    maps, label = _maps(view, grid, instants, _rates)
    colours, bar = scales.of_rates(view.display, _observed(view, grid, maps)).styled({})
    ax, titles = canvas.new_axes("rate", figure), _titles(view, instants)
    with paper.on_paper(ax, view.domain, labelled=False) as sheet:
        image = paper.add_image(ax, sheet, grid, maps[0], **colours)
        canvas.add_colour_bar(ax, image, label, **bar)
        _add_borders(view, ax, sheet)
    ax.set_title(titles[0])
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the map would shift with the width of its title
    writer = PillowWriter(_FRAMES_A_SECOND)
    with atomic(path) as scratch, writer.saving(figure, scratch, dpi=80):
        for values, title in zip(maps, titles, strict=True):
            image.set_data(paper.overhanging(grid, values))
            ax.set_title(title)
            writer.grab_frame()


def _rates(display: Display, points: Array) -> tuple[Array, str]:
    return display.scale * display.fitted.intensity.at(points), display.label


def _panels(
    view: View,
    ax: Axes,
    time: Any,
    quantity: Quantity,
    scale_of: Callable[[Array], Scale],
    data: bool,
    style: dict[str, Any],
    coarser: int = 1,
) -> None:
    """A map for each instant, side by side on the one axes. Variances get `coarser` cells."""
    instants = times.shown(view.domain, view.display.fitted.data.when, time, _PANELS)
    assert instants is not None
    if len(instants) > _MOST_PANELS:
        raise InputError(f"A figure holds {_MOST_PANELS} maps at most. For more, use animate().")
    grid = sheet_of(view.domain).grid(int(_CELLS / len(instants) ** 0.25 / coarser))
    maps, label = _maps(view, grid, instants, quantity)
    colours, bar = scale_of(_observed(view, grid, maps)).styled(style)
    if "norm" not in colours:  # or each map would stretch its own values over the colours
        colours = {"vmin": np.nanmin(maps), "vmax": np.nanmax(maps)} | colours
    with paper.on_paper(ax, view.domain, labelled=len(instants) == 1) as sheet:
        width, height = np.ptp(sheet.bounds, axis=0)
        rows = round(np.sqrt(len(instants) * width / (1.6 * height * sheet.aspect)))
        columns = -(-len(instants) // max(rows, 1))
        shifts = [
            np.array([1.05 * width * (k % columns), -1.18 * height * (k // columns)])
            for k in range(len(instants))
        ]
        corners = np.vstack([sheet.bounds + shift for shift in shifts])
        paper.set_limits(ax, np.array([corners.min(axis=0), corners.max(axis=0)]), sheet.aspect)
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        for shift, values, title in zip(shifts, maps, _titles(view, instants), strict=True):
            place = sheet.moved(shift)
            image = paper.add_image(
                ax, place, replace(grid, bounds=grid.bounds + shift), values, **colours
            )
            if data:
                _add_borders(view, ax, place)
            paper.add_outline(ax, place)
            top = place.bounds[:, 0].mean(), place.bounds[1, 1]
            ax.annotate(
                title,
                top,
                (0, 3),
                ax.transData,
                "offset points",
                ha="center",
                annotation_clip=False,
            )
        ax.set(**limits)
        canvas.add_colour_bar(ax, image, label, **bar)


def _maps(view: View, grid: Grid, instants: Array, quantity: Quantity) -> tuple[Array, str]:
    found = [quantity(view.display.during(np.array([t, t])), grid.query.places) for t in instants]
    return np.array([values for values, _ in found]), found[0][1]


def _observed(view: View, grid: Grid, maps: Array) -> Array:
    return painters.where_observed(view, grid, maps).ravel()


def _add_borders(view: View, ax: Axes, sheet: Sheet) -> None:
    """Regions and sites. Events are left out, since hardly any fall on a given instant."""
    if all(part.points is None for part in view.layers.values()):
        add_data(view, ax, sheet)
    add_unobserved(view, ax, sheet)


def _titles(view: View, instants: Array) -> list[str]:
    assert view.domain.period is not None
    titles = times.titles(view.domain.period, view.display.fitted.data.when, instants)
    if pd.to_numeric(pd.Series(titles), errors="coerce").isna().any():
        return titles
    return [canvas.plain(f"{_clock(view).labels[0]} {title}") for title in titles]


def _clock(view: View) -> Any:
    assert view.domain.period is not None
    return view.domain.period.frame


def _add_series(ax: Axes, table: pd.DataFrame, level: float) -> None:
    """From a table with the columns time, raw, estimate, lower and upper."""
    time, label = table["time"].to_numpy(), f"{100 * level:g}% interval"
    ax.plot(time, table["estimate"], color=ACCENT, label="estimate")
    ax.fill_between(
        time, table["lower"], table["upper"], color=ACCENT, alpha=0.2, lw=0, label=label
    )
    ax.scatter(time, table["raw"], paper.site_size(len(time)) / 3, INK, lw=0, label="observed")
    ax.set_ylim(bottom=0)
    ax.spines[["top", "right"]].set_visible(False)
