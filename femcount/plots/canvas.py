"""Axes, maps and colour bars, as all plots share them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import shapely
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from scipy import ndimage

from femcount.domains import Domain
from femcount.errors import InputError
from femcount.geometry.outline import polygons_of
from femcount.linalg.types import Array
from femcount.prediction.grid import Grid

INK, ACCENT = "#222831", "#1f6fb2"

_MAPS = ("rate", "uncertainty", "exceedance", "residuals", "predictive", "mesh")


def new_axes(kind: str, domain: Domain, figure: Figure) -> Axes:
    """The only axes of `figure`, which gets a size that suits the plot."""
    width, height = 7.5, 4.4
    if kind in _MAPS and domain.frame.dimension == 2:
        across, up = np.ptp(domain.bounds, axis=0)
        scale = min(8.5 / across, 5.6 / up)
        width, height = max(across * scale, 2) + 2.0, max(up * scale, 2.2) + 0.9
    figure.set_size_inches(width, 5.6 if kind == "perspective" else height)
    figure.set_layout_engine("constrained")
    return figure.add_subplot(projection="3d" if kind == "perspective" else None)


@contextmanager
def axes_for(kind: str, domain: Domain, ax: Axes | None) -> Iterator[Axes]:
    """The user's axes, or else new ones that are closed again if drawing fails."""
    if ax is not None:
        if kind == "perspective" and ax.name != "3d":
            raise InputError('A perspective needs 3-D axes: figure.add_subplot(projection="3d").')
        yield ax
        return
    from matplotlib import pyplot

    figure = pyplot.figure()
    try:
        yield new_axes(kind, domain, figure)
    except BaseException:
        pyplot.close(figure)
        raise


def styled(given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Keywords for matplotlib: the user's, and ours where they gave none."""
    return defaults | normalize_kwargs(given, Line2D)


def plain(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def flag(ax: Axes, message: str) -> None:
    box = {"facecolor": "#c0392b", "linewidth": 0}
    ax.text(
        0.02, 0.97, message, transform=ax.transAxes, va="top", color="white", bbox=box, zorder=10
    )


def label_axes(ax: Axes, domain: Domain, quantity: str = "") -> None:
    """Titles and limits for a map, or for a `quantity` against time."""
    frame = domain.frame
    ax.set_xlabel(plain(frame.labels[0]))
    if frame.dimension == 1:
        ax.set(ylabel=plain(quantity), xlim=frame.from_plane(domain.bounds))
        ax.spines[["top", "right"]].set_visible(False)
        if frame.is_dates:
            from matplotlib.dates import ConciseDateFormatter

            ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        return
    low, high = np.reshape(frame.shapes_from_plane(domain.shape).bounds, (2, 2))
    margin = 0.015 * (high - low).max()
    aspect = 1 / np.cos(np.radians((low[1] + high[1]) / 2)) if frame.is_geographic else 1
    ax.set(ylabel=plain(frame.labels[1]), aspect=aspect)
    ax.update_datalim([low - margin, high + margin])
    ax.margins(0)
    ax.autoscale_view()
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=6)


def paths(domain: Domain, shapes: Array) -> list[Path]:
    """One outline in the user's coordinates for each shape of the plane, holes included."""
    oriented = shapely.orient_polygons(domain.frame.shapes_from_plane(shapes))
    return [
        Path.make_compound_path(
            *(Path(np.array(ring.coords)[:, :2], closed=True) for ring in shapely.get_rings(parts))
        )
        for parts in map(polygons_of, oriented)
    ]


def add_shapes(ax: Axes, domain: Domain, shapes: Array, **style: Any) -> PathCollection:
    collection = PathCollection(paths(domain, shapes), transform=ax.transData, **style)
    ax.add_collection(collection, autolim=False)
    return collection


def add_outline(ax: Axes, domain: Domain) -> None:
    add_shapes(ax, domain, domain.regions, facecolor="none", edgecolor=INK, linewidth=0.8, zorder=3)


def add_image(ax: Axes, domain: Domain, grid: Grid, values: Array, **style: Any) -> Any:
    """Paint the values at a grid's centres, cut cleanly at the domain's boundary."""
    image, outside = grid.image(values), ~grid.query.inside.reshape(grid.shape)
    # Cells on the boundary whose centres are outside take their neighbour's colour.
    distance, nearest = ndimage.distance_transform_edt(outside, return_indices=True)
    image = np.where(distance < 2, image[tuple(nearest)], np.nan)
    extent = tuple(grid.bounds.T.ravel())
    artist = ax.imshow(image, origin="lower", extent=extent, interpolation="nearest", **style)
    artist.set_clip_path(paths(domain, domain.regions)[0], ax.transData)
    artist.sticky_edges.x.clear()
    artist.sticky_edges.y.clear()
    return artist


def add_colour_bar(ax: Axes, artist: Any, label: str, **options: Any) -> Any:
    """A bar as tall as the map, whatever the map's shape."""
    slot = ax.inset_axes((1.025, 0, 0.03, 1))
    bar = ax.figure.colorbar(artist, cax=slot, label=plain(label), **options)
    bar.ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    return bar


def ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios between two others, about evenly spaced on a log scale."""
    spread = np.log10(high / low)
    if spread < 0.4:
        ticks: Any = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    else:
        steps = (1, 1.5, 2, 3, 5, 7) if spread < 1.2 else (1, 2, 5) if spread < 3 else (1,)
        powers = np.arange(np.floor(np.log10(low)), np.log10(high) + 1, 1 + spread // 8)
        ticks = np.outer(10.0**powers, steps).ravel()
    return [float(tick) for tick in ticks if low <= tick <= high]
