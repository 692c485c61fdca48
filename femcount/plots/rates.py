"""Pictures of an intensity: the rate with its data, its uncertainty, exceedance, a perspective."""

from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from femcount.data.observations import Observations
from femcount.domains import Domain
from femcount.domains.region import cell_centres
from femcount.export.text import number
from femcount.linalg.types import Array
from femcount.plots import canvas
from femcount.plots.canvas import ACCENT, INK
from femcount.prediction.arguments import amounts
from femcount.prediction.display import Display, amounts_at_risk
from femcount.prediction.grid import Grid
from femcount.prediction.intensity import check_level
from femcount.results.view import View

_DOTS = (INK, "#8b949e", "#2e8b57", "#7b4fa3")
_TIMES = 600
_MOST_EVENTS, _MOST_REGIONS, _MOST_INTERVALS = 20_000, 5000, 400  # beyond which ink hides the rate


def rate(view: View, ax: Axes, *, data: bool = True, level: float = 0.95, **style: Any) -> None:
    """The estimate, and if `data` the events or regions. `style` goes to the line or the image."""
    domain, display = view.domain, view.display
    intensity = display.fitted.intensity
    if domain.frame.dimension == 1:
        times = domain.grid(_TIMES)
        estimate, _, lower, upper = display.scale * intensity.estimates(times, check_level(level))
        shown = domain.frame.from_plane(times)
        (line,) = ax.plot(shown, estimate, **canvas.styled(style, color=ACCENT, label="estimate"))
        colour, label = line.get_color(), f"{100 * level:g}% interval"
        ax.fill_between(shown, lower, upper, color=colour, alpha=0.2, linewidth=0, label=label)
        raw = _data_in_time(ax, display) if data else 0.0
        peak = np.nanmax(estimate)
        ax.set_ylim(0, 1.08 * max(min(np.nanmax(upper), 3 * peak), min(raw, 4 * peak)))
        if display.is_relative:
            ax.axhline(1, color="grey", linewidth=0.6, zorder=0)
        canvas.label_axes(ax, domain, display.label)
        ax.legend(frameon=False)
        return
    grid = Grid.over(domain)
    values = display.scale * intensity.at(grid.query.places)
    own, bar = (
        ({}, {}) if style.keys() & {"norm", "vmin", "vmax"} else _colour_scale(display, values)
    )
    palette = {"cmap": "RdBu_r" if display.is_relative else "YlOrRd"}
    _map(view, ax, grid, values, display.label, data, palette | own | style, bar)


def uncertainty(view: View, ax: Axes, *, data: bool = True, **style: Any) -> None:
    """The standard error as a share of the estimate."""
    domain, intensity = view.domain, view.display.fitted.intensity
    grid = None if domain.frame.dimension == 1 else Grid.over(domain, cells=300)
    places = domain.grid(_TIMES) if grid is None else grid.query.places
    estimate, se = intensity.estimates(places, 0.95)[:2]
    share = 100 * np.divide(se, estimate, out=np.full(len(se), np.nan), where=estimate > 0)
    label = "standard error, % of the rate"
    if grid is None:
        _curve(ax, domain, places, share, label, style)
        ax.set_ylim(bottom=0)
    else:
        own = {} if "norm" in style else {"vmin": 0, "vmax": np.nanquantile(share, 0.99)}
        palette = {"cmap": "Purples"} | own | style
        _map(view, ax, grid, share, label, data, palette, {"extend": "max"})


def exceedance(
    view: View, ax: Axes, *, threshold: float | None = None, data: bool = True, **style: Any
) -> None:
    """The probability of a rate above `threshold`, which is on the scale of the rate's plot."""
    domain, display = view.domain, view.display
    grid = None if domain.frame.dimension == 1 else Grid.over(domain, cells=300)
    places = domain.grid(_TIMES) if grid is None else grid.query.places
    limit = display.average if threshold is None else amounts("threshold", threshold, None).item()
    chance = display.fitted.intensity.exceedance(
        places, np.full(len(places), limit / display.scale)
    )
    unit = "times the average" if display.is_relative else display.label
    above = "the average" if threshold is None else f"{number(limit, 3)} {unit}"
    label = f"probability of a rate above\n{above}"
    if grid is None:
        _curve(ax, domain, places, chance, label, style)
        ax.set_ylim(-0.02, 1.02)
    else:
        steps = [0, 0.05, 0.2, 0.8, 0.95, 1]
        palette = colors.ListedColormap(["#4393c3", "#c6deec", "#f5f5f5", "#f9c6ac", "#d6604d"])
        own = {} if style else {"cmap": palette, "norm": colors.BoundaryNorm(steps, 5, clip=True)}
        _map(view, ax, grid, chance, label, data, own | style, {})


