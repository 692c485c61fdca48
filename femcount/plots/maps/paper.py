"""A sheet on matplotlib's axes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform, Transform

from femcount.domains import Domain, volumes
from femcount.geometry.remembering import Remembered
from femcount.linalg.types import Array
from femcount.plots import canvas
from femcount.plots.canvas import INK
from femcount.plots.maps.graticule import add_graticule
from femcount.plots.maps.sheet import Sheet, latitude, longitude, sheet_of
from femcount.prediction.grid import Grid

_LARGEST = np.array([9.5, 5.6])  # inches of a map
_AROUND = np.array([2.0, 1.0])  # inches for its labels and its colour bar
_STEPS = [1, 2, 5, 10]  # between ticks
_NEIGHBOURS = (0, -1), (-1, 0), (1, 0), (0, 1), (-1, -1), (1, -1), (-1, 1), (1, 1)  # nearest first


@contextmanager
def on_paper(ax: Axes, domain: Domain, labelled: bool = True) -> Iterator[Sheet]:
    """Set up the axes of a map. Within the block they take coordinates on paper, and afterwards
    the user's own, so that whatever users add lands in the right place."""
    sheet = sheet_of(domain)
    ax.transData = ax.transScale + (ax.transLimits + ax.transAxes)  # undo an earlier map's
    set_limits(ax, sheet.bounds, sheet.aspect)
    if labelled and sheet.is_plain:
        _label(ax, sheet)
    else:
        ax.set(xticks=[], yticks=[], frame_on=False)
        if labelled and domain.frame.is_geographic:
            add_graticule(ax, sheet.panels[0])
    yield sheet
    outline = add_outline(ax, sheet)
    if not sheet.is_plain:
        ax.transData = _ToPaper(sheet, outline) + ax.transData
        ax.format_coord = lambda x, y: ""  # type: ignore[method-assign]


def set_limits(ax: Axes, bounds: Array, aspect: float) -> None:
    """Show what lies within (2, 2) bounds, on a figure of its shape."""
    sides = np.ptp(bounds, axis=0) * [1, aspect]
    # A map that is all but a line still needs room for its ticks and its colour bar.
    sides = np.maximum(sides, sides.max() / 4)
    canvas.resize(ax, *sides * (_LARGEST / sides).min() + _AROUND)
    x, y = (bounds.mean(axis=0) + np.outer([-0.5, 0.5], sides / [1, aspect])).T
    ax.set(xlim=x, ylim=y, aspect=aspect)


def side_by_side(ax: Axes, sheet: Sheet, titles: Sequence[str], own: int) -> list[Sheet]:
    """A titled copy of the map for each title: in a row, or if it is wide in a column.

    Number `own` is the `sheet` itself, on which the user's coordinates land.
    """
    width, height = np.ptp(sheet.bounds, axis=0)
    is_wide = width > 2 * height * sheet.aspect
    step = np.array([0, -1.2 * height] if is_wide else [1.04 * width, 0])
    sheets = [sheet.moved((index - own) * step) for index in range(len(titles))]
    corners = np.vstack([each.bounds for each in sheets])
    set_limits(ax, np.array([corners.min(axis=0), corners.max(axis=0)]), sheet.aspect)
    for index, (each, title) in enumerate(zip(sheets, titles, strict=True)):
        top = each.bounds[:, 0].mean(), each.bounds[1, 1]
        ax.annotate(title, top, (0, 3), ax.transData, "offset points", ha="center")
        if index != own:
            add_outline(ax, each)
    return sheets


def add_shapes(ax: Axes, sheet: Sheet, shapes: Array, **style: Any) -> PathCollection:
    """Polygons of the plane."""
    collection = PathCollection(_paths(sheet, shapes), transform=ax.transData, **style)
    ax.add_collection(collection, autolim=False)
    return collection


def add_values(ax: Axes, sheet: Sheet, regions: Array, values: Array, **style: Any) -> Any:
    """A colour for each region, or a coloured dot if they are points. NaN stays blank."""
    known = ~np.isnan(values)
    regions, values = regions[known], values[known]
    if volumes(regions).any():
        border = {"edgecolor": "#6b7480", "linewidth": border_width(len(regions)) / 2}
        return add_shapes(ax, sheet, regions, array=values, **border | style)
    x, y = sheet.points(shapely.get_coordinates(regions)).T
    dot: dict[str, Any] = {
        "s": site_size(len(regions)),
        "edgecolors": INK,
        "linewidths": 0.3,
        "zorder": 4,
    }
    return ax.scatter(x, y, c=values, **dot | style)


