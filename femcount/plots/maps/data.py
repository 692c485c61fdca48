"""The data on a map: borders, sites, events, and the places that have none."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.patches import Rectangle

from femcount.geometry.gaps import union
from femcount.geometry.outline import polygons_of
from femcount.linalg.types import Array
from femcount.plots import canvas, quantities
from femcount.plots.canvas import INK
from femcount.plots.maps import paper
from femcount.plots.maps.sheet import Sheet
from femcount.results.view import View

_DOTS = (INK, "#8b949e", "#2e8b57", "#7b4fa3")
_MOST_REGIONS = 5000  # beyond which their borders hide the surface
_PATCH = 12  # points: the side of a patch over which the eye averages dots and colour
_INK_SHARE = 0.25  # of a crowded patch that dots may cover
_SMALLEST, _LARGEST = 0.8, 10  # square points of a dot; a smaller one can't be seen
_HAIRLINE = 1e-5  # of the map's extent: a thinner gap between regions is a flaw of the map
_UNOBSERVED: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # by result: each of its maps asks


def add_data(view: View, ax: Axes, sheet: Sheet) -> None:
    """Regions as borders, and sites and events as dots, the first pattern's the darkest."""
    patterns = {}
    for label, part in view.layers.items():
        if part.points is not None:
            if len(part.points):
                patterns[label] = sheet.points(part.points)
        elif part.at_points:
            x, y = sheet.points(shapely.get_coordinates(part.regions)).T
            size = paper.site_size(len(x)) / 2
            ax.scatter(x, y, size, "none", edgecolors=INK, linewidths=0.5, zorder=2)
        elif len(part.regions) <= _MOST_REGIONS:
            border = {"edgecolor": INK, "linewidth": paper.border_width(len(part.regions))}
            paper.add_shapes(ax, sheet, part.regions, facecolor="none", alpha=0.6, **border)
    if patterns:
        _add_events(ax, sheet, patterns)


def add_unobserved(view: View, ax: Axes, sheet: Sheet) -> None:
    """Hatch the places that have no data."""
    _add_veil(ax, sheet, np.array([unobserved(view)]), canvas.NO_DATA)


def add_suppressed(ax: Axes, sheet: Sheet, regions: Array) -> None:
    """Dot the regions whose counts are not known. Left blank, they would look average."""
    _add_veil(ax, sheet, regions, canvas.NO_DATA | {"hatch": "....", "label": "suppressed"})


def _add_veil(ax: Axes, sheet: Sheet, shapes: Array, style: dict[str, Any]) -> None:
    if len(shapes := shapes[shapely.area(shapes) > 0]):
        paper.add_shapes(ax, sheet, shapes, **style | {"label": ""}, zorder=2.5)
        # A legend would draw those polygons as a marker, so an empty patch stands in.
        ax.add_artist(Rectangle(sheet.bounds[0], 0, 0, **style))


def add_legend(ax: Axes) -> None:
    """Name what needs it, under the map so that nothing is covered."""
    entries = {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    if entries:
        below = -(0.5 if ax.get_xlabel() else 0.3) / canvas.inches(ax)[1]
        options: dict[str, Any] = {
            "frameon": False,
            "fontsize": "small",
            "ncols": 3,
            "borderaxespad": 0,
        }
        legend = ax.legend(
            entries.values(), entries, loc="upper right", bbox_to_anchor=(1, below), **options
        )
        for handle in legend.legend_handles:
            if isinstance(handle, PathCollection):
                handle.set_sizes([2 * _LARGEST])


def unobserved(view: View) -> shapely.MultiPolygon:
    """The land that no data set covers. A site speaks for the whole island that it is on."""
    if view.result not in _UNOBSERVED:
        _UNOBSERVED[view.result] = _uncovered(view)
    return _UNOBSERVED[view.result]


def _uncovered(view: View) -> shapely.MultiPolygon:
    domain = view.domain
    supports = np.concatenate(quantities.observed_supports(view))
    is_site, islands = shapely.area(supports) == 0, polygons_of(domain.shape)
    visited = shapely.STRtree(islands).query(supports[is_site], "dwithin", domain.tolerance)[1]
    if shapely.equals_exact(supports, domain.shape).any():
        return shapely.MultiPolygon()  # as for events; this spares an overlay of detailed coasts
    covered = union(np.concatenate([supports[~is_site], islands[np.unique(visited)]]))
    rest = polygons_of(domain.shape.difference(covered))
    is_wide = shapely.area(rest) > _HAIRLINE * domain.diameter * shapely.length(rest)
    return shapely.MultiPolygon(list(rest[is_wide]))


def _add_events(ax: Axes, sheet: Sheet, patterns: dict[str, Array]) -> None:
    """Dots small enough, and if need be few enough, that the surface shows where they crowd."""
    side = np.ptp(ax.get_xlim()) * _PATCH / (72 * canvas.inches(ax)[0])
    for index, (label, points) in enumerate(patterns.items()):
        counts = np.unique((points * [1, sheet.aspect] // side) @ [1, 1j], return_counts=True)[1]
        # Not the fullest patch: events heaped on one address cover no more than one of them does.
        allowed = _INK_SHARE * _PATCH**2 / np.quantile(counts, 0.98)
        size, one_in = np.clip(allowed, _SMALLEST, _LARGEST), int(np.ceil(_SMALLEST / allowed))
        x, y = np.random.default_rng(0).permutation(points)[::one_in].T
        name = label if len(patterns) > 1 else "events" * (one_in > 1)
        name += f" (1 in {one_in:,} drawn)" * (one_in > 1)
        colour, order = _DOTS[index % len(_DOTS)], 2 - index / 10
        ax.scatter(x, y, size, colour, linewidths=0, alpha=0.75, label=name, zorder=order)