def perspective(view: View, ax: Any, **style: Any) -> None:
    """The rate as a landscape."""
    domain, display = view.domain, view.display
    grid = Grid.over(domain, cells=130)
    height = grid.image(display.scale * display.fitted.intensity.at(grid.query.places))
    x, y = cell_centres(grid.bounds, *grid.shape[::-1]).T.reshape(2, *grid.shape)
    own = canvas.styled(style, cmap="viridis", rstride=1, cstride=1, linewidth=0, antialiased=False)
    ax.plot_surface(x, y, height, **own)
    across, up = np.ptp(domain.bounds, axis=0)
    ax.set_box_aspect((across, up, 0.45 * max(across, up)), zoom=0.9)
    for axis, label in zip(
        (ax.xaxis, ax.yaxis, ax.zaxis), (*domain.frame.labels, display.label), strict=True
    ):
        axis.set_label_text(canvas.plain(label))
        axis.set_major_locator(ticker.MaxNLocator(4))
        axis.get_major_formatter().set_useOffset(False)
        axis.get_major_formatter().set_scientific(False)
        axis.labelpad = 12


def _curve(ax: Axes, domain: Domain, times: Array, values: Array, label: str, style: Any) -> None:
    ax.plot(domain.frame.from_plane(times), values, **canvas.styled(style, color=ACCENT))
    canvas.label_axes(ax, domain, label)


def _map(
    view: View,
    ax: Axes,
    grid: Grid,
    values: Array,
    label: str,
    data: bool,
    style: Any,
    bar: Any,
) -> None:
    domain = view.domain
    canvas.add_colour_bar(ax, canvas.add_image(ax, domain, grid, values, **style), label, **bar)
    if data:
        _data_on_map(ax, domain, view.layers)
    canvas.add_outline(ax, domain)
    canvas.label_axes(ax, domain)


def _colour_scale(display: Display, values: Array) -> tuple[dict[str, Any], dict[str, Any]]:
    """The image's and the colour bar's options. A nearly flat surface must look flat."""
    # No speck of the map may set the whole scale.
    low, bottom, top, high = np.nanquantile(values, [0, 0.002, 0.998, 1])
    if display.is_relative:
        reach = float(np.clip(max(top, 1 / max(bottom, 0.1)), 1.5, 1000))
        bar = {"ticks": canvas.ratio_ticks(1 / reach, reach), "format": "{x:g}"}
        bar["extend"] = ("neither", "min", "max", "both")[int(low * reach < 1) + 2 * (high > reach)]
        return {"norm": colors.LogNorm(1 / reach, reach)}, bar
    if high > 30 * low:  # the square root keeps a peak from leaving the rest of the map blank
        capped = 0 < 1.5 * top < high
        norm = colors.PowerNorm(0.5, 0, top if capped else high)
        return {"norm": norm}, {"extend": "max" if capped else "neither"}
    middle = (low + high) / 2
    return {"norm": colors.Normalize(min(low, 0.9 * middle), max(high, 1.1 * middle))}, {}


def _data_on_map(ax: Axes, domain: Domain, layers: dict[str, Observations]) -> None:
    """Regions as outlines and events as dots, the first pattern's the darkest."""
    patterns = 0
    for label, part in layers.items():
        if part.points is None and len(part.regions) <= _MOST_REGIONS:
            width = float(np.clip(4 / np.sqrt(len(part.regions)), 0.1, 0.5))
            outline = {"facecolor": "none", "edgecolor": INK, "linewidth": width, "alpha": 0.6}
            canvas.add_shapes(ax, domain, part.regions, **outline)
        elif part.points is not None and len(part.points) <= _MOST_EVENTS:
            x, y = domain.frame.from_plane(part.points).T
            size = float(np.clip(80 / np.sqrt(len(x)), 0.3, 10))
            colour, order = _DOTS[patterns % len(_DOTS)], 2 - patterns / 10
            ax.scatter(x, y, size, colour, linewidths=0, alpha=0.75, label=label, zorder=order)
            patterns += 1
    if patterns > 1:
        ax.legend(markerscale=2, fontsize="small")


def _data_in_time(ax: Axes, display: Display) -> float:
    """Draw the events as a rug, or the raw rate of each interval; return the highest raw rate."""
    data = display.fitted.data
    if data.points is not None:
        if len(data.points) <= _MOST_EVENTS:
            rug = {
                "color": INK,
                "linewidth": 0.6,
                "alpha": min(0.7, 12 / np.sqrt(len(data.points))),
            }
            times = data.frame.from_plane(data.points)
            ax.vlines(times, 0, 0.03, transform=ax.get_xaxis_transform(), label="events", **rug)
        return 0.0
    if len(data.regions) > _MOST_INTERVALS:
        return 0.0
    at_risk = amounts_at_risk(data, display.fitted.weights)
    used = at_risk > 0
    raw = display.scale * np.bincount(data.region, data.count, len(used))[used] / at_risk[used]
    start, stop = (data.frame.from_plane(end) for end in data.regions[used].T)
    ax.hlines(raw, start, stop, color=INK, linewidth=1.2, alpha=0.7, label="observed")
    return float(raw.max())