def add_outline(ax: Axes, sheet: Sheet) -> Artist:
    """The domain's boundary, and a captioned frame round each inset."""
    for inset in sheet.panels[1:]:
        low, high = inset.bounds
        ax.add_artist(
            Rectangle(low, *(high - low), fill=False, ec="#b6bdc7", lw=0.5, clip_on=False)
        )
        place = (low[0] + high[0]) / 2, low[1]
        text: dict[str, Any] = {"ha": "center", "va": "top", "size": "x-small", "color": "#525c6b"}
        ax.annotate(inset.caption, place, (0, -2), ax.transData, "offset points", **text)
    style = {"facecolor": "none", "edgecolor": INK, "linewidth": 0.5, "zorder": 3}
    return add_shapes(ax, sheet, sheet.domain.regions, **style)


def add_image(ax: Axes, sheet: Sheet, grid: Grid, values: Array, **style: Any) -> Any:
    """Paint the values at the centres of the sheet's `grid`, cut cleanly at the boundary."""
    extent = tuple(grid.bounds.T.ravel())
    own: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "aspect": ax.get_aspect()}
    artist = ax.imshow(overhanging(grid, values), extent=extent, **own | style)
    artist.set_clip_path(_paths(sheet, sheet.domain.regions)[0], ax.transData)
    return artist


def overhanging(grid: Grid, values: Array) -> Array:
    """The grid's image, in which cells just outside the boundary take their neighbour's value."""
    image, inside = grid.image(values), grid.query.inside.reshape(grid.shape)
    padded, is_known, is_blank = np.pad(image, 1), np.pad(inside, 1), ~inside
    for step in _NEIGHBOURS:
        beside = tuple(slice(1 + k, 1 + k + size) for k, size in zip(step, grid.shape, strict=True))
        taken = is_blank & is_known[beside]
        image[taken], is_blank = padded[beside][taken], is_blank & ~taken
    return image


def border_width(regions: int) -> float:
    """In points. The borders' total length grows as the root of the regions' number."""
    return float(np.clip(4 / np.sqrt(regions), 0.1, 0.5))


def site_size(sites: int) -> float:
    """In square points, so that all the dots cover a few per cent of a map."""
    return float(np.clip(5000 / sites, 3, 40))


class _ToPaper(Transform):
    """From the user's coordinates to a sheet, until the axes are cleared of its `outline`."""

    input_dims = output_dims = 2

    def __init__(self, sheet: Sheet, outline: Artist) -> None:
        super().__init__()
        self._sheet, self._outline = sheet, outline

    def transform_non_affine(self, values: Any) -> Any:
        if self._outline.axes is None:
            return values
        return self._sheet.points(self._sheet.domain.frame.to_plane(values))

    def inverted(self) -> Transform:
        """Zooming turns the mouse's place into the axes' limits, and those are on paper."""
        return IdentityTransform()


def _label(ax: Axes, sheet: Sheet) -> None:
    frame = sheet.domain.frame
    width, height = canvas.inches(ax)
    ax.set(xlabel=canvas.plain(frame.labels[0]), ylabel=canvas.plain(frame.labels[1]))
    # A label such as "250000" takes most of an inch.
    for axis, length, name in ((ax.xaxis, width, longitude), (ax.yaxis, height, latitude)):
        axis.set_major_locator(ticker.MaxNLocator(int(np.clip(length * 1.2, 2, 6)), steps=_STEPS))
        axis.set_major_formatter(partial(_tick, name if frame.is_geographic else "{:.10g}".format))
    if np.abs(sheet.bounds[:, 1]).max() >= 10_000:  # long numbers lie along the side, as on maps
        ax.tick_params("y", labelrotation=90)
        for label in ax.get_yticklabels():
            label.set_verticalalignment("center")


def _tick(name: Callable[[float], str], value: float, position: int) -> str:
    return name(round(value, 12) + 0.0)  # not -0, nor 1e-17


def _paths(sheet: Sheet, shapes: Array) -> list[Path]:
    """One outline on paper for each shape of the plane, holes included."""
    original = sheet_of(sheet.domain)
    paths, step = _traced(original, shapes), sheet.bounds[0] - original.bounds[0]
    return [Path(path.vertices + step, path.codes) for path in paths] if step.any() else list(paths)


@partial(Remembered, latest=6)  # a report draws the same borders on every map
def _traced(sheet: Sheet, shapes: Array) -> list[Path]:
    parts, shape = shapely.get_parts(
        shapely.orient_polygons(sheet.shapes(shapes)), return_index=True
    )
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.full(len(points), Path.LINETO)
    codes[np.diff(ring, prepend=-1) > 0] = Path.MOVETO
    codes[np.diff(ring, append=len(rings)) > 0] = Path.CLOSEPOLY
    ends = np.searchsorted(shape[part[ring]], np.arange(len(shapes) + 1))
    return [Path(points[a:b], codes[a:b]) for a, b in pairwise(ends)]
